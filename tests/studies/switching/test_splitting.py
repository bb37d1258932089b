"""Splitting, and runs that stop at a precision."""

import numpy as np
import pytest

import hpcdelay
from tests.harness import LIMIT, REFERENCE, assert_agrees, assert_standard
from tests.helpers import ROOT, row_of, run

AT_THE_WELLS = [name for name in REFERENCE if "high=36" in name]
QUICK = ["feedback size=4 tau=1 sigma=1 high=36 low=7", "feedback tau=2 high=36 low=7", "toggle tau=0.9"]
LONG = [*(name for name in AT_THE_WELLS if name not in QUICK), "phage tau=5", "reduced tau=0.03", "feedback tau=0"]


@pytest.mark.parametrize("name", [*QUICK, *(pytest.param(name, marks=pytest.mark.verification) for name in LONG)])
def test_method_and_precision_alone_meet_the_reference(name):
    reference = REFERENCE[name]
    row = row_of(reference["model"], reference["settings"], method="splitting", precision=0.05)
    assert_agrees(row, reference)
    assert row["residence_se"] <= 0.05 * row["residence"]
    assert "high" not in name or row["warnings"] == []


def test_quick_recrossings_are_counted_and_named():
    with run({"model": "feedback", "parameters": {"tau": 2}, "method": "splitting"}) as results:
        (row,), (lasting,) = results.rows(), results.rows(min_stay=30)
    assert_agrees(row, REFERENCE["feedback tau=2"])
    assert "quick recrossings" in row["warnings"][0]
    assert lasting["residence"] > 4 * row["residence"]


def test_the_pilot_finds_a_second_well_behind_a_low_barrier():
    model = str(ROOT / "jobs" / "models" / "lasting.toml")
    assert_agrees(row_of(model, {}, method="splitting"), hpcdelay.exact(model).row | {"residence_se": 0})


def test_the_user_may_choose_the_course_and_a_poor_one_is_flagged():
    settings = {"size": 2, "tau": 1, "sigma": 1, "high": 36, "low": 7}
    course = {"coordinate": "X", "interfaces": [20, 26, 32, 38, 44, 50, 56, 62], "trials": 100}
    with run({"model": "feedback", "parameters": settings, "method": "splitting", **course}) as results:
        table = results.point().interfaces()
        assert set(table["level"]) == set(course["interfaces"])
        assert (table["crossed"] <= table["trials"]).all()
        assert "few ancestors" in results.rows()[0]["warnings"][0]


def test_a_model_with_one_well_is_given_up():
    row = row_of("feedback", {"beta": 0}, method="splitting", seeds=1, patience=1e7)
    assert row["residence"] is None
    assert "gave up" in row["warnings"][0]


def test_weighted_paths_have_the_law_of_direct_ones():
    """With the regions beyond the wells' middles, both kinds of path run from one region's edge to the other's."""
    sweep = {"model": "feedback", "parameters": {"high": 38, "low": 6}, "paths": 100, "seeds": 16}
    direct = run(sweep | {"transitions": 300, "lead_in": 0}, "direct.h5").point()
    split = run(sweep | {"method": "splitting", "passes": 1, "trials": 200}, "split.h5").point()
    (first, first_error), (second, second_error) = (
        p.path_width("X", successful=True, home="L") for p in (direct, split)
    )
    assert abs(first - second) < LIMIT * np.hypot(first_error, second_error) < 0.1 * first
    paths = split.paths(successful=True, home="L")
    is_step = np.diff(paths["path"]) == 0
    assert set(np.abs(np.diff(paths["X"]))[is_step]) == {1}
    assert (np.diff(paths["time"])[is_step] > 0).all()


@pytest.mark.verification
def test_errors_match_the_spread_of_40_points():
    # Any threshold above 35.67 is the same region at size 3, and another point with streams of its own.
    reference = REFERENCE["feedback size=3 tau=1 sigma=1 high=36 low=7"]
    settings = reference["settings"] | {"high": [36 - i / 1000 for i in range(40)]}
    rows = run({"model": "feedback", "parameters": settings, "method": "splitting", "precision": 0.05}).rows()
    for name in ("residence", "residence_H", "residence_L"):
        assert_standard([(row[name] - float(reference[name])) / row[f"{name}_se"] for row in rows])


@pytest.mark.parametrize("points", [40, pytest.param(400, marks=pytest.mark.verification)])
def test_stopping_at_a_precision_brings_no_bias(points):
    rows = run(
        {"model": "feedback", "parameters": {"sigma": list(range(points))}, "seeds": 2, "precision": 0.04}
    ).rows()
    assert all(row["residence_se"] <= 0.04 * row["residence"] for row in rows)
    assert len({row["transitions"] // 600 for row in rows}) > 1  # they did not all stop at one rung
    assert_standard([(row["residence"] - 214.122) / row["residence_se"] for row in rows])


def test_the_cap_on_effort_is_kept_and_reported():
    row = row_of("feedback", {}, seeds=1, transitions=100, precision=0.001, max_doublings=2)
    assert 400 <= row["transitions"] < 800
    assert "raise 'max_doublings'" in row["warnings"][0]
