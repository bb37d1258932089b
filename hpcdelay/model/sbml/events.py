"""SBML's events as those of a model file."""

import graphlib
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.model.clock import fleeting_equalities
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Expression, Name, Number, call, has_draw, names
from hpcdelay.model.sbml.findings import UnsupportedError
from hpcdelay.model.sbml.functions import ZERO, as_condition, times
from hpcdelay.model.sbml.symbols import Symbols


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Expression
    assignments: dict[str, Expression]
    """A species is set to a count, not yet rounded."""
    at_start: bool = True
    delay: Expression | None = None
    priority: Expression | None = None
    is_persistent: bool = True
    has_values_at_trigger: bool = True

    def table(self, in_turn: bool) -> dict[str, Any]:
        """Unless events run in turn, none waits, so the further keys would say nothing."""
        further = {
            "delay": self.delay,
            "priority": self.priority,
            "persistent": None if self.is_persistent else False,
            "values_at": None if self.has_values_at_trigger else "execution",
        }
        table = {"name": self.name, "when": self.trigger, "set": self.assignments, "at_start": self.at_start}
        return table | {key: value for key, value in further.items() if in_turn and value is not None}


def read_event(name: str, symbols: Symbols) -> Event:
    parts = symbols.parts
    source, trees = parts.events[name]

    def optional(element: Any) -> Expression | None:
        return symbols.random_formula(element.getMath()) if element and element.isSetMath() else None

    delay, trigger = optional(source.getDelay()), source.getTrigger()
    event = Event(
        name=name,
        trigger=as_condition(symbols.formula(trigger.getMath())),
        assignments={variable: symbols.random_formula(tree) for variable, tree in trees.items()},
        at_start=not trigger.getInitialValue(),
        delay=None if delay == ZERO else delay,
        priority=optional(source.getPriority()) if len(parts.events) > 1 else None,
        is_persistent=trigger.getPersistent(),
        has_values_at_trigger=source.getUseValuesFromTriggerTime(),
    )
    if any(fleeting_equalities(event.trigger)):
        raise UnsupportedError("a trigger that asks a curve in time to equal a value", "compare with >= or <=")
    return _in_our_variables(event, symbols)


def _in_our_variables(event: Event, symbols: Symbols) -> Event:
    """A concentration becomes a count by the volume as the event runs, and a ramp starts anew from that moment.

    Both belong to the execution, even if the values are from the trigger.
    """
    parts = symbols.parts
    by_others = {variable for name, (_, trees) in parts.events.items() if name != event.name for variable in trees}
    by_others |= {label for variable in by_others & symbols.ramps.keys() for label in symbols.ramps[variable]}

    def is_same_at_execution(formula: Expression) -> bool:
        return not (symbols.varies(formula) if event.delay else names(formula) & by_others)

    moving = [
        name
        for name in event.assignments.keys() & parts.species.keys() - symbols.ramps.keys()
        if not is_same_at_execution(symbols.counts_per_unit(name))
    ]
    late_ramps = event.assignments.keys() & symbols.ramps.keys() if event.delay else set()
    if (moving or late_ramps) and all(map(is_same_at_execution, event.assignments.values())):
        event = replace(event, has_values_at_trigger=False)
    execution: Expression = Name(CLOCK)
    if event.has_values_at_trigger and moving:
        raise UnsupportedError("a concentration from the trigger time, set in a changing compartment", min(moving))
    if event.has_values_at_trigger and event.delay and late_ramps:
        if has_draw(event.delay):
            raise UnsupportedError("a random delay before setting what has a rate rule", min(late_ramps))
        execution = call("+", execution, event.delay)

    assignments: dict[str, Expression] = {}
    for name, value in event.assignments.items():
        if ramp := symbols.ramps.get(name):
            assignments |= {ramp.value: value, ramp.since: execution}
        else:
            assignments[name] = times(value, symbols.counts_per_unit(name)) if name in parts.species else value
    return replace(event, assignments=assignments)


def with_random_start(events: list[Event], starts: Mapping[str, Expression], counter: str) -> list[Event]:
    """Events at time 0 draw the first values, one after another. The model's own events begin when that is done.

    `counter` is a parameter that starts at 0 and counts those steps.
    """
    graph = {name: sorted(names(formula) & starts.keys()) for name, formula in starts.items()}
    sorter, steps = graphlib.TopologicalSorter(graph), list[Event]()
    try:
        sorter.prepare()
    except graphlib.CycleError as error:
        raise InputError(f"{error.args[1][0]!r} is defined in terms of itself") from None
    while ready := sorter.get_ready():
        done = Number(float(len(steps)))
        assignments = {name: starts[name] for name in ready} | {counter: Number(done.value + 1)}
        steps.append(Event(f"first values, step {len(steps) + 1}", call("==", Name(counter), done), assignments))
        sorter.done(*ready)
    last = Number(float(len(steps)))

    def after_the_start(event: Event) -> Event:
        if event.at_start:
            return replace(event, trigger=call("and", call("==", Name(counter), last), event.trigger))
        return replace(event, trigger=call("or", call("<", Name(counter), last), event.trigger))

    return [*steps, *map(after_the_start, events)]
