"""Splitting against exact figures and direct runs, on switches of many kinds; and what it says when it cannot."""

import shutil
from pathlib import Path

import numpy as np
import pytest

import hpcdelay
from hpcdelay.studies.switching.automatic import run as automatic
from hpcdelay.studies.switching.splitting import pilot, surveys
from hpcdelay.studies.switching.splitting.chain import stationary
from hpcdelay.studies.switching.splitting.cycles import Cycles
from tests.harness import LIMIT, REFERENCE, assert_agrees, assert_standard, scores
from tests.helpers import ROOT, row_of, run, write
from tests.studies.switching.splitting.random_switches import random_switch

SWITCHES = ROOT / "tests" / "data" / "switches"
THREE_WELLS = str(SWITCHES / "three-wells.toml")
SMALL = {"method": "splitting", "seeds": 1, "passes": 32, "trials": 200}
long = pytest.mark.verification

# The residence times in H and in L, from a subtraction-free solution of the master equation by a separate program.
EXACT = [
    ("three-wells", {"size": 3}, 2896.53, 25617.4),
    ("three-wells", {"size": 2}, 437.074, 2849.94),
    ("three-wells", {}, 21112.0, 247210),
    ("bursts", {}, 28.2206, 642.806),
    ("slow-promoter", {}, 59.4931, 5238.25),
    ("slow-promoter", {"speed": 1e-5}, 100009, 10000200),
    ("schlogl", {}, 178099, 50307.6),
    ("schlogl", {"inflow": 180}, 15361.5, 38113700),
]


def doubts(row):
    """The warnings, but for the remarks that cast no doubt on a figure."""
    return [warning for warning in row["warnings"] if "cheaper" not in warning and "recrossings" not in warning]


def assert_exact(model, settings, **keys):
    row = row_of(model, settings, **keys)
    assert_agrees(row, exact_row(model, settings))
    assert doubts(row) == []
    return row


def exact_row(model, settings):
    return hpcdelay.exact(model, settings).row | {"residence_se": 0}


def one_species(birth, regions, start=0):
    reactions = [{"rate": birth, "now": "-> X"}, {"rate": "X", "now": "X ->"}]
    return hpcdelay.Model("mine", species={"X": start}, reactions=reactions, regions=regions)


@long
@pytest.mark.parametrize(("name", "settings", "in_high", "in_low"), EXACT)
def test_method_and_precision_alone_meet_the_exact_figures(name, settings, in_high, in_low):
    row = assert_exact(str(SWITCHES / f"{name}.toml"), settings, method="splitting", precision=0.05)
    assert abs(row["residence_H"] - in_high) < LIMIT * row["residence_H_se"]
    assert abs(row["residence_L"] - in_low) < LIMIT * row["residence_L_se"]
    assert row["residence_se"] <= 0.05 * row["residence"]


@long
def test_a_shallow_well_brings_no_bias_at_a_tight_precision():
    row = assert_exact(str(SWITCHES / "bursts.toml"), {}, method="splitting", precision=0.005)
    assert row["residence_H_se"] < 0.005 * row["residence_H"]


@long
@pytest.mark.parametrize("name", REFERENCE)
def test_the_built_ins_meet_their_reference(name):
    reference = REFERENCE[name]
    row = row_of(reference["model"], reference["settings"], method="splitting", precision=0.05)
    assert_agrees(row, reference)
    assert doubts(row) == []


@long
def test_a_third_well_between_the_regions():
    row = assert_exact(THREE_WELLS, {"size": 3}, **SMALL)
    assert row["residence_H_se"] < 0.1 * row["residence_H"]


@pytest.mark.parametrize(
    "regions", [{"H": "X >= 50", "L": "X <= 12"}, {"H": "X >= 130", "L": "X <= 65"}], ids=["above H", "below L"]
)
@long
def test_a_third_well_beyond_a_region(regions):
    row = row_of(THREE_WELLS, {"size": 3}, regions=regions, **SMALL)
    model = write("moved.toml", Path(THREE_WELLS).read_text().split("[regions]")[0] + "[regions]\n")
    write(model, model.read_text() + "".join(f'{name} = "{region}"\n' for name, region in regions.items()))
    assert_agrees(row, exact_row(model, {"size": 3}))


