"""The features that a model may use, and the one check that refuses those that a consumer has not declared.

So a feature that is added here is refused everywhere until each consumer lists it, and is never ignored.
"""

import enum
from collections.abc import Collection, Iterator

from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, names, text, walk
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

AUTONOMOUS = DELAYS | {Feature.CANCELS, Feature.EVENTS, Feature.CLOCK_STEPS}
"""What the engine simulates with the whole state in its variables and queues, so that a copy goes on alike."""

SIMULATED = AUTONOMOUS
"""All that the engine simulates."""


def features_of(point: Point) -> dict[Feature, str]:
    """Those that the point uses, each with the first place where it does."""
    found: dict[Feature, str] = {}
    for feature, place in _uses(point):
        found.setdefault(feature, place)
    return found


def require(point: Point, supported: Collection[Feature], consumer: str, advice: str = "") -> None:
    if refused := [f"{feature} ({place})" for feature, place in features_of(point).items() if feature not in supported]:
        point.fail(f"{consumer} does not support {', nor '.join(refused)}" + (f"; {advice}" if advice else ""))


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
        if reaction.history:
            yield Feature.HISTORY, f"in {reaction.name!r}"
        if reaction.pending:
            is_undelayed = point.laws[reaction.name].is_zero
            yield Feature.FIXED_PENDING if is_undelayed else Feature.LISTED_PENDING, f"in {reaction.name!r}"
    for event in model.events:
        yield Feature.EVENTS, f"such as {event.name!r}"
    for formula in point.dynamics:
        if CLOCK in names(formula):
            yield Feature.CLOCK_STEPS, text(formula).replace(CLOCK, "time")
        for node in walk(formula):
            if isinstance(node, Call) and node.function == "pending":
                yield Feature.PENDING_COUNT, text(node)
