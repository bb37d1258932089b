"""Stopped, killed or out of room, a run resumes to the bits of an unbroken one."""

import contextlib
import json
import os
import random
import resource
import shutil
import signal
import subprocess
import time
from pathlib import Path

import h5py
import pytest

import hpcdelay
from hpcdelay.store import lock, writer
from tests.helpers import (
    HPCDELAY,
    MIXED_JOB,
    MPIRUN,
    ROOT,
    assert_same_bits,
    has_checkpoint,
    long_job,
    shell,
    start,
    wait_for,
    write,
)

RUN = (HPCDELAY, "run", "job.toml", "-o", "out.h5", "--checkpoint-interval", 0.05)
_UNBROKEN = {}


def unbroken(job):
    write("job.toml", job)
    if job not in _UNBROKEN:
        hpcdelay.run("job.toml", "unbroken.h5").close()
        _UNBROKEN[job] = Path("unbroken.h5").read_bytes()
    Path("unbroken.h5").write_bytes(_UNBROKEN[job])


def resume_and_compare(ranks=None):
    hpcdelay.run("job.toml", "out.h5", ranks=ranks).close()
    assert_same_bits("unbroken.h5", "out.h5")
    assert sorted(path.name for path in Path().glob("out*")) == ["out.h5"]


@pytest.mark.verification
def test_a_run_cut_into_many_slots():
    unbroken(MIXED_JOB)
    stops = 0
    while True:
        try:
            hpcdelay.run("job.toml", "out.h5", time_limit=0.04 + 0.004 * stops).close()
            break
        except hpcdelay.StoppedError:
            stops += 1
    assert stops > 3
    resume_and_compare()


@pytest.mark.verification
def test_checkpoints_and_publications_leave_no_mark(cli, monkeypatch):
    """With heaps, cancellations, events and a look into the past."""
    write("model.toml", (ROOT / "tests" / "data" / "everything.toml").read_text())
    unbroken('seeds = 1\ntransitions = 20000\n[[sweep]]\nmodel = "model.toml"\nfailures = true')
    monkeypatch.setattr(writer, "_PUBLISH_INTERVAL", 0.0)
    monkeypatch.setattr(writer, "_PUBLISH_SHARE", 2.0)
    statuses = [cli(*RUN[1:-1], 1e-6, "--time-limit", limit)[0] for limit in (1e-6, 1e-6, 0.1, 600)]
    assert statuses[:2] + statuses[-1:] == [75, 75, 0]
    resume_and_compare()


@pytest.mark.parametrize(
    ("number", "launch", "options"),
    [
        pytest.param(signal.SIGUSR1, (MPIRUN, "-n", 2), (), marks=pytest.mark.verification),
        (signal.SIGTERM, (), ()),
        pytest.param(signal.SIGINT, (), ("-n", 2), marks=pytest.mark.verification),
    ],
    ids=["USR1 to mpirun", "TERM", "Ctrl-C with -n"],
)
def test_a_signal_stops_it_in_good_order(number, launch, options):
    unbroken(long_job())
    with start(*launch, *RUN, *options) as process:
        wait_for(lambda: has_checkpoint("out.h5"))
        process.send_signal(number)
        assert f"stopped by {number.name}" in process.stderr.read()
    assert process.returncode == 75
    assert "provisional" in hpcdelay.open_results("out.h5").rows()[0]["warnings"][0]
    resume_and_compare(ranks=None if launch or options else 3)