@long
def test_a_slow_step_that_the_regions_do_not_read():
    row = assert_exact(str(SWITCHES / "slow-promoter.toml"), {"speed": 1e-9}, **SMALL)
    assert row["residence_L"] > 1e10 > row["residence_L_se"]


@long
def test_one_well_with_the_regions_in_its_tails():
    assert_exact(one_species("30", {"H": "X >= 62", "L": "X <= 8"}), {}, **SMALL)


@long
def test_quick_recrossings_are_counted_and_named():
    with run({"model": "feedback", "parameters": {"tau": 2}, **SMALL}) as results:
        (row,), (lasting,) = results.rows(), results.rows(min_stay=30)
        table = results.point().interfaces()
    assert_agrees(row, REFERENCE["feedback tau=2"])
    assert "quick recrossings" in row["warnings"][0]
    assert lasting["residence"] > 4 * row["residence"]
    assert set(table["origin"]) == {"H", "L"}
    assert ((table["crossed"] > 0) & (table["crossed"] <= table["trials"])).all()


@long
def test_every_kind_of_state_is_cloned():
    model = str(ROOT / "tests" / "data" / "everything.toml")
    assert_agrees(row_of(model, {}, method="splitting"), row_of(model, {}, transitions=20_000))


@long
@pytest.mark.parametrize(
    ("rate", "event"),
    [
        ("1", {"every": 1}),
        ("1", {"every": {"distribution": "gamma", "mean": 1, "sd": 0.4}, "delay": 0.2}),
        ("0.7 * 2^(t - last)", {"when": "t >= last + 1", "set": {"last": "t"}}),
    ],
    ids=["every", "random intervals", "time since division"],
)
def test_bursts_in_dividing_cells(rate, event):
    birth = f"{rate} * (2 + 12 * X^6 / (26^6 + X^6))"
    model = hpcdelay.Model(
        "cells",
        parameters={"last": 0},
        species={"X": "poisson(5)"},
        reactions=[{"name": "birth", "rate": birth, "draws": {"n": "geometric(3)"}, "later": "-> n X", "delay": 0.3}],
        events=[event | {"divide": ["X", "birth"]}],
        regions={"H": "X >= 55", "L": "X <= 5"},
    )
    row = row_of(model, {}, method="splitting", precision=0.02)
    assert_agrees(row, row_of(model, {}, transitions=2000))
    assert doubts(row) == []


@long
def test_queues_long_enough_to_become_heaps_are_cloned():
    delay = {"distribution": "gamma", "mean": 48, "sd": 20}
    reactions = [{"rate": 20, "later": "-> X", "delay": delay, "history": 20}, {"rate": "X", "now": "X ->"}]
    regions = {"H": "X >= 32", "L": "X <= 10"}
    model = hpcdelay.Model("long", species={"X": 20}, reactions=reactions, regions=regions)
    # What leaves any delay is a Poisson stream again.
    assert_agrees(row_of(model, {}, **SMALL | {"trials": 50}), exact_row(one_species("20", regions), {}))


@long
def test_the_user_may_choose_the_course_and_too_few_trials_are_flagged():
    course = {"coordinate": "X", "interfaces": [90, 130, 170, 210], "trials": 32, "passes": 16}
    with run({"model": "feedback", "parameters": {"size": 8, "tau": 0.5}, **SMALL | course}) as results:
        assert set(results.point().interfaces()["level"]) == set(course["interfaces"])
        assert "few ancestors" in results.rows()[0]["warnings"][0]


@long
def test_a_well_that_the_pilot_missed_is_named(monkeypatch):
    monkeypatch.setattr(pilot._Pilot, "_finds_new_well", lambda *_: (yield))
    row = row_of(THREE_WELLS, {"size": 5}, regions={"H": "X >= 35", "L": "X <= 20"}, **SMALL | {"passes": 2})
    assert "never reached a known well" in row["warnings"][0]


