"""The features that a model may use, and the one check that refuses those that a consumer has not declared.

So a feature that is added here is refused everywhere until each consumer lists it, and is never ignored.
"""

import enum
from collections import Counter
from collections.abc import Collection, Iterator

from hpcdelay.model.clock import reads_time, shift_of
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, has_draw, names, text, walk
from hpcdelay.model.point import Point


class Feature(enum.StrEnum):
    """Each is worded for a refusal."""

    EXPONENTIAL_DELAY = "an exponential delay"
    OTHER_DELAY = "a delay other than an exponential one"
    LOGNORMAL_DELAY = "a lognormal delay"
    PENDING_COUNT = "pending()"
    LOOK_BACK = "delay(), which reads the past"
    CANCELS = "'cancels'"
    HISTORY = "'history'"
    LISTED_PENDING = "'pending' times"
    FIXED_PENDING = "'pending' times of a reaction with no delay"
    EVENTS = "events"
    CLOCK_STEPS = "a formula that reads the clock"
    ELAPSED_TIME = "the time since an event, or until one"
    DRIVEN = "a formula that is driven by the clock"
    BURSTS = "bursts of random size"
    VARYING_BURSTS = "bursts whose size depends on the state"
    RANDOM_START = "a random initial count"
    RANDOM_EVENTS = "a random draw in an event"
    EVERY = "'every'"
    DIVIDE = "'divide'"
    DELAYED_EVENTS = "a delayed event"


DELAYS = frozenset(
    {
        Feature.EXPONENTIAL_DELAY,
        Feature.OTHER_DELAY,
        Feature.LOGNORMAL_DELAY,
        Feature.PENDING_COUNT,
        Feature.LOOK_BACK,
        Feature.HISTORY,
        Feature.LISTED_PENDING,
        Feature.FIXED_PENDING,
    }
)
"""Every way of writing a delay, and what was pending at the start."""

AUTONOMOUS = DELAYS | {
    Feature.CANCELS,
    Feature.EVENTS,
    Feature.CLOCK_STEPS,
    Feature.ELAPSED_TIME,
    Feature.BURSTS,
    Feature.VARYING_BURSTS,
    Feature.RANDOM_START,
    Feature.RANDOM_EVENTS,
    Feature.EVERY,
    Feature.DIVIDE,
    Feature.DELAYED_EVENTS,
}
"""What does not depend for ever on the absolute time, so that a stationary state can exist."""

SIMULATED = AUTONOMOUS | {Feature.DRIVEN}
"""All that the engine simulates."""

PATHS = SIMULATED
"""What paths can be read back for."""


def features_of(point: Point) -> dict[Feature, str]:
    """Those that the point uses, each with the first place where it does."""
    found: dict[Feature, str] = {}
    for feature, place in _uses(point):
        found.setdefault(feature, place)
    return found


def require(point: Point, supported: Collection[Feature], consumer: str, advice: str = "") -> None:
    if refused := [f"{feature} ({place})" for feature, place in features_of(point).items() if feature not in supported]:
        point.fail(f"{consumer} does not support {', nor '.join(refused)}" + (f"; {advice}" if advice else ""))


def driving_remarks(point: Point) -> list[str]:
    """What the averages of a switching study mean, if the model has no stationary state."""
    if not (place := features_of(point).get(Feature.DRIVEN)):
        return []
    return [
        f"the model is driven in time ({place}), so these are averages over the times that the run covered: over all "
        "phases of a drive that repeats, while for any other they change with the length of the run"
    ]


