"""A file grows with its job, joins others, and opens in every later release."""

import json
import math
import shutil
import tomllib
from pathlib import Path

import h5py
import pytest

import hpcdelay
from tests.harness import LIMIT
from tests.helpers import ROOT, assert_same_bits, bits_of, run, write

SMALL = {"model": "feedback", "parameters": {"tau": 0.25}, "seeds": 2, "transitions": 100}


def cpu_seconds(path):
    with h5py.File(path) as file:
        tasks = (task for point in file["points"].values() for task in point["seeds"].values())
        return {task.name: json.loads(task.attrs["about"])["cpu_seconds"] for task in tasks}


@pytest.mark.parametrize(
    ("first", "more"),
    [
        (SMALL, {"seeds": 3}),
        (SMALL, {"parameters": {"tau": [0.1, 0.25]}}),
        (SMALL | {"paths": 3, "failures": True}, {"transitions": 1500}),
        (SMALL, {"paths": 3, "failures": True}),
        (SMALL | {"precision": 0.08}, {"precision": 0.02}),
    ],
    ids=["seeds", "points", "transitions", "recording", "precision"],
)
def test_an_extended_run_equals_a_fresh_one(first, more):
    run(first).close()
    before = cpu_seconds("out.h5")
    assert run(first | more).rows() == run(first | more, "fresh.h5").rows()
    assert_same_bits("out.h5", "fresh.h5")
    if more.keys() <= {"seeds", "parameters"}:
        assert before.items() < cpu_seconds("out.h5").items()  # so those tasks were not run again


def test_the_same_job_again_changes_nothing_and_a_smaller_one_loses_nothing():
    rows = run(SMALL).rows()
    before = Path("out.h5").read_bytes()
    run(SMALL).close()
    assert Path("out.h5").read_bytes() == before
    assert run(SMALL | {"seeds": 1, "transitions": 10}).rows() == rows
    assert run(SMALL | {"parameters": {"tau": 0.1}}).rows()[1:] == rows


def test_a_scaled_job_is_the_start_of_the_whole(cli):
    write("job.toml", 'seeds = 4\ntransitions = 500\n[[sweep]]\nmodel = "feedback"')
    assert cli("run", "job.toml", "-o", "out.h5", "--scale", 0.1)[0] == 0
    assert 200 <= hpcdelay.open_results("out.h5").rows()[0]["transitions"] < 300
    assert hpcdelay.run("job.toml", "out.h5").rows() == hpcdelay.run("job.toml", "fresh.h5").rows()


def test_a_changed_model_is_never_mixed_in(cli):
    model = write("mine.toml", hpcdelay.load_model("feedback").to_toml())
    run(SMALL | {"model": model}).close()
    before = Path("out.h5").read_bytes()
    write("mine.toml", model.read_text().replace("gamma * X", "gamma * X * 1.01"))
    with pytest.raises(hpcdelay.InputError, match="two different models are called 'mine'"):
        run(SMALL | {"model": model})
    run(SMALL | {"model": model}, "other.h5").close()
    assert cli("merge", "other.h5", "-o", "out.h5")[0] == 2
    assert Path("out.h5").read_bytes() == before
    assert [row["model"] for row in run(SMALL | {"model": model, "name": "faster"}).rows()] == ["faster", "mine"]


@pytest.mark.parametrize(
    "change", [{"species": {"G": 1, "X": 25}}, {"definitions": {"total": "10 * X"}}], ids=["order", "observable"]
)
def test_nor_is_one_that_only_lays_out_its_tables_differently(change):
    tables = tomllib.loads(hpcdelay.load_model("feedback").to_toml())
    tables |= {"species": {"X": 25, "G": 1}, "definitions": {"total": "X"}, "observables": ["total"]}
    run(SMALL | {"model": hpcdelay.Model("mine", **tables)}).close()
    with pytest.raises(hpcdelay.InputError, match="does not match the results already"):
        run(SMALL | {"model": hpcdelay.Model("mine", **tables | change), "transitions": 500})


