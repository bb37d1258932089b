"""What every kind of study must do. A new kind, or a new method of switching, needs one entry in `EXAMPLES`."""

import json
import signal
from pathlib import Path
from typing import NamedTuple

import pytest
import tomli_w

import hpcdelay
from hpcdelay.batch.job import read_job
from hpcdelay.studies.kinds import KINDS
from hpcdelay.studies.switching.kind import METHODS
from tests.helpers import HPCDELAY, MPIRUN, assert_same_bits, has_checkpoint, run, shell, start, wait_for, write


class Example(NamedTuple):
    sweep: dict
    """With as many kinds of state as it can have. A task should take about a tenth of a second."""
    effort: str
    """The key that sets how much work a seed does."""
    less: float
    figure: str
    """The column that `precision` is about."""
    precision: float


FEEDBACK = {"model": "feedback", "parameters": {"tau": 0.5, "sigma": 0.5}, "seeds": 2}
WELLS = {"tau": 0.5, "high": 36, "low": 7}
SWITCHING = FEEDBACK | {"study": "switching"}
EXAMPLES = {
    "direct": Example(
        SWITCHING | {"method": "direct", "transitions": 600, "paths": 3, "failures": True},
        "transitions",
        100,
        "residence",
        0.04,
    ),
    "splitting": Example(
        SWITCHING | {"parameters": WELLS, "method": "splitting", "passes": 2, "trials": 100, "paths": 2},
        "passes",
        1,
        "residence",
        0.3,
    ),
    "auto": Example(SWITCHING | {"method": "auto", "transitions": 600}, "transitions", 100, "residence", 0.04),
    "time_course": Example(
        FEEDBACK | {"study": "time_course", "until": 400, "points": 5, "runs": 500, "trajectories": True},
        "runs",
        40,
        "X_mean",
        0.02,
    ),
    "first_passage": Example(
        FEEDBACK | {"study": "first_passage", "target": {"low": "X <= 13", "high": "X >= 38"}, "runs": 70_000},
        "runs",
        40,
        "passage",
        0.02,
    ),
    "stationary": Example(
        {"model": "feedback", "parameters": {"tau": 0.5, "sigma": 0.5, "beta": 2}, "seeds": 2}
        | {"study": "stationary", "until": 3000},
        "until",
        30,
        "X_variance",
        0.01,
    ),
}
NAMES = list(EXAMPLES)
WITH_A_PILOT = ("splitting", "auto")
"""Each new process takes seconds for one, so the quick tests only cut splitting into slots."""
_UNBROKEN = {}


def names(slow):
    return [pytest.param(name, marks=[pytest.mark.verification] * (name in slow)) for name in NAMES]


@pytest.fixture(params=names(slow=WITH_A_PILOT))
def example(request):
    """Its job is in job.toml, and the results of one unbroken run are in unbroken.h5."""
    chosen = EXAMPLES[request.param]
    write("job.toml", tomli_w.dumps({"sweep": [chosen.sweep]}))
    if request.param not in _UNBROKEN:
        hpcdelay.run("job.toml", "unbroken.h5", progress=False).close()
        _UNBROKEN[request.param] = Path("unbroken.h5").read_bytes()
    Path("unbroken.h5").write_bytes(_UNBROKEN[request.param])
    return chosen


def rows_in(path):
    with hpcdelay.open_results(path) as results:
        return results.rows()


def assert_as_unbroken(path="out.h5"):
    assert_same_bits("unbroken.h5", path)
    assert rows_in(path) == rows_in("unbroken.h5")


def as_json(cli, *command):
    status, output, errors = cli(*command, "--format", "json")
    assert status == 0, errors
    return json.loads(output)


def test_every_kind_and_method_has_an_example():
    sweeps = [EXAMPLES[name].sweep for name in NAMES]
    assert {sweep["study"] for sweep in sweeps} == set(KINDS)
    assert {sweep["method"] for sweep in sweeps if "method" in sweep} == set(METHODS)


def test_no_two_kinds_share_a_key():
    assert len(read_job({"sweep": [EXAMPLES[name].sweep for name in NAMES]}).plans) == len(NAMES)


