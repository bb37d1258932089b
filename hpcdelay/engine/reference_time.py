"""Formulas in time for the plain simulator: by sums and searches on a fine grid, where the kernel has bounds.

So it is right to about `STEP` squared, and misses what is narrower than `STEP`.
"""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import COMPARISONS, Call, Expression, call, names, walk

STEP = 1e-3
STRETCH = 0.5
"""How far the simulator looks ahead at a time."""

Curve = Callable[[NDArray[np.float64]], Any]


def gaps(formulas: Iterable[Expression]) -> list[Expression]:
    """For each comparison that reads the clock, its left side less its right."""
    nodes = (node for formula in formulas for node in walk(formula) if CLOCK in names(node))
    return [call("-", *node.arguments) for node in nodes if isinstance(node, Call) and node.function in COMPARISONS]


def first_change_of_sign(gap: Curve, start: float, end: float) -> float:
    """The first floating-point time after `start` at which the sign differs; infinity if none is up to `end`."""
    while True:
        times = np.linspace(start, end, round(STRETCH / STEP) + 1)
        signs = np.sign(np.broadcast_to(gap(times), times.shape))
        changed = np.flatnonzero(signs != signs[0])
        if not len(changed):
            return math.inf
        start, end = times[changed[0] - 1], times[changed[0]]
        if math.nextafter(start, math.inf) >= end or end < 1e-20:
            return float(end)


def time_of_hazard(rate: Curve, start: float, end: float, hazard: float) -> float:
    """When the rate's integral from `start` reaches `hazard`; infinity if that is after `end`."""
    edges = np.linspace(start, end, math.ceil((end - start) / STEP) + 2)
    integral = np.append(0, np.cumsum(rate((edges[1:] + edges[:-1]) / 2) * np.diff(edges)))
    return float(np.interp(hazard, integral, edges, right=math.inf))
