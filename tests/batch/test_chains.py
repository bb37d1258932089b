"""What the user typed holds in every slot, and a job stays one chain whatever Slurm does to it."""

import contextlib
import os
import re
import signal
import sys
from pathlib import Path

import pytest

import hpcdelay
from tests.batch.sandbox import logs, sandbox
from tests.helpers import HPCDELAY, assert_same_bits, has_checkpoint, long_job, shell, wait_for, write

SUBMIT = ("submit", "job.toml", "-o", "out.h5", "--checkpoint-interval", 0.1)
SLOW = pytest.mark.verification


def jobs_of(slurm, columns, *options):
    return slurm("squeue", "-h", "--sort=i", "-o", columns, *options).splitlines()


def slot_in(output):
    return output.split()[-1]


def start_now(slurm, job):
    """Slurm holds a requeued job back for two minutes."""
    wait_for(lambda: jobs_of(slurm, "%T", "-j", job) == ["PENDING"])
    slurm("scontrol", "update", f"JobId={job}", "StartTime=now")


@SLOW
def test_what_was_typed_wins_in_every_slot_and_in_the_report(slurm):
    """It is submitted from inside another job, and each slot ends at once."""
    write("job.toml", long_job(10))
    # It stands in for srun, to stop the first slot with work left; the second gets the real one.
    write(
        "bin/srun",
        '#!/bin/bash\nrm "$0"\nfor word; do [[ $word == *.verdict-* ]] && echo continue > "$word"; done; exit 75',
    )
    Path("bin/srun").chmod(0o755)
    setup = [
        "set -euo pipefail",
        f"export SBATCH_ACCOUNT=module PATH={Path.cwd()}/bin:$PATH HPCDELAY_CACHE={os.environ['HPCDELAY_CACHE']}",
        f"export SLURM_TASK_PROLOG={Path.cwd()}/prolog MPLCONFIGDIR={Path.cwd()}/matplotlib",
        'echo "inherited: ${SLURM_MEM_PER_NODE:-} ${SLURM_CPU_BIND:-}."',
        "cd /",
    ]
    write("prolog", '#!/bin/bash\necho "print the rank has $SBATCH_ACCOUNT"').chmod(0o755)
    typed = ["-A", "typed", "-C", "fast", "--mem-per-cpu=100", "-L", "seat:1", "--export=NONE", "-N", 2, "--hol"]
    environment = {"SBATCH_ACCOUNT": "profile", "SBATCH_MEM_PER_NODE": "7", "SBATCH_TIMELIMIT": "44"}
    environment |= {"SLURM_JOB_ID": "999", "SLURM_MEM_PER_NODE": "55", "SLURM_CPU_BIND": "mask_cpu:0x80"}
    lines = [word for line in setup for word in ("--setup", line)]
    first = slot_in(slurm(HPCDELAY, *SUBMIT, *typed, *lines, "--report", "report", env=environment))
    slurm("scontrol", "release", first)
    wait_for(lambda: not jobs_of(slurm, "%i"), seconds=400)
    ids = ",".join(str(int(first) + i) for i in range(3))
    assert jobs_of(slurm, "%T %D %a %f %m %W %l", "--states=all", "-j", ids) == [
        f"COMPLETED {nodes} typed fast 100M seat:1 44:00" for nodes in (2, 2, 1)
    ], logs(Path())
    assert (logs(Path()).count("inherited:  ."), logs(Path()).count("the rank has module")) == (3, 2)
    assert Path("report/index.html").exists()
    assert not Path("out.h5.chain").exists()


def test_the_script_shows_what_the_environment_adds(cli, monkeypatch):
    write("job.toml", long_job())
    for name, value in {"ACCOUNT": "profile", "QOS": "low", "NO_REQUEUE": "1", "SIGNAL": "KILL", "NEW": "1"}.items():
        monkeypatch.setenv(f"SBATCH_{name}", value)
    _, script, errors = cli(*SUBMIT, "--print", "--mpi", "pmix", "-q", "high", "-M", "west", "--report", "report")
    directives = re.findall(r"^#SBATCH (.*)", script, re.MULTILINE)
    assert [option for option in directives if not option.startswith(("--job-name", "--output"))] == [
        *("--signal=USR1@300", "--account=profile", "--no-requeue", "-q high", "-M west")
    ]
    assert "--account=profile --no-requeue" in (report := script.partition("done) ")[2])
    assert ("-qhigh" in report, "-Mwest" in report) == (True, True)
    assert ("unset SBATCH_QOS, SBATCH_SIGNAL" in errors, "SBATCH_NEW is ignored" in errors) == (True, True)


@pytest.mark.parametrize("options", [("--array=1-4",), ("-a", "1-4"), ("--arr", "1-4"), ()])
def test_an_array_is_refused(cli, monkeypatch, options):
    write("job.toml", long_job())
    if not options:
        monkeypatch.setenv("SBATCH_ARRAY_INX", "1-4")
    status, _, errors = cli(*SUBMIT, "--print", *options)
    assert (status, "--array cannot be used" in errors) == (2, True)