def descendants(process):
    children = []
    for listing in Path(f"/proc/{process}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            children += map(int, listing.read_text().split())
    return [found for child in children for found in (child, *descendants(child))]


@pytest.mark.skipif(not Path("/proc/thread-self/children").exists(), reason="it finds its ranks through /proc")
@pytest.mark.verification
@pytest.mark.parametrize("seed", range(1, 11))
def test_sigkill_at_any_moment(seed):
    unbroken(MIXED_JOB.replace("transitions = 150", "transitions = 3000"))
    generator, landed = random.Random(seed), 0
    while landed < 10:
        with start(MPIRUN, "-n", 2, *RUN) as process:
            wait_for(Path("out.h5.lock").exists)
            until = time.monotonic() + generator.uniform(0, 1.6)
            while time.monotonic() < until:
                if Path("out.h5").exists():
                    h5py.File("out.h5").close()
                    hpcdelay.open_results("out.h5").rows()
                time.sleep(0.02)
            family = descendants(process.pid)
            for victim in (
                [process.pid, *family] if landed % 2 else generator.sample(family[1:] or family, len(family) > 0)
            ):
                with contextlib.suppress(ProcessLookupError):
                    os.kill(victim, signal.SIGKILL)
            process.stderr.read()
        landed += process.returncode != 0
        if process.returncode == 0:  # it won the race, so begin again
            resume_and_compare()
            Path("out.h5").unlink()
    resume_and_compare()


def test_ranks_do_not_outlive_a_killed_parent():
    write("job.toml", long_job(1e9))
    with start(*RUN, "-n", 2) as process:
        wait_for(lambda: has_checkpoint("out.h5"))
        process.kill()
        process.stderr.read()  # it ends only when the last rank has let go of the pipe
    assert lock.holder(Path("out.h5")) is None


def test_a_torn_journal_loses_only_its_tail(cli):
    unbroken(long_job())
    with start(*RUN) as process:
        wait_for(lambda: has_checkpoint("out.h5") and Path("out.h5.journal").stat().st_size > 200_000)
        process.kill()
    journal = Path("out.h5.journal")
    journal.write_bytes(journal.read_bytes()[:-777] + bytes(300))
    assert json.loads(cli("status", "out.h5", "--format", "json")[1])[0]["cpu_seconds"] > 0
    status, _, errors = cli(*RUN[1:])
    assert (status, "the journal is torn" in errors) == (0, True)
    resume_and_compare()


@pytest.mark.parametrize(
    "limit",
    [pytest.param(3000, marks=pytest.mark.verification), 150_000],
    ids=["at the first publication", "in the journal"],
)
def test_a_quota(limit):
    unbroken(long_job())
    errors = shell(*RUN, status=1, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit))).stderr
    assert "cannot be written: File too large" in errors
    resume_and_compare()


@pytest.mark.verification
def test_a_full_disk():
    mount = "mkdir -p disk && mount -t tmpfs -o size=400k none disk"
    if (
        not shutil.which("unshare")
        or subprocess.run(["unshare", "-m", "sh", "-c", mount], capture_output=True).returncode
    ):
        pytest.skip("this test needs to mount a small file system")
    unbroken(long_job())
    fill = f'{mount} && cp job.toml disk && cd disk && "$@"; status=$?; cp out.h5* ..; exit $status'
    assert (
        "No space left on device"
        in shell("unshare", "-m", "sh", "-c", fill, "sh", MPIRUN, "-n", 2, *RUN, status=1).stderr
    )
    assert json.loads(shell(HPCDELAY, "status", "out.h5", "--format", "json").stdout)[0]["cpu_seconds"] > 0
    resume_and_compare()


def test_a_second_run_is_refused_and_readers_are_not(cli):
    write("job.toml", long_job(1e9))
    with start(*RUN, "-n", 2) as process:
        try:
            wait_for(lambda: has_checkpoint("out.h5") and "2 running, 2 left" in cli("status", "out.h5")[1])
            status, _, errors = cli(*RUN[1:])
            assert (status, "another run" in errors) == (2, True)
            assert "A run is going on 2 ranks" in cli("status", "out.h5")[1]
            wait_for(lambda: json.loads(cli("analyze", "out.h5", "--format", "json")[1])[0]["residence"])
        finally:
            process.terminate()
            process.stderr.read()
    assert process.returncode == 75
    assert "No run is going" in cli("status", "out.h5")[1]


@pytest.mark.parametrize("fault", ["damaged", "unwritable"])
@pytest.mark.verification
def test_a_bad_kernel_cache_costs_only_a_compile(fault):
    command = (HPCDELAY, "simulate", "feedback", "--until", 3)
    expected, cache = shell(*command).stdout, {"HPCDELAY_CACHE": "cache/kernels"}
    if fault == "damaged":
        shell(*command, env=cache)
        for path in (files := list(Path("cache").rglob("*.nb?"))):
            path.write_bytes(path.read_bytes()[:50])
        assert files
    else:
        write("cache", "a file, where a folder should be")
    assert shell(*command, env=cache).stdout == expected