@pytest.mark.parametrize(
    ("birth", "words"),
    [("0.9 * X", "died out at X = 0"), ("5 * (X < 12)", "found no way from the well at X = "), ("2 * X", "gave up")],
    ids=["dies", "cannot get there", "explodes"],
)
@long
def test_a_model_that_does_not_switch_gets_no_figure_and_the_reason(birth, words):
    row = row_of(one_species(birth, {"H": "X > 20", "L": "X < 3"}, start=5), {}, **SMALL, patience=1e7)
    assert row["residence"] is None
    assert words in row["warnings"][0]


@long
def test_auto_chooses_for_each_point_and_splitting_says_when_it_is_dearer():
    sweep = {"model": THREE_WELLS, "parameters": {"size": [1, 6]}, "seeds": 1, "passes": 16, "trials": 200}
    common, rare = run(sweep | {"method": "auto"}).rows()
    assert (common["method"], rare["method"]) == ("direct", "splitting")
    assert common == row_of(THREE_WELLS, {"size": 1}, seeds=1)
    assert_agrees(rare, exact_row(THREE_WELLS, {"size": 6}))
    assert "direct simulation would be" in row_of(THREE_WELLS, {"size": 1}, **SMALL | {"passes": 16})["warnings"][-1]


@long
def test_auto_does_not_choose_for_want_of_patience():
    sweep = {"model": THREE_WELLS, "parameters": {"size": 5}, **SMALL, "method": "auto", "passes": 2}
    (row,) = run(sweep | {"patience": 1e5}).rows()
    assert (row["method"], "'patience'" in row["warnings"][0]) == ("auto", True)
    assert run(sweep).rows() == run(sweep, "fresh.h5").rows()


@long
def test_a_coordinate_that_is_not_always_finite():
    assert_exact("feedback", {"size": 2}, coordinate="ln(X)", **SMALL)


def test_its_stored_file_opens_and_resumes():
    shutil.copy(ROOT / "tests" / "data" / "format-2-splitting.h5", "out.h5")
    (stored,) = hpcdelay.open_results("out.h5").rows()
    assert stored["residence"] == pytest.approx(2257.8198866794846)
    row = run({"model": THREE_WELLS, "parameters": {"size": 2}, **SMALL, "passes": 16, "trials": 100}).rows()[0]
    assert_agrees(row, exact_row(THREE_WELLS, {"size": 2}))


def test_seeds_added_to_a_stored_file_count_although_their_pilot_differs(monkeypatch):
    sweep = {"model": THREE_WELLS, "parameters": {"size": 2}, **SMALL, "passes": 16, "trials": 100}
    shutil.copy(ROOT / "tests" / "data" / "format-2-splitting.h5", "out.h5")
    (old,), (new,) = run(sweep).rows(), run(sweep | {"seeds": [1]}, "new.h5").rows()
    shutil.copy("out.h5", "spoilt.h5")
    (both,) = run(sweep | {"seeds": 2}).rows()
    assert both["residence"] == pytest.approx((old["residence"] + new["residence"]) / 2)
    assert both["residence_se"] == pytest.approx(np.hypot(old["residence_se"], new["residence_se"]) / 2)
    assert not any("disagree" in warning for warning in both["warnings"])

    true_row = Cycles.row

    def row_with_too_much_time(cycles, wells):
        row = true_row(cycles, wells)
        row["time_home"] *= 100
        return row

    monkeypatch.setattr(Cycles, "row", row_with_too_much_time)
    assert any("disagree" in warning for warning in run(sweep | {"seeds": 2}, "spoilt.h5").rows()[0]["warnings"])


@long
def test_a_sweep_runs_each_pilot_once_if_memory_allows(monkeypatch):
    pilots = []
    monkeypatch.setattr(surveys, "survey", lambda *given: pilots.append(1) or pilot.survey(*given))
    delays = [0.01 + i / 1000 for i in range(12)]
    sweep = {"model": "reduced", "parameters": {"tau": delays}, **SMALL, "seeds": 2, "passes": 1}
    rows = run(sweep).rows()
    assert len(pilots) == len(delays)
    surveys._surveys.clear()
    monkeypatch.setattr(surveys, "_MOST_BYTES", 0)
    assert run(sweep, "again.h5").rows() == rows
    assert len(surveys._surveys) == 1