def test_a_merged_log_of_failures_is_whole_or_refused(cli):
    run(SMALL | {"seeds": [0], "failures": True}, "a.h5").close()
    run(SMALL | {"seeds": [1]}).close()
    cli("merge", "a.h5", "-o", "out.h5")
    with pytest.raises(hpcdelay.InputError, match="not every seed"):
        hpcdelay.open_results("out.h5").point().failures()


@pytest.mark.parametrize("name", ["out.h5.lock", "out.h5.journal"])
def test_a_user_s_file_beside_the_output_is_left_alone(name):
    write(name, "my notes")
    with pytest.raises(hpcdelay.InputError, match="in the way"):
        run(SMALL)
    assert [path.read_text() for path in Path().iterdir()] == ["my notes"]


def test_merging_counts_no_task_twice(cli):
    for name, keys in {"a.h5": {"seeds": [0, 1]}, "b.h5": {"seeds": [1, 2]}, "whole.h5": {"seeds": 3}}.items():
        run(SMALL | keys, name).close()
    status, _, errors = cli("merge", "a.h5", "b.h5", "a.h5", "-o", "out.h5")
    assert (status, "3 tasks; 3 duplicates" in errors) == (0, True)
    assert_same_bits("out.h5", "whole.h5")
    longer = run(SMALL | {"seeds": 3, "transitions": 400}, "longer.h5").rows()
    cli("merge", "longer.h5", "-o", "out.h5")
    assert hpcdelay.open_results("out.h5").rows() == longer


def test_a_dry_run_prices_the_job_and_writes_nothing(cli):
    write("job.toml", 'seeds = 2\n[[sweep]]\nmodel = "feedback"\nparameters.tau = [0, 1]\ntransitions = 1e7')
    status, output, errors = cli("run", "job.toml", "-o", "out.h5", "--dry-run", "-n", 8, "--format", "json")
    assert (status, [path.name for path in Path().iterdir()]) == (0, ["job.toml"])
    assert [(row["tasks"], row["core_hours"] > 0) for row in json.loads(output)] == [(2, True), (2, True)]
    assert "core-hours" in errors
    assert "fewer tasks than ranks (4 for 8)" in errors


def test_format_1_opens_whole_and_resumes(cli):
    """The file is from a killed run: it has finished tasks, a checkpoint, and a journal.

    Its splitting is by the earlier estimator, so that row stays as it is, and a new one is computed beside it.
    """
    for path in (ROOT / "tests" / "data").glob("format-1.*"):
        shutil.copy(path, path.name)
    with hpcdelay.open_results("format-1.h5") as results:
        for row, stored in zip(results.rows(), json.loads(Path("format-1.json").read_text()), strict=True):
            del stored["warnings"]
            assert {key: row[key] for key in stored} == pytest.approx(stored)
        point, finished = results.point("feedback", tau=0.25), results.rows()[0]["residence"]
        assert len(point.failures()["length"]) > len(point.transitions()["time"]) > 0
        assert point.path_density(successful=True)["density"].sum() == pytest.approx(1)
        assert "earlier estimator" in " ".join(results.rows()[1]["warnings"])
    with h5py.File("format-1.h5") as file:
        job = write("job.toml", file.attrs["job"])
    resumed, fresh = (hpcdelay.run(job, name).rows() for name in ("format-1.h5", "fresh.h5"))
    assert resumed[0]["residence"] == finished
    for row, other in zip(resumed[:-1], fresh, strict=True):  # a later engine has other bits, and the same law
        assert abs(row["residence"] - other["residence"]) < LIMIT * math.hypot(
            row["residence_se"], other["residence_se"]
        )
    assert "earlier estimator" in resumed[-1]["warnings"][-1]
    assert bits_of("format-1.h5").keys() > bits_of("fresh.h5").keys()
    assert "left; " not in cli("status", "format-1.h5")[1]
    assert hpcdelay.open_results("format-1.h5").point("feedback", high=36).interfaces()["trials"].any()