def test_any_ranks_give_the_same_bits(example):
    assert "on 3 ranks" in shell(MPIRUN, "-n", 3, HPCDELAY, "run", "job.toml", "-o", "out.h5").stderr
    assert_as_unbroken()


def test_a_killed_run_resumes_to_the_same_bits(example):
    """It is killed in a longer job, which it cannot finish first."""
    write("long.toml", tomli_w.dumps({"sweep": [example.sweep | {"seeds": 1000}]}))
    with start(HPCDELAY, "run", "long.toml", "-o", "out.h5", "--checkpoint-interval", 0.01) as process:
        wait_for(lambda: has_checkpoint("out.h5"))
        process.kill()
        process.stderr.read()
    assert process.returncode == -signal.SIGKILL
    assert "provisional" in rows_in("out.h5")[0]["warnings"][0]
    with hpcdelay.open_results("out.h5") as results:
        begun = len(next(iter(results._archive.contents.tasks.values())))
    sweep = example.sweep | {"seeds": max(2, begun)}
    for name in ("out.h5", "unbroken.h5"):
        run(sweep, name).close()
    assert_as_unbroken()


@pytest.mark.parametrize("example", names(slow=["auto"]), indirect=True)
def test_a_run_cut_into_slots_gives_the_same_bits(example, cli):
    command, stops = ("run", "job.toml", "-o", "out.h5", "--checkpoint-interval", 1e-6), 0
    while (status := cli(*command, "--time-limit", 1e-6 if stops < 4 else 0.008 * 2.5 ** (stops - 4))[0]) == 75:
        stops += 1
        assert "provisional" in rows_in("out.h5")[0]["warnings"][0]
    assert (status, stops >= 4) == (0, True)
    assert_as_unbroken()


def test_an_extended_run_equals_a_fresh_one(example):
    shorter = run(example.sweep | {example.effort: example.less, "seeds": 1}).rows()
    assert shorter != rows_in("unbroken.h5")
    run(example.sweep).close()
    assert_as_unbroken()
    run(example.sweep | {example.effort: example.less}).close()
    assert rows_in("out.h5") == rows_in("unbroken.h5")


def test_merging_keeps_the_furthest_copy_of_each_task(example, cli):
    run(example.sweep | {"seeds": [0]}, "a.h5").close()
    run(example.sweep | {"seeds": [1]}, "b.h5").close()
    run(example.sweep | {"seeds": [1], example.effort: example.less}, "short.h5").close()
    assert cli("merge", "a.h5", "b.h5", "a.h5", "-o", "out.h5")[0] == 0
    assert_as_unbroken()
    assert cli("merge", "short.h5", "a.h5", "b.h5", "-o", "mixed.h5")[0] == 0
    assert rows_in("mixed.h5") == rows_in("unbroken.h5")


def test_a_precision_is_reached(example):
    (row,) = run(example.sweep | {example.effort: example.less, "precision": example.precision}).rows()
    assert 0 < row[f"{example.figure}_se"] <= example.precision * row[example.figure]


def test_a_dry_run_prices_what_is_left_and_writes_nothing(example, cli):
    (price,) = as_json(cli, "run", "job.toml", "-o", "out.h5", "--dry-run")
    assert (price["tasks"], 0 < price["core_hours"] < 0.1, Path("out.h5").exists()) == (2, True, False)
    (price,) = as_json(cli, "run", "job.toml", "-o", "unbroken.h5", "--dry-run")
    assert (price["tasks"], price["core_hours"]) == (0, 0)


def test_status_and_submit(example, cli):
    (row,) = as_json(cli, "status", "unbroken.h5")
    assert (row["tau"], row["tasks"], row["done"], row["left"], row["cpu_seconds"] > 0) == (0.5, 2, 2, 0, True)
    status, script, _ = cli("submit", "job.toml", "-o", "out.h5", "--print", "--mpi", "pmi2")
    assert (status, "#SBATCH" in script) == (0, True)


def test_a_report_has_its_rows_and_figures(example, cli):
    assert cli("report", "unbroken.h5", "-o", "report")[0] == 0
    assert example.figure in Path("report/results.csv").read_text().splitlines()[0].split(",")
    images = list(Path("report").glob("*.png"))
    assert images
    assert all(len(image.with_suffix(".csv").read_text().splitlines()) > 1 for image in images)
