"""Switching studies of models with bursts, division and rates in time."""

import math
from pathlib import Path

import numpy as np
import pytest

import hpcdelay
from hpcdelay import Model
from hpcdelay.store.archive import Archive
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.theory.columns import FIGURES
from tests.harness import LIMIT, REFERENCE, assert_agrees
from tests.helpers import ROOT, row_of, run

pytestmark = pytest.mark.verification
MODELS = ROOT / "jobs" / "models"


def test_over_a_whole_cycle_halving_twice_as_many_births_is_keeping_them_all():
    """Each birth meets exactly one division, and a Poisson process thinned by half is one of half the rate."""
    kept, halved = (
        row_of(str(MODELS / f"{name}.toml"), {"tau": 1}, seeds=2, transitions=3000)
        for name in ("dividing", "dividing-pending")
    )
    assert_agrees(halved, {key: kept[key] for name in FIGURES for key in (name, f"{name}_se")})


def test_thinning_changes_no_figure_and_its_rejections_are_no_events():
    """The factor is 1 at all times, but its bounds are well above that."""
    birth = "(5 + 20 * X^10 / (19^10 + X^10)) * (sin(9 * t)^2 + cos(9 * t)^2)"
    reactions = [{"rate": birth, "later": "-> X", "delay": 1}, {"rate": "ln(2) * X", "now": "X ->"}]
    model = Model("thinned", species={"X": 25}, reactions=reactions, regions={"H": "X >= 23", "L": "X <= 13"})
    with run({"model": model, "seeds": 1, "transitions": 3000, "paths": 3}) as results:
        assert_agrees(results.rows()[0], REFERENCE["feedback tau=1"])
    archive = Archive(Path("out.h5"))
    observations = Observations(archive, next(iter(archive.contents.studies)))
    (task,), tallies = observations.tasks.values(), observations.tallies
    distribution = observations.by_seed("distribution")[0]
    deaths = math.log(2) * np.average(distribution[:, 0], weights=distribution[:, 1]) * tallies["time_in"].sum()
    # A protein takes three events: its start, its completion and its death.
    assert task.events - task.transient_events == pytest.approx(3 * deaths, rel=0.01)
    assert abs(observations.is_observed.sum() - tallies["transitions_from"].sum()) <= 1
    archive.close()


def test_bursts_with_no_delay_agree_with_the_master_equation():
    path = str(MODELS / "bursty.toml")
    row = row_of(path, {"burst": 4}, seeds=2, transitions=20_000)
    assert abs(row["residence"] - hpcdelay.exact(path, {"burst": 4}).row["residence"]) < LIMIT * row["residence_se"]


def test_paths_of_a_dividing_cell_run_from_one_region_to_the_other():
    with run({"model": str(MODELS / "dividing.toml"), "seeds": 1, "transitions": 300, "paths": 20}) as results:
        paths = next(iter(results)).paths(successful=True, home="H")
    assert len(np.unique(paths["path"])) > 3
    for number in np.unique(paths["path"]):
        time, count = (paths[name][paths["path"] == number] for name in ("time", "X"))
        assert count[time < 0][-1] >= 36 > count[time >= 0].max()
        assert count[-1] <= 7 < count[time >= 0][:-1].min()
        # With no decay, the count rises one at a time, and falls only at a division.
        assert np.diff(count).max() == 1
        falls = time[1:][np.diff(count) < 0]
        np.testing.assert_allclose(falls, np.round(falls), atol=1e-9)
