"""Analysis goes through logs and seeds a part at a time."""

import json
import sys

import numpy as np
import pytest

import hpcdelay
from hpcdelay.store import published
from hpcdelay.studies.switching import observations
from tests.helpers import HPCDELAY, run, shell

PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1024, file=sys.stderr)
"""


def analysis_of(path):
    with hpcdelay.open_results(path) as results:
        rows, point = [*results.rows(), *results.rows(min_stay=3)], results.point()
        tables = point.distribution(), point.survival("H"), point.failures_per_transition("L"), point.transitions()
    numbers = [value for row in rows for value in row.values() if isinstance(value, int | float)]
    columns = [column for table in tables for column in table.values() if column.dtype.kind in "if"]
    return np.concatenate([numbers, *columns]), [row["warnings"] for row in rows]


def test_the_size_of_the_parts_changes_no_figure(monkeypatch):
    run({"model": "feedback", "parameters": {"tau": 0.25}, "seeds": 5, "transitions": 200}).close()
    numbers, warnings = analysis_of("out.h5")
    monkeypatch.setattr(observations, "_BATCH_TASKS", 2)
    monkeypatch.setattr(observations, "_PIECE_ROWS", 1)
    monkeypatch.setattr(published, "_PIECE_BYTES", 2000)
    assert analysis_of("out.h5") == (pytest.approx(numbers, rel=1e-11), warnings)


@pytest.mark.verification
@pytest.mark.parametrize("seeds", [1, 10_000])
def test_ten_million_transitions_are_analysed_in_a_login_node_s_memory(seeds):
    run({"model": "reduced", "seeds": seeds, "transitions": 10**7 // seeds}).close()
    for options in ((), ("--min-stay", 1)):
        ended = shell(sys.executable, "-c", PEAK, HPCDELAY, "analyze", "out.h5", "--format", "json", *options)
        print(seeds, options, ended.stderr)
        assert json.loads(ended.stdout)[0]["transitions"] >= (10**5 if options else 10**7)
        assert float(ended.stderr) < 200
