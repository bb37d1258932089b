"""How a claim is judged: by the exact value where there is one, and only where our error is narrow enough to tell."""

import enum
import math
from collections.abc import Sequence
from typing import NamedTuple

from hpcdelay.common.jackknife import Estimate
from hpcdelay.common.phrases import estimate_text
from hpcdelay.studies.switching.comparing import CLEAR, difference

SAMPLING_ERROR = 0.01  # relative, of the paper's figures from 10,000 transitions
WIDEST_AGREEMENT = 0.02  # a relative error; with a wider one, a real difference of a tenth could pass
HARDLY = 1.3  # a factor


class Verdict(enum.StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    AGREES = "within the errors"
    TRUNCATED = "truncated"
    DIFFERS = "differs"
    UNRESOLVED = "not resolved"


class Direction(enum.StrEnum):
    RISES = "rises"
    FALLS = "falls"


class Value(NamedTuple):
    """One of our figures."""

    simulated: Estimate
    exact: float | None = None

    @property
    def best(self) -> Estimate:
        return self.simulated if self.exact is None else Estimate(self.exact, 0.0)

    def __str__(self) -> str:
        if self.exact is not None:
            return f"{self.exact:.5g} (exact)"
        value, error = self.simulated
        return f"{value:.2g}" if math.isfinite(value) and math.isnan(error) else estimate_text(value, error)


def judge_number(ours: Estimate, published: float) -> Verdict:
    gap = difference(Estimate(published, SAMPLING_ERROR * published), ours)
    if abs(gap.value) > CLEAR * gap.error:
        return Verdict.DIFFERS
    return Verdict.AGREES if ours.relative_error <= WIDEST_AGREEMENT else Verdict.UNRESOLVED


def judge_change(first: Estimate, last: Estimate, direction: Direction) -> Verdict:
    gain = difference(first, last)
    if abs(gain.value) > CLEAR * gain.error:
        return Verdict.HOLDS if (gain.value > 0) == (direction is Direction.RISES) else Verdict.FAILS
    return Verdict.UNRESOLVED


def judge_constancy(values: Sequence[Estimate]) -> Verdict:
    """Whether all lie within the factor `HARDLY`, wherever each may be within its error."""
    if not all(value.is_known for value in values):
        return Verdict.UNRESOLVED
    lows = [value - CLEAR * error for value, error in values]
    highs = [value + CLEAR * error for value, error in values]
    if max(highs) < HARDLY * min(lows):
        return Verdict.HOLDS
    return Verdict.FAILS if max(lows) > HARDLY * min(highs) else Verdict.UNRESOLVED
