"""The one statistical harness. Every tolerance is a number of standard errors."""

import csv
import math
from pathlib import Path

import numpy as np

from hpcdelay.theory.columns import FIGURES

LIMIT = 4.0


def _reference_rows():
    """Exact rows are from the master equation; simulated ones from a separate program, in 10 to 20 runs."""
    with (Path(__file__).parent / "data" / "reference.csv").open() as file:
        for row in csv.DictReader(file):
            pairs = (setting.split("=") for setting in row["parameters"].split())
            yield row | {"id": f"{row['model']} {row['parameters']}", "settings": {k: float(v) for k, v in pairs}}


REFERENCE = {row["id"]: row for row in _reference_rows()}


def scores(row, reference):
    """How many combined standard errors each figure lies from its reference."""
    result = {}
    for name in (name for name in FIGURES if reference.get(name)):
        error = reference.get(f"{name}_se")
        if error is None:
            # The file gives the occupancy no error. It comes from the same runs as the residence time.
            error = row[f"{name}_se"] * float(reference.get("residence_se", 0)) / row["residence_se"]
            error += 5e-4 * float(reference[name])  # and it has four digits
        result[name] = (row[name] - float(reference[name])) / math.hypot(row[f"{name}_se"], float(error))
    return result


def assert_agrees(row, reference):
    found = scores(row, reference)
    assert len(found) >= 3
    assert max(map(abs, found.values())) < LIMIT, found


def assert_mean(samples, expected):
    samples = np.asarray(samples, float)
    assert abs(samples.mean() - expected) < LIMIT * samples.std(ddof=1) / math.sqrt(len(samples))


def assert_poisson(samples, mean):
    """The mean and the variance, each against its standard error under the Poisson law."""
    count = len(samples)
    assert abs(samples.mean() - mean) < LIMIT * math.sqrt(mean / count)
    assert abs(samples.var(ddof=1) - mean) < LIMIT * math.sqrt((mean + 2 * mean**2) / count)


def assert_same_means(first, second):
    """Each has runs along its first axis."""
    error = np.sqrt(first.var(axis=0, ddof=1) / len(first) + second.var(axis=0, ddof=1) / len(second))
    # One more, since there are many comparisons; and a count that the fewer runs never saw has no spread.
    assert (
        np.abs(first.mean(axis=0) - second.mean(axis=0)) <= (LIMIT + 1) * error + 3 / min(len(first), len(second))
    ).all()


def assert_standard(values):
    """Mean 0 and deviation 1, each within its standard error."""
    values = np.asarray(values)
    assert abs(values.mean()) < LIMIT / math.sqrt(len(values)), values.mean()
    assert abs(values.std(ddof=1) - 1) < LIMIT / math.sqrt(2 * len(values)), values.std(ddof=1)
