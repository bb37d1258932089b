"""A point: a model with all its parameters set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.model.definition import CLOCK, Definition, Reaction, digest
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.expression import (
    Call,
    Expression,
    Name,
    Number,
    call,
    evaluate,
    number_text,
    substitute,
    text,
    walk,
)
from hpcdelay.model.fields import MAX_COUNT, Field

MAX_PENDING_AT_START = 1_000_000


@dataclass(frozen=True, eq=False)
class Point:
    model: Definition
    settings: dict[str, float]
    """The parameters that the user set."""
    values: dict[str, float]
    """Every parameter."""

    def fail(self, cause: str) -> NoReturn:
        settings = f" with {self.settings_text}" if self.settings else ""
        raise InputError(f"{self.model.origin}{settings}: {cause}")

    @property
    def settings_text(self) -> str:
        return ", ".join(f"{name} = {number_text(value)}" for name, value in self.settings.items())

    @property
    def label(self) -> str:
        return self.model.name + (f" ({self.settings_text})" if self.settings else "")

    @cached_property
    def _constants(self) -> dict[str, Expression]:
        variables = self.model.variables
        return {name: Number(value) for name, value in self.values.items() if name not in variables}

    def resolve(self, formula: Expression) -> Expression:
        """The formula with numbers in place of its constant parameters."""
        return substitute(formula, self._constants)

    def number(self, formula: Expression) -> float:
        return float(evaluate(formula, self.values))

    @cached_property
    def counts(self) -> dict[str, int]:
        """The initial count of each species."""
        counts = {}
        for name, formula in self.model.species.items():
            value = self.number(formula)
            shown = "" if isinstance(formula, Number) else f'"{text(formula)}" = '
            where = f"species.{name} = {shown}{number_text(value)}"
            if not 0 <= value < MAX_COUNT:
                self.fail(f"{where}: a count " + ("cannot be negative" if value < 0 else "must be below 2^53"))
            # 25 * 1.12 is 28 to its author, whatever the last bit says.
            if not math.isclose(value, round(value), rel_tol=1e-12):
                self.fail(f"{where}: a count must be a whole number")
            counts[name] = round(value)
        return counts

    @cached_property
    def laws(self) -> dict[str, DelayLaw]:
        """The delay of each stage, by its name."""
        laws = {}
        for i, reaction in enumerate(self.model.reactions, 1):
            for stage in reaction.stages:
                try:
                    laws[stage.name] = stage.delay.law(self.values)
                except InputError as error:
                    self.fail(f"reactions[{i}].delay: {error}")
        return laws

    @cached_property
    def lags(self) -> set[Call]:
        """Every `delay(X, tau)` in the model, resolved."""
        return {
            node
            for formula in [*self.dynamics, *self.model.regions.values()]
            for node in walk(self.resolve(formula))
            if isinstance(node, Call) and node.function == "delay"
        }

    @property
    def columns(self) -> list[str]:
        """What an ensemble reports."""
        return [*self.model.species, *self.model.outputs]

    @property
    def accumulation_hint(self) -> str:
        """For a message on why there is no steady state."""
        changes = [c for r in self.model.reactions for part in (r.now, *(s.change for s in r.stages)) for c in part]
        rising = sorted({name for name, count in changes if count > 0} - {name for name, count in changes if count < 0})
        return f"; {', '.join(rising)} is made and never removed, so leave it out of the model" if rising else ""

    @property
    def memory(self) -> float:
        """The longest mean delay in the model, from a reaction's start to its last completion."""
        chains = [sum(self.laws[stage.name].mean for stage in r.stages) for r in self.model.reactions]
        return max(chains + [self.number(lag.arguments[1]) for lag in self.lags])

    @property
    def dynamics(self) -> list[Expression]:
        """Every formula that steers a trajectory."""
        formulas = [reaction.rate for reaction in self.model.reactions]
        for event in self.model.events:
            formulas += [event.trigger, *(value for _, value in event.assignments)]
        return formulas

    @cached_property
    def fingerprint(self) -> str:
        """Identifies the dynamics and every parameter value. Regions and observables only watch."""
        return digest(model_fingerprint(self.model), sorted(self.values.items()))

    @cached_property
    def undelayed_fingerprint(self) -> str:
        """Equal for points that differ in their delays alone."""

        def undelayed(node: Expression) -> Expression:
            if not isinstance(node, Call):
                return node
            if node.function == "delay":
                return node.arguments[0]
            return Number(0.0) if node.function == "pending" else call(node.function, *map(undelayed, node.arguments))

        formulas = [*self.dynamics, *self.model.regions.values()]
        changes = [(r.now, [stage.change for stage in r.stages]) for r in self.model.reactions]
        return digest(self.model.name, self.counts, changes, [text(self.resolve(undelayed(f))) for f in formulas])

    def pending_at_start(self, reaction: Reaction) -> tuple[tuple[float, ...], float]:
        """When the listed completions are due, and the rate of starts before time 0."""
        due = tuple(sorted(map(self.number, reaction.pending)))
        rate = self.number(reaction.history) if reaction.history else 0.0
        for key, value in [*(("pending", time) for time in due), ("history", rate)]:
            if not 0 <= value < math.inf:
                self.fail(f"{reaction.name!r}: {key} = {number_text(value)}: it must be 0 or more")
        if rate and rate * sum(self.laws[s.name].longest() for s in reaction.stages) > MAX_PENDING_AT_START:
            limit = f"{MAX_PENDING_AT_START:,} starts"
            self.fail(f"{reaction.name!r}: history = {rate:g}: it reaches back over more than {limit}")
        return due, rate


