"""A file of format 2 opens and resumes in every later release. Each kind in it has a checkpoint in mid-run."""

import json
import math
import shutil

import pytest

import hpcdelay
from hpcdelay.version import ENGINE_VERSION
from tests.helpers import ROOT
from tests.studies.models import assert_near, gene, linear

STORED = ROOT / "tests" / "data" / "format-2-kinds.h5"
SWEEPS = [
    {"model": gene(), "study": "time_course", "until": 30, "points": 3, "runs": 4000, "trajectories": 2},
    {"model": gene(), "study": "first_passage", "target": "X >= 20", "runs": 12_000},
    {"model": linear(4, 1e-12, 0.5), "name": "quick", "study": "stationary", "until": 5000},
]


def test_it_opens_whole_and_resumes():
    expected = json.loads(STORED.with_suffix(".json").read_text())
    with hpcdelay.open_results(shutil.copy(STORED, "out.h5")) as results:
        for row, stored in zip(results.rows(), expected["rows"], strict=True):
            assert "provisional" in row["warnings"][0]
            assert {key: row[key] for key in stored} == pytest.approx(stored)
        assert all(
            len(results.table(name)["model"]) for name in ("trajectories", "passages", "distribution", "spectrum")
        )
        kept = results.table("passages")["time"]
    resumed, fresh = (
        hpcdelay.run({"seeds": 1, "sweep": SWEEPS}, name, progress=False) for name in ("out.h5", "fresh.h5")
    )
    course, passage, stationary = resumed.rows()
    assert resumed.table("passages")["time"][: len(kept)].tolist() == kept.tolist()
    assert (course["runs"], passage["runs"]) == (4000, 12_000)
    assert_near(course, X_mean=25 * -math.expm1(-0.4 * 28))
    assert_near(passage, passage=5.4941251)
    assert_near(stationary, X_mean=4, X_variance=4)
    assert expected["engine"] != ENGINE_VERSION or resumed.rows() == fresh.rows()
