"""The delay SSA, written to be read. The tests hold the fast engine to it, so the two share no algorithm.

From time t:

1. Draw a wait, with the sum of the rates as its hazard.
2. If a pending reaction or an event is due sooner, go to that moment, complete it, and start again.
3. Otherwise choose a reaction in proportion to its rate, apply `now`, and schedule `later`.
"""

import bisect
import functools
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.reference_events import Agenda
from hpcdelay.engine.reference_time import STRETCH, first_change_of_sign, gaps, time_of_hazard
from hpcdelay.model.definition import CLOCK, Event, Reaction
from hpcdelay.model.draws import sample
from hpcdelay.model.expression import Expression, call, evaluate, has_draw, names, text
from hpcdelay.model.point import Point
from hpcdelay.model.recipes import Recipe


@dataclass(eq=False)
class _Start:
    """One start of a reaction, on its way through the stages."""

    reaction: Reaction
    recipe: Recipe
    sizes: dict[str, float]
    stage: int = -1
    due: float = 0.0

    @property
    def name(self) -> str:
        return self.reaction.stages[self.stage].name

    def change(self, stage: int) -> list[tuple[str, float]]:
        """At the end of a stage; stage -1 is `now`."""
        step = self.recipe.steps[stage + 1]
        return [*step.change, *((species, multiple * self.sizes[size]) for species, multiple, size in step.sized)]


