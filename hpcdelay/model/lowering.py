"""Rewrites a model's formulas in terms of a network's variables, and adds the hidden variables that they need."""

import math
from collections.abc import Collection, Iterable

from hpcdelay.model.clock import TICK, flows, is_fixed_step, mirrored, on_ticks, reads_time, solved
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, call, is_condition, text
from hpcdelay.model.point import Point

WINDOW = "<window>"
"""How far ahead a simulator bounds the formulas that flow with time. It adapts, and changes no probability."""


def pending_counter(stage: str) -> str:
    return f"pending({stage})"


def pending_total(stage: str, size: str) -> str:
    """The sum of one size over a stage's pending completions."""
    return f"{size} pending in {stage}"


class Lowering:
    def __init__(
        self, point: Point, variables: dict[str, float], queued: Collection[str], watched: Iterable[Expression]
    ) -> None:
        """`queued` are the stages in which something can be pending. Hidden variables are added to `variables`."""
        self.point, self.variables, self.queued = point, variables, queued
        self.shadows: dict[float, dict[str, str]] = {}
        """For each lag, the shadow of each species."""
        self.flags: dict[str, float] = {}
        """When each is raised."""
        formulas = map(point.resolve, [*point.dynamics, *watched])
        # A flag is raised in a step of its own, so a delayed event could not compete with one that the flag triggers.
        if any(map(reads_time, formulas)) or any(event.every or event.delay for event in point.model.events):
            variables[CLOCK] = 0.0

    def value(self, formula: Expression) -> Expression:
        return solved(self._without_memory(self.point.resolve(formula)))

    def rate(self, formula: Expression) -> Expression:
        rate = self.value(formula)
        if flows(rate):
            self.variables[WINDOW] = 1.0
        return rate

    def watched(self, formula: Expression) -> Expression:
        """A trigger, or a formula that a caller reads. If it is a condition, a simulator stops where it turns."""
        lowered = self.value(formula)
        if not (is_condition(lowered) and flows(lowered)):
            return lowered
        self.variables[WINDOW], self.variables[TICK] = 1.0, 0.0
        return on_ticks(lowered)

    def _without_memory(self, node: Expression) -> Expression:
        if not isinstance(node, Call):
            return node
        parts = node.arguments
        if node.function == "pending":
            if text(parts[0]) not in self.queued:
                return Number(0.0)
            return self._molecules(*map(text, parts)) if len(parts) > 1 else self._hidden(text(node))
        if node.function == "delay":
            species, lag = text(parts[0]), self.point.number(parts[1])
            if lag == 0:
                return parts[0]
            # Numbered, not named by the lag: a sweep over the lag then shares one kernel.
            shadows = self.shadows.setdefault(lag, {})
            shadow = shadows[species] = f"delay({species}, lag {list(self.shadows).index(lag) + 1})"
            self.variables[shadow] = self.variables[species]
            return Name(shadow)
        if is_fixed_step(node) and CLOCK not in self.variables:
            return self._flagged(node)
        return Call(node.function, tuple(map(self._without_memory, parts)))

    def _hidden(self, name: str) -> Name:
        self.variables[name] = 0
        return Name(name)

    def _molecules(self, stage: str, species: str) -> Expression:
        step = self.point.step_of(stage)
        terms = [(count, pending_counter(stage)) for name, count in step.change if name == species]
        terms += [(multiple, pending_total(stage, size)) for name, multiple, size in step.sized if name == species]
        products = [call("*", Number(float(count)), self._hidden(name)) for count, name in terms]
        return call("+", *products) if products else Number(0.0)

    def _flagged(self, node: Call) -> Expression:
        operator, (clock, moment) = node.function, node.arguments
        if clock != Name(CLOCK):
            operator, moment = mirrored(operator), clock
        time = self.point.number(moment)
        reached, passed = time, math.nextafter(time, math.inf)
        if operator in ("==", "!="):
            equal = call("and", self._flag(reached), call("not", self._flag(passed)))
            return equal if operator == "==" else call("not", equal)
        flag = self._flag(reached if operator in (">=", "<") else passed)
        return flag if operator[0] == ">" else call("not", flag)

    def _flag(self, time: float) -> Expression:
        if not time > 0:
            return call(">=", Number(0.0), Number(time))
        name = next((name for name, due in self.flags.items() if due == time), f"alarm {len(self.flags) + 1}")
        self.flags[name] = time
        return call(">", self._hidden(name), Number(0.0))