def _uses(point: Point) -> Iterator[tuple[Feature, str]]:
    model = point.model
    for name, law in point.laws.items():
        if not law.is_zero:
            place = f"that of {name!r} is {'fixed at ' * law.is_fixed}{law}"
            yield Feature.EXPONENTIAL_DELAY if law.is_exponential else Feature.OTHER_DELAY, place
            if law.distribution == "lognormal":
                yield Feature.LOGNORMAL_DELAY, f"that of {name!r}"
    for lag in sorted(point.lags, key=text):
        if point.number(lag.arguments[1]):
            yield Feature.LOOK_BACK, text(lag)
    for reaction in model.reactions:
        if reaction.cancels:
            yield Feature.CANCELS, f"in {reaction.name!r}"
        if reaction.draws:
            yield Feature.BURSTS, f"in {reaction.name!r}"
        for _, formula in reaction.draws:
            has_memory = any(isinstance(node, Call) and node.function == "pending" for node in walk(formula))
            if has_memory or names(point.resolve(formula)) - dict(reaction.draws).keys():
                yield Feature.VARYING_BURSTS, f"in {reaction.name!r}"
        if reaction.history:
            yield Feature.HISTORY, f"in {reaction.name!r}"
        if reaction.pending:
            is_undelayed = point.laws[reaction.name].is_zero
            yield Feature.FIXED_PENDING if is_undelayed else Feature.LISTED_PENDING, f"in {reaction.name!r}"
    for event in model.events:
        yield Feature.EVENTS, f"such as {event.name!r}"
        uses = {
            Feature.EVERY: event.every is not None,
            Feature.DIVIDE: event.divides,
            Feature.DELAYED_EVENTS: event.delay is not None,
            Feature.RANDOM_EVENTS: any(map(has_draw, event.formulas)),
        }
        yield from ((feature, f"in {event.name!r}") for feature, is_used in uses.items() if is_used)
    for name, formula in model.species.items():
        if has_draw(formula):
            yield Feature.RANDOM_START, f"{name} = {text(formula)}"
    yield from _uses_of_time(point)
    for formula in point.dynamics:
        for node in walk(formula):
            if isinstance(node, Call) and node.function == "pending":
                yield Feature.PENDING_COUNT, text(node)


def _uses_of_time(point: Point) -> Iterator[tuple[Feature, str]]:
    """A model is autonomous if nothing changes when the clock and the times that events store all move alike."""
    model = point.model
    stored = stored_times(point)
    # A formula that stores a time is exempt, unless the same text also stands elsewhere.
    stamps = Counter(value for name, value in _assignments(point) if name in stored)
    regions = [region for region in model.regions.values() if reads_time(point.resolve(region))]
    for written in [*point.dynamics, *regions]:
        formula, place = point.resolve(written), text(written).replace(CLOCK, "time")
        stamps[formula] -= 1
        is_stamp = stamps[formula] >= 0
        if not is_stamp and shift_of(formula, stored) != 0:
            yield Feature.DRIVEN, place
        elif CLOCK in names(formula):
            yield Feature.ELAPSED_TIME if is_stamp or names(formula) & stored else Feature.CLOCK_STEPS, place


def _assignments(point: Point) -> list[tuple[str, Expression]]:
    return [(name, point.resolve(value)) for event in point.model.events for name, value in event.assignments]


def stored_times(point: Point) -> set[str]:
    """The parameters that events only ever set to a time: to `t + 2`, or to `next + 1` if `t >= next` is read."""
    formulas = [point.resolve(formula) for formula in point.dynamics]
    timed = [node for formula in formulas for node in walk(formula) if CLOCK in names(node)]
    variables, assignments = set(point.model.variables), _assignments(point)
    # A count of firings also moves by 1 in `n = n + 1`, so a stored time must be seen to offset the clock.
    stored = {name for node in timed for name in names(node) & variables if _offsets_clock(node, name)}
    for _ in variables:
        copies = {name for name, value in assignments if name in variables and shift_of(value, stored) == 1}
        if copies <= stored:
            break
        stored |= copies
    while others := {name for name, value in assignments if name in stored and shift_of(value, stored) != 1}:
        stored -= others
    return stored


def _offsets_clock(node: Expression, name: str) -> bool:
    return shift_of(node, {name}) == 0 and shift_of(node, ()) != 0
