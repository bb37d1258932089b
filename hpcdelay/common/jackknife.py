"""Estimates that are functions of sums over independent units, with errors from the units' spread."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Sums = Mapping[str, NDArray[Any]]


class Estimate(NamedTuple):
    value: float
    error: float

    @property
    def is_known(self) -> bool:
        return math.isfinite(self.value) and math.isfinite(self.error)

    @property
    def relative_error(self) -> float:
        return self.error / abs(self.value) if self.is_known and self.value else math.inf


UNKNOWN = Estimate(math.nan, math.nan)


def jackknife(units: Sums, statistics: Callable[[Sums], Sums]) -> dict[str, Estimate]:
    """`units` have a row for each unit. `statistics` maps rows of sums to rows of figures.

    Units are replicas or passes. Nothing is assumed about what happens within one.
    """
    sums = {name: with_each_left_out(column) for name, column in units.items()}
    estimates = {}
    with np.errstate(all="ignore"):
        for name, figures in statistics(sums).items():
            left_out = figures[1:]
            error = math.sqrt((len(left_out) - 1) * left_out.var()) if len(left_out) > 1 else math.nan
            estimates[name] = Estimate(float(figures[0]), error)
    return estimates


def with_each_left_out(units: NDArray[Any]) -> NDArray[np.float64]:
    """The sum over all units, and after it the sum without each."""
    total = units.sum(axis=0, keepdims=True, dtype=float)
    return np.concatenate([total, total - units])


def jackknife_errors(figures: NDArray[np.float64]) -> NDArray[np.float64]:
    """Of the first row of figures that were worked out from `with_each_left_out`."""
    return np.sqrt((len(figures) - 2) * figures[1:].var(axis=0))


def ratio_error(numerators: NDArray[Any], denominators: NDArray[Any]) -> NDArray[np.float64]:
    """The standard error of sum(numerators) / sum(denominators), for each column of [unit, column]."""
    count, total = len(denominators), denominators.sum()
    if count < 2 or not total:
        return np.full(numerators.shape[1], math.nan)
    residuals = numerators - np.outer(denominators, numerators.sum(axis=0) / total)
    error: NDArray[np.float64] = np.sqrt((residuals**2).sum(axis=0) * count / (count - 1)) / total
    return error