@SLOW
def test_a_printed_script_runs_once_in_an_array(slurm):
    write("job.toml", long_job(10))
    slurm("sbatch", "--wait", "--array=3-5", write("script", shell(HPCDELAY, *SUBMIT, "--print").stdout))
    assert (logs(Path()).count("only the first element"), logs(Path()).count("the job is done")) == (2, 1)


@SLOW
def test_a_slot_that_is_pre_empted_and_requeued_leaves_one_chain(slurm):
    write("job.toml", long_job(1e9))
    first = slot_in(slurm(HPCDELAY, *SUBMIT, "-N", 2, "-n", 2))
    wait_for(lambda: has_checkpoint("out.h5"))
    urgent = slot_in(slurm("sbatch", "-p", "urgent", "-N", 2, "-n", 16, "--wrap", "sleep 600"))
    wait_for(lambda: jobs_of(slurm, "%T", "-j", urgent) == ["RUNNING"])
    assert "stopped by SIGTERM" in logs(Path())
    if jobs_of(slurm, "%T", "--states=all", "-j", first) != ["PENDING"]:  # not every Slurm requeues a job that ended
        slurm("scontrol", "requeue", first)
    slurm("scancel", urgent)
    start_now(slurm, first)
    wait_for(lambda: first not in jobs_of(slurm, "%i"))
    assert jobs_of(slurm, "%i", "--states=all", "-p", "debug")[-1:] == jobs_of(slurm, "%i") == [str(int(urgent) + 1)]


@SLOW
@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_a_task_farm(slurm, plugin):
    write("job.toml", long_job(10))
    farm = '"$0" convert feedback -o $SLURM_PROCID.toml && "$0" run job.toml -o $SLURM_PROCID.h5'
    slurm("srun", "-N", 2, f"--mpi={plugin}", "bash", "-c", farm, HPCDELAY)
    assert sorted(path.name for path in Path().iterdir()) == ["0.h5", "0.toml", "1.h5", "1.toml", "job.toml"]


@SLOW
def test_tasks_that_cannot_meet_do_not_share_an_output(slurm):
    write("job.toml", long_job(1e9))
    slurm(
        "sbatch",
        "--wait",
        "-n",
        2,
        "-o",
        "out.log",
        "--wrap",
        f"srun -K --mpi=none {HPCDELAY} run job.toml -o out.h5; true",
    )
    assert "does not match the MPI library" in logs(Path())


@SLOW
@pytest.mark.parametrize("plugin", ["none", "pmi2"])
def test_an_interactive_step(slurm, plugin):
    write("job.toml", long_job(10))
    typed = f"{HPCDELAY} run job.toml -o a.h5; {HPCDELAY} run job.toml -o b.h5 -n 2; exit\n"
    terminal = "import pty, sys; pty.spawn(sys.argv[1:])"
    step = ("srun", "-n", 8, f"--mpi={plugin}", "--pty", "bash", "--norc")
    shown = slurm(sys.executable, "-c", terminal, *step, input=typed)
    assert ("on 1 rank" in shown, "on 2 ranks" in shown) == (True, True), shown
    assert_same_bits("a.h5", "b.h5")


@SLOW
def test_64_ranks_that_are_killed_and_requeued_give_the_same_bits():
    hpcdelay.run(write("job.toml", long_job(250, seeds=96)), "alone.h5").close()

    def has_new_work(job):
        log = Path(f"out.h5.{job}.log")
        return log.exists() and "on 64 ranks" in log.read_text() and has_checkpoint("out.h5")

    prolog = write("prolog", '#!/bin/bash\necho "$SLURM_TASK_PID" > "$0.$SLURM_PROCID"').absolute()
    prolog.chmod(0o755)
    with sandbox(cpus=32) as slurm:
        job = slot_in(slurm(HPCDELAY, *SUBMIT, "-N", 2, "-n", 64, "--setup", f"export SLURM_TASK_PROLOG={prolog}"))
        wait_for(lambda: has_new_work(job), seconds=900)
        for rank in (5, 31, 63):
            with contextlib.suppress(ProcessLookupError):
                os.kill(int(Path(f"prolog.{rank}").read_text()), signal.SIGKILL)
        wait_for(lambda: not jobs_of(slurm, "%i"))
        assert "the run failed" in logs(Path())

        job = slot_in(slurm(HPCDELAY, *SUBMIT, "-N", 2, "-n", 64))
        wait_for(lambda: has_new_work(job), seconds=900)
        slurm("scontrol", "requeue", job)
        start_now(slurm, job)
        wait_for(lambda: not jobs_of(slurm, "%i"), seconds=1800)
    assert re.search(r"to do, on 64 ranks.*the job is done", Path(f"out.h5.{int(job) + 1}.log").read_text(), re.DOTALL)
    assert_same_bits("alone.h5", "out.h5")