def make_point(model: Definition, settings: Mapping[str, Any] | None = None) -> Point:
    """Set parameters, and check all that can be checked before the first event."""
    given = Field(settings or {}, model.origin).table()
    chosen = {}
    for name, field in given.items():
        check_parameter(model, name, field)
        chosen[name] = field.number()
    point = Point(model, chosen, {})
    for name, formula in model.parameters.items():
        value = point.values[name] = chosen[name] if name in chosen else point.number(formula) + 0.0
        if text(formula) == "0 / 0" and name not in chosen:
            point.fail(
                f"the parameter {name!r} has no value; give it one with --set {name}=VALUE, or in a job's parameters"
            )
        if not math.isfinite(value):
            point.fail(f'parameters.{name} = "{text(formula)}" is {value}: it must be finite')
    _check_start(point)
    return point


def check_parameter(model: Definition, name: str, field: Field) -> None:
    if name in model.species:
        field.fail(f"{name!r} is a species; to vary its initial count, give it a parameter in the model")
    if name not in model.parameters:
        field.fail(unknown("parameter", name, model.parameters))


def _check_start(point: Point) -> None:
    model = point.model
    state: dict[str, float] = {**point.values, **point.counts, CLOCK: 0.0}
    state |= {text(call("pending", Name(name))): 0 for name in point.laws}
    for lag in point.lags:
        if not 0 <= point.number(lag.arguments[1]) < math.inf:
            point.fail(f"{text(lag)}: a delay must be finite and cannot be negative")
        state[text(lag)] = state[text(lag.arguments[0])]
    pending = [point.pending_at_start(reaction) for reaction in model.reactions]
    if model.events or any(due or rate for due, rate in pending):
        return  # the first state is not known yet, and the engine checks it
    for i, reaction in enumerate(model.reactions, 1):
        rate = float(evaluate(point.resolve(reaction.rate), state))
        if not 0 <= rate < math.inf:
            where = f'reactions[{i}].rate = "{text(reaction.rate)}"'
            point.fail(f"{where} is {rate:g} at the start: the rate of {reaction.name!r} must be 0 or more")
    if model.regions and all(evaluate(point.resolve(region), state) for region in model.regions.values()):
        point.fail(f"regions: the initial state, {state_text(point.counts)}, is in both H and L")


def state_text(counts: Mapping[str, float]) -> str:
    shown = [f"{name} = {number_text(count)}" for name, count in counts.items()]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "")


def model_fingerprint(model: Definition) -> str:
    """Identifies a model's dynamics and defaults, however its file is laid out."""

    def texts(*formulas: Expression | None) -> list[str]:
        return [text(formula) for formula in formulas if formula is not None]

    reactions = [
        (
            texts(r.rate),
            r.now,
            [
                (
                    s.name,
                    s.change,
                    s.delay.distribution,
                    texts(*s.delay.arguments, s.delay.shift),
                    s.delay.weights,
                )
                for s in r.stages
            ],
            r.cancels,
            texts(*r.pending),
            texts(r.history),
        )
        for r in model.reactions
    ]
    events = [(text(e.trigger), [(n, text(v)) for n, v in e.assignments], e.at_start) for e in model.events]
    tables = [sorted((name, text(f)) for name, f in table.items()) for table in (model.parameters, model.species)]
    return digest(tables, reactions, events)
