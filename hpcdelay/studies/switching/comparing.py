"""Comparing estimates from different points, whose streams are independent."""

import math

from hpcdelay.common.jackknife import UNKNOWN, Estimate

CLEAR = 3.0
"""The standard errors beyond which a difference is taken to be real."""


def difference(first: Estimate, last: Estimate) -> Estimate:
    """What is gained from the first to the last."""
    return Estimate(last.value - first.value, math.hypot(first.error, last.error))


def quotient(above: Estimate, below: Estimate) -> Estimate:
    if not (above.is_known and below.is_known and below.value):
        return UNKNOWN
    value = above.value / below.value
    return Estimate(value, math.hypot(above.error, value * below.error) / abs(below.value))


def is_clearly_above(one: Estimate, other: Estimate) -> bool:
    """False if either is unknown."""
    gain = difference(other, one)
    return gain.value > CLEAR * gain.error
