"""Why a run cannot go on, in words."""

import math
from collections.abc import Mapping

import numpy as np

from hpcdelay.engine.compiled.stepping import MAX_COUNT
from hpcdelay.model.clock import TICK, flows
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import evaluate, names, text
from hpcdelay.model.network import Network

STALLED_STEPS = 2**17
"""A replica whose time stands still for so many steps is taken to be stuck for good."""

State = Mapping[str, float]


def value_text(value: float) -> str:
    return "NaN" if math.isnan(value) else f"{value:g}"


def bad_rate(network: Network, state: State) -> str:
    for name in network.species:
        if state[name] >= MAX_COUNT:
            return f"the count of {name} has reached 2^53, beyond which it cannot be counted; does the model explode?"
    rates = np.array([float(evaluate(firing.rate, state)) for firing in network.firings])
    worst = int(np.argmin(np.where(np.isfinite(rates), rates, -math.inf)))
    problem = f"is {value_text(rates[worst])}: a rate must be finite and cannot be negative"
    flowing = [i for i, firing in enumerate(network.firings) if flows(firing.rate)]
    if flowing and 0 <= rates[worst] < math.inf:
        # The kernel saw it just after this time, or with other rounding.
        worst = min(flowing, key=lambda i: -abs(math.log(rates[i] or 1e-300)))
        problem = "has no finite bound here, or falls below 0; to keep it in range, use min() or max()"
    reaction = network.point.model.reactions[worst]
    return f"the rate of {reaction.name!r}, {text(reaction.rate).replace(CLOCK, 't')}, {problem}"


def endless_cascade(network: Network) -> str:
    shown = ", ".join(repr(event.name) for event in network.events[:8]) + ", ..." * (len(network.events) > 8)
    return (
        f"events set one another off without end, and no time has passed in {STALLED_STEPS:,} steps; "
        f"check the triggers and the delays of {shown}"
    )


def undecided_condition(network: Network) -> str:
    triggers = {f"the trigger of {event.name!r}": event.trigger for event in network.events if event.trigger}
    conditions = triggers | {f"the condition {label!r}": formula for label, formula in network.watched.items()}
    shown = " or ".join(label for label, formula in conditions.items() if TICK in names(formula))
    return f"no bound tells when {shown} turns next: its two sides stay equal, or one is not a number"
