"""Events for the plain simulator: a list of the executions that are waiting."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from hpcdelay.model.definition import Event, Wait
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.expression import Expression
from hpcdelay.model.point import Point


@dataclass(eq=False)
class _Execution:
    due: float
    number: int
    values: dict[str, float] | None
    """None until it runs, if it takes its values then."""


class Agenda:
    def __init__(self, point: Point, generator: np.random.Generator, value: Callable[[Expression], float]) -> None:
        """`value` evaluates a formula in the simulator's present state."""
        self.point, self.events, self.generator, self.value = point, point.model.events, generator, value
        self.held = [not event.at_start for event in self.events]
        self.timers: dict[int, float] = {}
        self.waiting: list[_Execution] = []

    def next_time(self) -> float:
        return min([*self.timers.values(), *(execution.due for execution in self.waiting)], default=math.inf)

    def _waited(self, wait: Wait) -> float:
        law = self.point.wait(wait)
        return float(law.sample(self.generator, 1)[0]) if isinstance(law, DelayLaw) else self.value(law)

    def _values(self, event: Event) -> dict[str, float]:
        return {name: self.value(formula) for name, formula in event.assignments}

    def _test_triggers(self, time: float) -> None:
        for i, event in enumerate(self.events):
            if event.trigger:
                holds = bool(self.value(event.trigger))
                fires, self.held[i] = holds and not self.held[i], holds
                if not holds and not event.persistent:
                    self.waiting = [execution for execution in self.waiting if execution.number != i]
            elif fires := self.timers.get(i, math.inf) <= time:
                del self.timers[i]
            if fires:
                due = time + (self._waited(event.delay) if event.delay else 0.0)
                self.waiting.append(_Execution(due, i, self._values(event) if event.values_at_trigger else None))

    def _rank(self, execution: _Execution) -> tuple[bool, float, float]:
        priority = self.events[execution.number].priority
        return (True, self.value(priority), self.generator.random()) if priority else (False, -execution.number, 0)

    def take_due(self, time: float) -> list[tuple[Event, dict[str, float]]]:
        """The events that run next at this time, with their values. Call it again until it gives none."""
        self._test_triggers(time)
        due = [execution for execution in self.waiting if execution.due <= time]
        if due and self.point.model.in_turn:
            due = [max(due, key=self._rank)]
        # Of two executions of one event, the second waits for the next round.
        chosen = sorted({execution.number: execution for execution in reversed(due)}.items())
        for _, execution in chosen:
            self.waiting.remove(execution)
        if not chosen:
            for i, event in enumerate(self.events):
                if event.every and i not in self.timers:
                    self.timers[i] = time + self._waited(event.every)
        return [(self.events[i], execution.values or self._values(self.events[i])) for i, execution in chosen]
