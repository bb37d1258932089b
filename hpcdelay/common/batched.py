"""Errors from the spread of units that are too many to hold at once. The batches are gone through twice."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Estimate, Sums


def totals_of(batches: Iterable[Sums]) -> dict[str, NDArray[Any]]:
    """Each as one row."""
    totals: dict[str, Any] = defaultdict(float)
    for units in batches:
        for name, column in units.items():
            totals[name] += column.sum(axis=0, keepdims=True, dtype=float)
    return dict(totals)


def jackknife_in_batches(
    batches: Iterable[Sums], totals: Sums, statistics: Callable[[Sums], Sums]
) -> dict[str, Estimate]:
    """What `jackknife` gives for all the batches' units together."""
    counts, means, variances = [], defaultdict(list), defaultdict(list)
    with np.errstate(all="ignore"):
        for units in batches:
            if count := len(next(iter(units.values()))):
                counts.append(count)
                for name, left_out in statistics({name: totals[name] - units[name] for name in units}).items():
                    means[name].append(left_out.mean())
                    variances[name].append(left_out.var())
        shares, estimates = np.divide(counts, sum(counts)), {}
        for name, figures in statistics(totals).items():
            variance = shares @ (variances[name] + (means[name] - shares @ means[name]) ** 2)
            error = math.sqrt((sum(counts) - 1) * variance) if sum(counts) > 1 else math.nan
            estimates[name] = Estimate(float(figures[0]), error)
    return estimates


def ratio_error_in_batches(
    batches: Iterable[tuple[NDArray[Any], NDArray[Any]]], ratios: NDArray[Any]
) -> NDArray[np.float64]:
    """What `ratio_error` gives for all the batches' numerators and denominators together, given their `ratios`."""
    count, total, squares = 0, 0.0, np.zeros(len(ratios))
    for numerators, denominators in batches:
        count, total = count + len(denominators), total + denominators.sum()
        squares += ((numerators - np.outer(denominators, ratios)) ** 2).sum(axis=0)
    return np.sqrt(squares * count / (count - 1)) / total if count > 1 and total else np.full(len(ratios), math.nan)