@long
def test_auto_keeps_the_method_of_most_seeds_and_names_the_rest(monkeypatch):
    sweep = {"model": THREE_WELLS, "parameters": {"size": 2}, **SMALL, "method": "auto", "passes": 8, "seeds": 2}
    monkeypatch.setattr(automatic, "_TRIALS", 0)
    (before,) = run(sweep).rows()
    monkeypatch.setattr(automatic, "_TRIALS", np.inf)
    with run(sweep | {"seeds": 3}) as results:
        (after,) = results.rows()
        results.report("report")
    assert (after["method"], after["residence"]) == ("splitting", before["residence"])
    assert "1 of 3 seeds are left out" in after["warnings"][-1]


@long
def test_weighted_paths_have_the_law_of_direct_ones():
    """Compared by the time from last being at 15 to first being at 24, which both kinds of path cover."""
    sweep = {"model": "feedback", "parameters": {"tau": 0.5, "high": 26, "low": 13}, "paths": 60, "seeds": 8}
    found = []
    for name, keys in {
        "direct": {"transitions": 200, "lead_in": 0},
        "split": SMALL | {"seeds": 8, "passes": 1},
    }.items():
        paths = run(sweep | keys, f"{name}.h5").point().paths(successful=True, home="L")
        is_step = np.diff(paths["path"]) == 0
        assert set(np.abs(np.diff(paths["X"]))[is_step]) == {1}
        assert (np.diff(paths["time"])[is_step] >= 0).all()
        lengths, weights = [], []
        for rows in np.split(np.arange(len(paths["X"])), np.flatnonzero(~is_step) + 1):
            end = rows[np.argmax(paths["X"][rows] >= 26)]
            left = rows[(paths["X"][rows] <= 15) & (rows < end)][-1] + 1
            lengths.append(paths["time"][left + np.argmax(paths["X"][left:] >= 24)] - paths["time"][left])
            weights.append(paths["weight"][end])
        groups = [
            np.average(*pair[:1], weights=pair[1])
            for pair in zip(*(np.array_split(np.array(v), 8) for v in (lengths, weights)), strict=True)
        ]
        found.append((np.mean(groups), np.std(groups, ddof=1) / np.sqrt(8)))
    (first, first_error), (second, second_error) = found
    assert abs(first - second) < LIMIT * np.hypot(first_error, second_error) < 0.5 * first


def test_the_chain_of_wells_keeps_the_digits_of_rare_hops():
    hops = np.array([[0, 1e-30, 0], [0.5, 0, 0.25], [0, 1e-40, 0]])
    assert stationary(hops) == pytest.approx(np.array([2e-10, 4e-40, 1]) / (1 + 2e-10), rel=1e-12, abs=0)


@pytest.mark.parametrize("seed", [9, 10])
def test_a_random_switch(seed):
    model, _ = random_switch(seed)
    assert_exact(model, {}, **SMALL)


@long
@pytest.mark.parametrize("seeds", [range(35), range(35, 70)], ids=str)
def test_many_random_switches(seeds):
    found, doubted = [], 0
    for seed in seeds:
        model, exact = random_switch(seed)
        row = row_of(model, {}, method="splitting", precision=0.05)
        if doubts(row):
            doubted += 1
            continue
        assert_agrees(row, exact | {"residence_se": 0})
        found.append(scores(row, exact | {"residence_se": 0}))
        if exact["residence"] < 1e4:
            assert_agrees(row, row_of(model, {}, seeds=2, transitions=1000))
    assert doubted <= len(seeds) / 10
    for name in ("residence_H", "residence_L"):
        assert_standard([score[name] for score in found])


@long
def test_errors_match_the_spread_of_40_points():
    # Any threshold above 35.67 is the same region at size 3, and another point with streams of its own.
    reference = REFERENCE["feedback size=3 tau=1 sigma=1 high=36 low=7"]
    settings = reference["settings"] | {"high": [36 - i / 1000 for i in range(40)]}
    rows = run({"model": "feedback", "parameters": settings, "method": "splitting"}).rows()
    for name in ("residence", "residence_H", "residence_L"):
        assert_standard([(row[name] - float(reference[name])) / row[f"{name}_se"] for row in rows])