class PlainSimulator:
    def __init__(self, point: Point, generator: np.random.Generator) -> None:
        self.point, self.generator, self.time, model = point, generator, 0.0, point.model
        self.state: dict[str, float] = {**point.counts, **{name: point.values[name] for name in model.variables}}
        for name in (name for name, start in model.species.items() if has_draw(start)):
            self.state[name] = float(point.draw_counts(name, generator, 1)[0])
        self.pending: list[_Start] = []
        self.agenda = Agenda(point, generator, self._value)
        self.lags = {text(lag): (text(lag.arguments[0]), point.number(lag.arguments[1])) for lag in point.lags}
        self.pasts = {label: [(-math.inf, self.state[name])] for label, (name, _) in self.lags.items()}
        """For each `delay(X, tau)`: from when it has which value."""
        self.rates = [reaction.rate for reaction in model.reactions]
        self.gaps = gaps([*self.rates, *(event.trigger for event in model.events if event.trigger)])
        self.are_rates_timed = any(CLOCK in names(rate) for rate in self.rates)
        self.pending = [start for i in range(len(self.rates)) for start in self._history(i)]

    def _new_start(self, number: int) -> _Start:
        start = _Start(self.point.model.reactions[number], self.point.recipes[number], {})
        for name, formula in start.recipe.draws:
            start.sizes[name] = self._value(formula, start.sizes)
        return start

    def _history(self, number: int) -> Iterator[_Start]:
        reaction = self.point.model.reactions[number]
        listed, rate = self.point.pending_at_start(reaction)
        pending = [(0, time) for time in listed]
        reach = sum(self.point.laws[stage.name].longest() for stage in reaction.stages) if rate else 0.0
        for time in -reach * self.generator.random(self.generator.poisson(rate * reach)):
            for i, stage in enumerate(reaction.stages):
                time += self._delay(stage.name)
                if time > 0:
                    pending.append((i, time))
                    break
        for position, due in pending:
            start = self._new_start(number)
            start.stage, start.due = position, due
            yield start

    def _delay(self, stage: str) -> float:
        return float(self.point.laws[stage].sample(self.generator, 1)[0])

    def _known(self) -> dict[str, float]:
        """All that formulas read, but for the clock."""
        known = self.state.copy()
        for stage in self.point.laws:
            known |= {f"pending({stage})": 0} | {f"pending({stage}, {species})": 0 for species in self.point.counts}
        for start in self.pending:
            known[f"pending({start.name})"] += 1
            for species, count in start.change(start.stage):
                known[f"pending({start.name}, {species})"] += count
        for label, past in self.pasts.items():
            known[label] = past[bisect.bisect(past, (self.time, math.inf)) - 1][1]
        return known

    def values(self, *formulas: Expression) -> tuple[float, ...]:
        clock = [(CLOCK, self.time)] if _reads_clock(formulas) else []
        return _evaluated(self.point, formulas, (*self._known().items(), *clock))

    def _value(self, formula: Expression, sizes: Mapping[str, float] | None = None) -> float:
        if not has_draw(formula) and not sizes:
            return self.values(formula)[0]
        known = {**self._known(), **(sizes or {}), CLOCK: self.time}
        return float(sample(_resolved(self.point, formula), known, self.generator, 1)[0])

    def _curve(self, formula: Expression) -> Any:
        """The formula as a function of time, while nothing happens."""
        known, resolved = self._known(), _resolved(self.point, formula)
        return lambda times: evaluate(resolved, {**known, CLOCK: times})

    def steps(self) -> Iterator[float]:
        """Yields the time of each next step just before taking it."""
        while True:
            self._run_events()
            first = min(self.pending, key=lambda start: start.due, default=None)
            moment = min(first.due if first else math.inf, self._next_moment())
            if self.are_rates_timed:
                total = self._curve(call("+", *self.rates))
                firing = time_of_hazard(total, self.time, moment, self.generator.exponential())
            else:
                total = sum(self.values(*self.rates))
                firing = self.time + self.generator.exponential(1 / total) if total else math.inf
            yield min(firing, moment)
            self.time = min(firing, moment)
            if firing < moment:
                rates = np.cumsum(self.values(*self.rates))
                if rates[-1]:
                    self._fire(int(np.searchsorted(rates, rates[-1] * self.generator.random(), "right")))
            elif first and first.due == moment:
                self.pending.remove(first)
                self._finish_stage(first)

    def _next_moment(self) -> float:
        """When something other than a reaction next happens, or a formula that reads the clock or the past turns."""
        echoes = (time for past in self.pasts.values() for time, _ in past if time > self.time)
        end = self.time + STRETCH if self.gaps or self.are_rates_timed else math.inf
        turns = (first_change_of_sign(self._curve(gap), self.time, end) for gap in self.gaps)
        return min(end, self.agenda.next_time(), *echoes, *turns)

    def _fire(self, number: int) -> None:
        start = self._new_start(number)
        victims = [other for other in self.pending if other.name == start.reaction.cancels]
        if start.reaction.cancels and not victims:
            return
        if self._finish_stage(start) and victims:
            self.pending.remove(victims[self.generator.integers(len(victims))])

    def _finish_stage(self, start: _Start) -> bool:
        """Make its change and begin the next stage that takes time, unless a count would fall below zero."""
        changes, stages = start.change(start.stage), start.reaction.stages
        start.stage += 1
        while start.stage < len(stages) and self.point.laws[start.name].is_zero:
            changes += start.change(start.stage)
            start.stage += 1
        state = self.state.copy()
        for name, count in changes:
            state[name] += count
        if any(state[name] < 0 for name, _ in changes):
            return False
        for label, (name, lag) in self.lags.items():
            if state[name] != self.state[name]:
                self.pasts[label].append((self.time + lag, state[name]))
        self.state = state
        if start.stage < len(stages):
            start.due = self.time + self._delay(start.name)
            self.pending.append(start)
        return True

    def _run_events(self) -> None:
        while due := self.agenda.take_due(self.time):
            for event, values in due:
                self._divide(event)
                self.state |= values

    def _half(self, count: float) -> int:
        return int(self.generator.binomial(int(count), 0.5))

    def _divide(self, event: Event) -> None:
        held, kept = Counter[str](), Counter[str]()
        for start in [start for start in self.pending if start.name in event.divided_stages]:
            carried = start.recipe.carried(start.stage)
            before = int(start.sizes[carried[0]]) if carried else 1
            start.sizes |= {size: self._half(start.sizes[size]) for size in carried}
            after = [int(start.sizes[size]) for size in carried] or [self._half(1)]
            for species, count in start.recipe.held(start.stage).items():
                held[species] += count * before
                kept[species] += count * after[0]
            if not any(after):
                self.pending.remove(start)
        for name in event.divided_species:
            self.state[name] = min(self.state[name], kept[name] + self._half(max(self.state[name] - held[name], 0)))

    def counts_at(self, times: Sequence[float]) -> NDArray[np.float64]:
        """[time, species]"""
        rows: list[list[float]] = []
        for next_time in self.steps():
            while len(rows) < len(times) and times[len(rows)] < next_time:
                rows.append([self.state[name] for name in self.point.counts])
            if len(rows) == len(times):
                break
        return np.array(rows).reshape(len(times), -1)


@functools.lru_cache(maxsize=2**10)
def _resolved(point: Point, formula: Expression) -> Expression:
    return point.resolve(formula)


@functools.lru_cache(maxsize=2**10)
def _reads_clock(formulas: tuple[Expression, ...]) -> bool:
    return any(CLOCK in names(formula) for formula in formulas)


@functools.lru_cache(maxsize=2**14)
def _evaluated(
    point: Point, formulas: tuple[Expression, ...], known: tuple[tuple[str, float], ...]
) -> tuple[float, ...]:
    return tuple(float(evaluate(_resolved(point, formula), dict(known))) for formula in formulas)
