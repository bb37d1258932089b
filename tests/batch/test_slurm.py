"""Real Slurm, on two nodes in a sandbox."""

import os
from pathlib import Path

import pytest

import hpcdelay
from hpcdelay.batch.slurm import seconds_in
from tests.batch.sandbox import logs
from tests.helpers import (
    BIN,
    HPCDELAY,
    ROOT,
    assert_same_bits,
    has_checkpoint,
    long_job,
    open_mpi,
    wait_for,
    write,
)

AWKWARD = Path("""my "runs" $HOME 100% it's""")


@pytest.mark.parametrize("library", ["MPICH", pytest.param("Open MPI", marks=pytest.mark.verification)])
def test_a_signalled_job_submits_itself_again_and_equals_one_process(slurm, library):
    job, output = write(AWKWARD / "the job.toml", long_job(4000)), AWKWARD / "out put.h5"
    options = (
        "--nodes",
        2,
        "--ntasks",
        2,
        "--time",
        30,
        "--partition",
        "debug",
        "--comment=a b",
        "--checkpoint-interval",
        0.1,
    )
    extras = ("--setup", "set -euo pipefail; echo set up", "--report", AWKWARD / "the report")
    environment = open_mpi() | {"OMPI_MCA_btl_tcp_if_include": "lo"} if library == "Open MPI" else {}
    first = slurm(HPCDELAY, "submit", job, "-o", output, *options, *extras, env=environment).split()[-1]
    wait_for(lambda: has_checkpoint(output) or not slurm("squeue", "-h"))
    assert slurm("squeue", "-h", "-o", "%D %k").strip() == "2 a b", logs(AWKWARD)
    slurm("scancel", "--signal=USR1", first)
    hpcdelay.run(job, "alone.h5").close()
    wait_for(lambda: not slurm("squeue", "-h"), seconds=400)
    assert "stopped by SIGUSR1" in logs(AWKWARD)
    assert (logs(AWKWARD).count("on 2 ranks"), logs(AWKWARD).count("set up")) == (2, 3), logs(AWKWARD)
    assert_same_bits("alone.h5", output)
    assert (AWKWARD / "the report" / "index.html").exists()


@pytest.mark.verification
def test_the_time_limit_ends_each_slot(slurm):
    job = write("job.toml", long_job(40_000))
    slurm(HPCDELAY, "submit", job, "-o", "out.h5", "--nodes", 2, "--ntasks", 2, "--time", 1, "--margin", 50)
    hpcdelay.run(job, "alone.h5").close()
    wait_for(lambda: not slurm("squeue", "-h"), seconds=900)
    assert logs(Path()).count("stopped by") >= 1
    assert_same_bits("alone.h5", "out.h5")


def test_a_job_that_fails_is_not_submitted_again(slurm):
    job = write("job.toml", long_job())
    slurm(HPCDELAY, "submit", job, "-o", "out.h5", "--ntasks", 2, "--mpi", "none")
    wait_for(lambda: not slurm("squeue", "-h"))
    assert len(list(Path().glob("*.log"))) == 1
    assert "does not match the MPI library" in logs(Path())
    assert "not submitted again" in logs(Path())


@pytest.mark.verification
def test_the_plain_scripts_run(slurm):
    job, path = write("the job.toml", long_job(50)), {"PATH": f"{BIN}:{os.environ['PATH']}"}
    for script in ("run", "chain"):
        slurm("sbatch", "--wait", "--ntasks=2", ROOT / "slurm" / f"{script}.sbatch", job, f"{script}.h5", env=path)
    assert_same_bits("run.h5", "chain.h5")


def test_the_script_can_be_printed_and_a_bad_job_is_not_queued(cli):
    write("job.toml", long_job())
    status, script, _ = cli(
        "submit", "job.toml", "-o", "out.h5", "--print", "--time", "1:00:00", "--mem", "4G", "--exclusive"
    )
    assert status == 0
    assert {"#SBATCH --mem=4G", "#SBATCH --exclusive", "#SBATCH --signal=USR1@300"} <= set(script.splitlines())
    assert "--mpi=pmi2" in script
    assert cli("submit", "job.toml", "-o", "out.h5", "--print", "--account", "a\nrm -rf x")[0] == 2
    write("job.toml", long_job().replace("tau", "tao"))
    assert cli("submit", "job.toml", "-o", "out.h5")[0] == 2


def test_times_are_read_as_slurm_reads_them():
    written = ["5", "5:30", "1:05:30", "2-3", "2-3:04", "2-3:04:05"]
    assert list(map(seconds_in, written)) == [300, 330, 3930, 183600, 183840, 183845]
