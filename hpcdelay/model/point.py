"""A point: a model with all its parameters set."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.model.definition import CLOCK, Definition, Reaction, Wait, digest
from hpcdelay.model.delays import Delay, DelayLaw
from hpcdelay.model.draws import DOMAINS, Values, advice, at_means, is_count, is_linear, is_valid, sample
from hpcdelay.model.expression import (
    DRAWS,
    Call,
    Expression,
    Number,
    call,
    evaluate,
    has_draw,
    number_text,
    substitute,
    text,
    walk,
)
from hpcdelay.model.fields import MAX_COUNT, Field
from hpcdelay.model.fingerprint import further_keys
from hpcdelay.model.fingerprint import model_fingerprint as model_fingerprint
from hpcdelay.model.recipes import Recipe, Step, recipe_of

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
        """The initial count of each species; about its mean, if it is drawn."""
        counts = {}
        for name, formula in self.model.species.items():
            if has_draw(formula):
                counts[name] = round(self.draw_counts(name, np.random.default_rng(0), 4096).mean())
                if math.isfinite(mean := self.number(at_means(formula))) and is_linear(formula):
                    counts[name] = round(mean)
                continue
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

    def draw_counts(self, species: str, generator: np.random.Generator, size: int) -> Values:
        """Independent initial counts."""
        formula = self.model.species[species]
        drawn = sample(formula, self.values, generator, size)
        for value in drawn[~is_count(drawn)][:1]:
            cure = advice(formula) if math.isnan(value) else "; round it with floor(), and bound it with max()"
            self.fail(f'species.{species} = "{text(formula)}" gave {value:g}: a count is whole, 0 to 2^53{cure}')
        return np.rint(drawn)

    @cached_property
    def recipes(self) -> list[Recipe]:
        """One for each reaction."""
        constants = {name: self.values[name] for name in self._constants}
        divided = {stage for event in self.model.events for stage in event.divided_stages}
        recipes = []
        for reaction in self.model.reactions:
            try:
                recipes.append(recipe_of(reaction, constants, divided))
            except InputError as error:
                self.fail(f"{reaction.name!r}: {error}")
        return recipes

    def step_of(self, stage: str) -> Step:
        """What happens when a stage ends."""
        pairs = zip(self.model.reactions, self.recipes, strict=True)
        return next(r.steps[i] for written, r in pairs for i, s in enumerate(written.stages, 1) if s.name == stage)

    def wait(self, wait: Wait) -> Expression | DelayLaw:
        """An event's delay or interval: a formula over the state, or else a law with some spread."""
        if not isinstance(wait, Delay):
            return self.resolve(wait)
        law = wait.law(self.values)
        return Number(law.shift) if law.is_fixed else law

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
        changes = [term for recipe in self.recipes for step in recipe.steps for term in step.terms]
        for event in self.model.events:
            changes += [(name, -1) for name in (*event.divided_species, *dict(event.assignments))]
        rising = sorted({name for name, count in changes if count > 0} - {name for name, count in changes if count < 0})
        return f"; {', '.join(rising)} is made and never removed, so leave it out of the model" if rising else ""

    @property
    def memory(self) -> float:
        """The longest mean delay in the model, from a reaction's start to its last completion."""
        chains = [sum(self.laws[stage.name].mean for stage in r.stages) for r in self.model.reactions]
        return max(chains + [self.number(lag.arguments[1]) for lag in self.lags], default=0.0)

    @property
    def dynamics(self) -> list[Expression]:
        """Every formula that steers a trajectory."""
        formulas = [reaction.rate for reaction in self.model.reactions]
        formulas += [formula for event in self.model.events for formula in event.formulas]
        return formulas + [formula for reaction in self.model.reactions for _, formula in reaction.draws]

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

        def written(formula: Expression) -> str:
            return text(self.resolve(undelayed(formula)))

        further = further_keys(self.model, written)
        further += [self.recipes[i].steps for i, r in enumerate(self.model.reactions) if r.has_named_coefficients]
        further += [(name, written(start)) for name, start in self.model.species.items() if has_draw(start)]
        return digest(self.model.name, self.counts, changes, list(map(written, formulas)), *further)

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
    _check_waits(point)
    _check_draws(point)
    _check_start(point)
    return point


def check_parameter(model: Definition, name: str, field: Field) -> None:
    if name in model.species:
        field.fail(f"{name!r} is a species; to vary its initial count, give it a parameter in the model")
    if name not in model.parameters:
        field.fail(unknown("parameter", name, model.parameters))


def _check_waits(point: Point) -> None:
    for i, event in enumerate(point.model.events, 1):
        for key, written in (("every", event.every), ("delay", event.delay)):
            try:
                wait = written and point.wait(written)
            except InputError as error:
                point.fail(f"events[{i}].{key}: {error}")
            if isinstance(wait, Number) and (not 0 <= wait.value < math.inf or (key, wait.value) == ("every", 0)):
                least = "greater than 0" if key == "every" else "0 or more"
                point.fail(f"events[{i}].{key} is {number_text(wait.value)}: it must be finite, and {least}")


def _check_draws(point: Point) -> None:
    """Those with constant arguments. The engine checks the others as it goes."""
    drawn = [formula for recipe in point.recipes for _, formula in recipe.draws]
    for formula in [*drawn, *(formula for event in point.model.events for formula in event.formulas)]:
        node = point.resolve(formula)
        if isinstance(node, Call) and node.function in DRAWS:
            numbers = [part.value for part in node.arguments if isinstance(part, Number)]
            if len(numbers) == len(node.arguments) and not is_valid(node.function, *numbers):
                point.fail(f"{text(node)} cannot be drawn: it needs {DOMAINS[node.function]}")


def _check_start(point: Point) -> None:
    model = point.model
    state: dict[str, float] = {**point.values, **point.counts, CLOCK: 0.0}
    state |= {f"pending({name})": 0 for name in point.laws}
    nodes = (node for formula in [*point.dynamics, *model.regions.values()] for node in walk(formula))
    state |= {text(node): 0 for node in nodes if isinstance(node, Call) and node.function == "pending"}
    for lag in point.lags:
        if not 0 <= point.number(lag.arguments[1]) < math.inf:
            point.fail(f"{text(lag)}: a delay must be finite and cannot be negative")
        state[text(lag)] = state[text(lag.arguments[0])]
    pending = [point.pending_at_start(reaction) for reaction in model.reactions]
    if model.events or any(map(has_draw, model.species.values())) or any(due or rate for due, rate in pending):
        return  # the first state is not known yet, and the engine checks it
    for i, reaction in enumerate(model.reactions, 1):
        rate = float(evaluate(point.resolve(reaction.rate), state))
        if not 0 <= rate < math.inf:
            where = f'reactions[{i}].rate = "{text(reaction.rate).replace(CLOCK, "t")}"'
            point.fail(f"{where} is {rate:g} at the start: the rate of {reaction.name!r} must be 0 or more")
    if model.regions and all(evaluate(point.resolve(region), state) for region in model.regions.values()):
        point.fail(f"regions: the initial state, {state_text(point.counts)}, is in both H and L")


def state_text(counts: Mapping[str, float]) -> str:
    shown = [f"{name} = {number_text(count)}" for name, count in counts.items() if not name.startswith("<")]
    return ", ".join(shown[:40]) + (", ..." if len(shown) > 40 else "")
