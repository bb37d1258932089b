"""Interval arithmetic on vectors (Moore 1966). An interval is a pair: its low end and its high end.

The result holds every value that the operation takes on its arguments, but for rounding. A NaN says that nothing is
known. A condition is an interval of truth values, so it is undecided if it is (0, 1).
"""

import math
from typing import Any

from hpcdelay.engine.compiled import numerics, vectors
from hpcdelay.engine.compiled.vectors import floor, greater, inlined, invert, lesser, select, spread

Interval = tuple[Any, Any]


@inlined
def _least(a: Any, b: Any) -> Any:
    return select(a != a, a, lesser(a, b))  # a NaN on either side comes through


@inlined
def _most(a: Any, b: Any) -> Any:
    return select(a != a, a, greater(a, b))


@inlined
def _hull(a: Any, b: Any, c: Any, d: Any) -> Interval:
    return _least(_least(a, b), _least(c, d)), _most(_most(a, b), _most(c, d))


@inlined
def add(x: Interval, y: Interval) -> Interval:
    return x[0] + y[0], x[1] + y[1]


@inlined
def subtract(x: Interval, y: Interval) -> Interval:
    return x[0] - y[1], x[1] - y[0]


@inlined
def negate(x: Interval) -> Interval:
    return 0.0 - x[1], 0.0 - x[0]


@inlined
def scale(x: Interval, factor: Any) -> Interval:
    flips = factor < 0.0
    return select(flips, x[1], x[0]) * factor, select(flips, x[0], x[1]) * factor


@inlined
def multiply(x: Interval, y: Interval) -> Interval:
    return _hull(x[0] * y[0], x[0] * y[1], x[1] * y[0], x[1] * y[1])


@inlined
def divide_by(x: Interval, divisor: Any) -> Interval:
    flips = divisor < 0.0
    return select(flips, x[1], x[0]) / divisor, select(flips, x[0], x[1]) / divisor


@inlined
def divide(x: Interval, y: Interval) -> Interval:
    low, high = _hull(x[0] / y[0], x[0] / y[1], x[1] / y[0], x[1] / y[1])
    is_signed = (y[0] >= 0.0) | (y[1] < 0.0)
    return select(is_signed, low, -math.inf), select(is_signed, high, math.inf)


@inlined
def minimum(x: Interval, y: Interval) -> Interval:
    return _least(x[0], y[0]), _least(x[1], y[1])


@inlined
def maximum(x: Interval, y: Interval) -> Interval:
    return _most(x[0], y[0]), _most(x[1], y[1])


@inlined
def absolute(x: Interval) -> Interval:
    return _most(_most(x[0], 0.0 - x[1]), spread(0.0)), _most(x[1], 0.0 - x[0])


@inlined
def not_below_zero(x: Interval) -> Interval:
    """For roots and logarithms: the part of an interval where they exist."""
    return greater(spread(0.0), x[0]), x[1]


@inlined
def power(x: Interval, y: Interval) -> Interval:
    raised = vectors.library_power
    low, high = _hull(raised(x[0], y[0]), raised(x[0], y[1]), raised(x[1], y[0]), raised(x[1], y[1]))
    is_monotonic = (x[0] >= 0.0) | ((x[1] < 0.0) & (y[0] == y[1]))
    return select(is_monotonic, low, math.nan), select(is_monotonic, high, math.nan)


@inlined
def _wave(x: Interval, first: Any, last: Any, crest: float) -> Interval:
    """`first` and `last` are its values at the ends, and it has a crest at so many turns."""
    start, end = x[0] * (0.5 / math.pi) - crest, x[1] * (0.5 / math.pi) - crest
    low = select(floor(end + 0.5) > floor(start + 0.5), -1.0, _least(first, last))
    return low, select(floor(end) > floor(start), 1.0, _most(first, last))


@inlined
def sine(x: Interval) -> Interval:
    return _wave(x, numerics.sine(x[0]), numerics.sine(x[1]), 0.25)


@inlined
def cosine(x: Interval) -> Interval:
    return _wave(x, numerics.cosine(x[0]), numerics.cosine(x[1]), 0.0)


@inlined
def near(x: Interval, angle: Any, value: Any) -> Interval:
    """A sine that has this value at that angle. It is wider than `sine`, for no work: the slope is at most 1."""
    reach = greater(x[1] - angle, angle - x[0])
    return greater(value - reach, spread(-1.0)), lesser(value + reach, spread(1.0))


@inlined
def _truth(always: Any, never: Any) -> Interval:
    return select(always, 1.0, 0.0), select(never, 0.0, 1.0)


@inlined
def less(x: Interval, y: Interval) -> Interval:
    return _truth(x[1] < y[0], x[0] >= y[1])


@inlined
def at_most(x: Interval, y: Interval) -> Interval:
    return _truth(x[1] <= y[0], x[0] > y[1])


@inlined
def equal(x: Interval, y: Interval) -> Interval:
    return _truth((x[1] <= y[0]) & (x[0] >= y[1]), (x[1] < y[0]) | (x[0] > y[1]))


@inlined
def opposite(truth: Interval) -> Interval:
    return 1.0 - truth[1], 1.0 - truth[0]


@inlined
def choose(truth: Interval, x: Interval, y: Interval) -> Interval:
    always, possible = truth[0] > 0.0, truth[1] > 0.0
    low = select(always, x[0], select(invert(possible), y[0], _least(x[0], y[0])))
    return low, select(always, x[1], select(invert(possible), y[1], _most(x[1], y[1])))
