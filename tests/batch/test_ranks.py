"""Real MPI: the same bits on any ranks, and errors that end them all."""

import json
import os
import pty
import re
import subprocess
from pathlib import Path

import pytest

import hpcdelay
from tests.helpers import BIN, HPCDELAY, MIXED_JOB, MPIRUN, assert_same_bits, long_job, open_mpi, run, shell, write

RUN = (HPCDELAY, "run", "job.toml", "-o", "out.h5")
ONE_TASK = 'seeds = 1\ntransitions = 100\n[[sweep]]\nmodel = "feedback"\n'


@pytest.mark.parametrize(
    ("job", "launch", "options"),
    [pytest.param(MIXED_JOB, (), ("-n", 4), marks=pytest.mark.verification), (ONE_TASK, (), ("-n", 3))],
    ids=["run -n 4", "more ranks than tasks"],
)
def test_any_ranks_give_the_same_bits(job, launch, options):
    hpcdelay.run(write("job.toml", job), "alone.h5").close()
    ended = shell(*launch, *RUN, *options)
    assert f"on {(*launch, *options)[-1]} ranks" in ended.stderr
    assert ("fewer tasks than ranks" in ended.stderr) == (job == ONE_TASK)
    assert (ended.stdout, "\r" in ended.stderr) == ("", False)
    assert_same_bits("alone.h5", "out.h5")
    assert sorted(path.name for path in Path().iterdir()) == ["alone.h5", "job.toml", "out.h5"]


@pytest.mark.parametrize(
    "launch",
    [("mpirun.openmpi", "--oversubscribe", "-n", 3), pytest.param((), marks=pytest.mark.verification)],
    ids=["mpirun", "-n"],
)
def test_open_mpi_gives_the_same_bits(launch):
    environment = open_mpi()
    hpcdelay.run(write("job.toml", MIXED_JOB), "alone.h5").close()
    assert "on 3 ranks" in shell(*launch, *RUN, "-n", 3, env=environment).stderr
    assert_same_bits("alone.h5", "out.h5")


def test_a_launcher_of_the_wrong_library_is_explained():
    write("job.toml", ONE_TASK)
    errors = shell(MPIRUN, "-n", 2, *RUN, status=2, env=open_mpi()).stderr
    assert errors.count("does not match the MPI library") == 1
    assert not Path("out.h5").exists()


def test_it_runs_with_no_mpi_library():
    write("job.toml", ONE_TASK)
    errors = shell(*RUN, "-n", 2, env={"MPI4PY_LIBMPI": "/no/such/libmpi.so"}).stderr
    assert "running in one process" in errors
    assert hpcdelay.open_results("out.h5").rows()[0]["transitions"] >= 100


@pytest.mark.parametrize(
    "options", [(), pytest.param(("-n", "2"), marks=pytest.mark.verification)], ids=["alone", "-n"]
)
def test_a_terminal_gets_a_bar(options):
    write("job.toml", long_job(500))
    screen, terminal = pty.openpty()
    subprocess.run([*RUN, *options], stderr=terminal, check=True)
    shown = os.read(screen, 2**16).decode(errors="replace")
    for descriptor in (screen, terminal):
        os.close(descriptor)
    assert re.search(r"\r *\d+% \|.*\| \d of 4 tasks done in .* left", shown)


def test_bad_input_is_reported_once_under_mpirun():
    write("job.toml", ONE_TASK.replace("feedback", "toggel"))
    assert shell(MPIRUN, "-n", 3, *RUN, status=2).stderr.count("did you mean 'toggle'") == 1


@pytest.mark.verification
def test_an_error_on_one_rank_ends_all_and_keeps_finished_tasks():
    """Rank 1 takes the first task, which would last for hours; rank 0 finishes one and then fails."""
    endless = long_job(1e9, seeds=1)
    overlapping = 'regions = { H = "X >= 23", L = "X <= 13 or X == 50" }'
    write(
        "job.toml",
        f'{endless}[[sweep]]\nmodel = "feedback"\ntransitions = 10\n[[sweep]]\nmodel = "feedback"\n{overlapping}',
    )
    assert "X = 50: this state is in both regions" in shell(MPIRUN, "-n", 2, *RUN, status=1).stderr
    assert [row["done"] for row in json.loads(shell(HPCDELAY, "status", "out.h5", "--format", "json").stdout)] == [
        0,
        1,
        0,
    ]


def test_an_error_on_another_rank_than_0_ends_all():
    failing = ONE_TASK + 'regions = { H = "X >= 23", L = "X <= 13 or X == 50" }\n'
    with pytest.raises(hpcdelay.RunError, match="in both regions"):  # a compile costs least in this process
        hpcdelay.run(write("job.toml", failing), "alone.h5")
    write("job.toml", failing + '[[sweep]]\nmodel = "feedback"\ntransitions = 1e9')
    assert "in both regions" in shell(MPIRUN, "-n", 2, *RUN, status=1).stderr


def test_a_task_is_the_same_beside_any_other():
    run({"model": "feedback", "parameters": {"tau": 0.5}, "seeds": [3], "transitions": 50}, "alone.h5").close()
    with run(
        {"model": "feedback", "parameters": {"sigma": 0, "tau": [0.25, 0.5]}, "seeds": 4, "transitions": 50}
    ) as many:
        log = many.point(tau=0.5).transitions()
    alone = hpcdelay.open_results("alone.h5").point().transitions()
    assert log["time"][log["seed"] == 3].tolist() == alone["time"].tolist() != log["time"][log["seed"] == 2].tolist()


@pytest.mark.parametrize(
    ("launch", "options"),
    [((MPIRUN, "-n", 3), ()), pytest.param((), ("-n", 2), marks=pytest.mark.verification)],
    ids=["mpirun", "-n"],
)
def test_an_ensemble_is_the_same_on_any_ranks(launch, options, cli):
    command = (HPCDELAY, "simulate", "feedback", "--set", "tau=1", "--until", 5, "--runs", 333, "--format", "csv")
    assert cli(*command[1:])[1] == shell(*launch, *command, *options).stdout


def test_a_script_under_mpirun_gets_results_on_every_rank():
    write("job.toml", ONE_TASK)
    write(
        "script.py",
        "import hpcdelay\nfor name in 'ab':\n    print(len(hpcdelay.run('job.toml', name + '.h5')), end='')",
    )
    assert shell(MPIRUN, "-n", 2, BIN / "python", "script.py").stdout == "1111"


@pytest.mark.parametrize(
    ("birth", "words"),
    [("0.5 * X", "died out at X = 0"), ("30", "gave up after"), ("2 * X", "gave up after")],
    ids=["dies", "stays", "explodes"],
)
def test_a_model_that_never_switches_reports_itself(birth, words, capsys):
    reactions = [{"rate": birth, "now": "-> X"}, {"rate": "X", "now": "X ->"}]
    model = hpcdelay.Model("dull", species={"X": 30}, reactions=reactions, regions={"H": "X > 20", "L": "X < 1"})
    with run({"model": model, "seeds": 1, "patience": 1e6}) as results:
        (row,) = results.rows()
    assert (row["residence"], row["residence_se"]) == (None, None)
    assert words in row["warnings"][0]
    assert words in capsys.readouterr().err
