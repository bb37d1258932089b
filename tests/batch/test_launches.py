"""Ranks that fail alone, and processes that are no ranks at all. Nothing hangs, and nothing is skipped in silence."""

import sys
from pathlib import Path

import pytest

import hpcdelay
from tests.helpers import HPCDELAY, MPIRUN, long_job, open_mpi, shell, write

RUN = (HPCDELAY, "run", "job.toml", "-o", "out.h5")
SLOW = pytest.mark.verification


def launcher_of(library):
    return ((MPIRUN,), {}) if library == "MPICH" else (("mpirun.openmpi", "--oversubscribe"), open_mpi())


def with_patch(patch, *words):
    """The command, in a process whose rank 1 has a fault."""
    script = f"""
import os, signal, sys, time
from hpcdelay.batch import driver, launch, mpi_library
from hpcdelay.cli.main import main
launch._WAIT_AFTER_ERROR = launch.WAIT_AFTER_STOP = mpi_library._SHORTEST_START = 3
if os.environ["PMI_RANK"] == "1":
    {patch}
sys.exit(main())
"""
    return sys.executable, write("patched.py", script), *words


def tasks_done(path):
    return hpcdelay.open_results(path).rows()[0]["transitions"] >= 10


@pytest.mark.parametrize("library", ["MPICH", pytest.param("Open MPI", marks=SLOW)])
def test_a_model_that_one_rank_cannot_read_ends_all(library):
    write("a/model.toml", hpcdelay.load_model("feedback").to_toml())
    Path("b").mkdir()
    (launcher, environment), command = launcher_of(library), (HPCDELAY, "simulate", "model.toml", "--until", 1)
    both = ("-n", 1, "-wdir", "a", *command, ":", "-n", 1, "-wdir", "b", *command)
    errors = shell(*launcher, *both, status=2, env=environment).stderr
    assert (errors.count("rank 1, on"), "model.toml" in errors) == (1, True)


@pytest.mark.parametrize("library", ["MPICH", pytest.param("Open MPI", marks=SLOW)])
def test_a_rank_with_no_mpi_library_ends_all(library):
    write("job.toml", long_job(10))
    launcher, environment = launcher_of(library)
    both = ("-n", 1, *RUN, ":", "-n", 1, "env", "MPI4PY_LIBMPI=/no/such/libmpi.so", *RUN)
    errors = shell(*launcher, *both, status=2, env=environment).stderr
    assert ("rank 1, on" in errors, "no MPI library" in errors) == (True, True)


@SLOW
@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ("sys.exit(1)", "some ranks have still not started MPI"),
        ("driver.Worker = lambda *_, **__: open('/no/such/file')", "/no/such/file"),
        ("driver._serve = lambda *_: time.sleep(1000)", "rank 1 no longer answers"),
    ],
    ids=["never comes", "fails between meetings", "is stuck"],
)
def test_a_rank_that_goes_astray_cannot_hang_the_others(patch, words):
    write("job.toml", long_job(1e9))
    ended = shell(MPIRUN, "-n", 2, *with_patch(patch, *RUN[1:], "--time-limit", 10), status=None)
    assert ended.returncode not in (0, 75)
    assert words in ended.stderr


@pytest.mark.parametrize(
    "environment",
    [{"SLURM_PROCID": "1"}, {"SLURM_PROCID": "0", "SLURM_PTY_PORT": "1", "PMI_SIZE": "8", "PMI_RANK": "0"}],
    ids=["a task farm", "an interactive step"],
)
def test_a_task_of_slurm_s_need_not_be_a_rank(cli, monkeypatch, environment):
    for name, value in (environment | {"SLURM_STEP_NUM_TASKS": "8"}).items():
        monkeypatch.setenv(name, value)
    write("job.toml", long_job(10))
    assert cli("convert", "feedback", "-o", "model.toml")[0] == cli(*RUN[1:])[0] == 0
    assert Path("model.toml").exists()
    assert tasks_done("out.h5")
    assert cli("convert", "toggel")[0] == 2


@SLOW
@pytest.mark.parametrize("library", ["MPICH", "Open MPI"])
def test_ranks_with_different_commands_each_do_their_own(library):
    write("job.toml", long_job(10, seeds=1))
    launcher, environment = launcher_of(library)
    farm = 'i=$PMI_RANK$OMPI_COMM_WORLD_RANK; "$0" convert feedback -o $i.toml && "$0" run job.toml -o $i.h5'
    assert "each does its own" in shell(*launcher, "-n", 2, "bash", "-c", farm, HPCDELAY, env=environment).stderr
    assert [Path(f"{i}.toml").exists() and tasks_done(f"{i}.h5") for i in range(2)] == [True, True]


def test_a_serial_command_is_done_once_if_it_is_the_same_on_all_ranks():
    assert shell(MPIRUN, "-n", 2, HPCDELAY, "--version").stdout.count("hpcdelay") == 1
    shell(MPIRUN, "-n", 1, HPCDELAY, "init", "a.toml", ":", "-n", 1, HPCDELAY, "init", "b.toml")
    assert sorted(path.name for path in Path().iterdir()) == ["a.toml", "b.toml"]


@SLOW
def test_n_1_works_alone_under_any_launcher():
    write("job.toml", long_job(10, seeds=1))
    only_rank_1 = '[ $PMI_RANK = 0 ] || for i in a b; do "$0" run job.toml -o $i.h5 -n 1; done'
    shell(MPIRUN, "-n", 2, "bash", "-c", only_rank_1, HPCDELAY)
    assert tasks_done("a.h5")
    assert tasks_done("b.h5")


@SLOW
def test_a_user_s_own_mpi_still_starts_after_local_ranks():
    script = """
import hpcdelay
hpcdelay.simulate("feedback", until=1, ranks=2)
from mpi4py import MPI
print(MPI.COMM_WORLD.rank)
"""
    assert shell(sys.executable, "-c", script).stdout == "0\n"
