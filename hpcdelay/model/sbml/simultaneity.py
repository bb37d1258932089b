"""Whether a model's events must run in turn, as SBML has it, or give the same when they run together.

The rule is part of a model's fingerprint, so it is stated only where it can change a trajectory.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from hpcdelay.model.clock import mirrored
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import COMPARISONS, Call, Expression, Name, Number, names, substitute
from hpcdelay.model.sbml.events import Event


class _Range(NamedTuple):
    low: float = -math.inf
    high: float = math.inf

    def within(self, other: "_Range") -> "_Range":
        return _Range(max(self.low, other.low), min(self.high, other.high))


def must_run_in_turn(events: Sequence[Event], defaults: Mapping[str, Expression]) -> bool:
    """`defaults` are the values of the parameters that never change."""
    if any(event.delay or event.priority for event in events):
        return True
    triggers = [names(event.trigger) for event in events]
    for first, second in itertools.permutations(events, 2):
        written = first.assignments.keys()
        is_read_late = not second.has_values_at_trigger and any(written & names(v) for v in second.assignments.values())
        may_cancel = not second.is_persistent and written & names(second.trigger)
        # These two change what the events do, so they must not coincide whatever the parameters are set to.
        if (is_read_late or may_cancel) and _may_coincide(first, second, {}):
            return True
        is_watched_between = any(read & written and read & second.assignments.keys() for read in triggers)
        if is_watched_between and _may_coincide(first, second, defaults):
            return True
    return False


def _may_coincide(first: Event, second: Event, defaults: Mapping[str, Expression]) -> bool:
    triggers = [substitute(event.trigger, defaults) for event in (first, second)]
    ranges = [_ranges(trigger) for trigger in triggers]
    for formula in ranges[0].keys() & ranges[1].keys():
        common = ranges[0][formula].within(ranges[1][formula])
        if common.low > common.high:
            return False
    moments = [_moment(trigger) for trigger in triggers]
    if moments[0] and moments[1]:
        return math.isclose(moments[0], moments[1])
    # A count changes at a given time with a chance of 0.
    return not any(moment and CLOCK not in names(other) for moment, other in zip(moments, triggers[::-1], strict=True))


def _moment(trigger: Expression) -> float | None:
    """The one time after 0 at which it turns true, if it reads only the clock and has such a time."""
    if names(trigger) != {CLOCK} or not all(_range(term) for term in _terms(trigger)):
        return None
    ranges = _ranges(trigger)
    return ranges[Name(CLOCK)].low if list(ranges) == [Name(CLOCK)] and ranges[Name(CLOCK)].low > 1e-300 else None


def _terms(condition: Expression) -> list[Expression]:
    if isinstance(condition, Call) and condition.function == "and":
        return [term for part in condition.arguments for term in _terms(part)]
    return [condition]


def _ranges(trigger: Expression) -> dict[Expression, _Range]:
    """The values that formulas must have for it to hold."""
    ranges: dict[Expression, _Range] = {}
    for formula, bounds in filter(None, map(_range, _terms(trigger))):
        ranges[formula] = ranges.get(formula, _Range()).within(bounds)
    return ranges


def _range(term: Expression) -> tuple[Expression, _Range] | None:
    if not isinstance(term, Call) or term.function not in COMPARISONS or term.function == "!=":
        return None
    operator, (formula, bound) = term.function, term.arguments
    if isinstance(formula, Number):
        operator, formula, bound = mirrored(operator), bound, formula
    if not isinstance(bound, Number):
        return None
    value = bound.value
    return formula, {
        "<": _Range(high=math.nextafter(value, -math.inf)),
        "<=": _Range(high=value),
        ">": _Range(low=math.nextafter(value, math.inf)),
        ">=": _Range(low=value),
        "==": _Range(value, value),
    }[operator]
