"""What the names in a model's formulas mean, and which of them each kind of formula may read."""

import graphlib
import math
from collections.abc import Collection, Mapping

from hpcdelay.common.errors import unknown
from hpcdelay.model.clock import fleeting_equalities
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import (
    Call,
    Expression,
    Name,
    Number,
    has_draw,
    is_condition,
    names,
    text,
    walk,
)
from hpcdelay.model.fields import Field

MAX_NODES = 20_000
MAX_EXPANDED_DEPTH = 150

_UNLESS_DECLARED: dict[str, Expression] = {"t": Name(CLOCK), "time": Name(CLOCK), "pi": Number(math.pi)}


def dependency_order(fields: Mapping[str, Field]) -> list[str]:
    """The names of a table of formulas, each after those that it reads."""
    graph = {name: sorted(names(field.expression()) & fields.keys()) for name, field in fields.items()}
    try:
        return list(graphlib.TopologicalSorter(graph).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1]
        fields[cycle[0]].fail("it depends on itself: " + " -> ".join(reversed(cycle)))


def _without_draws(formula: Expression, field: Field) -> Expression:
    if has_draw(formula):
        field.fail(
            "a random draw may stand only in an initial count, in a reaction's 'draws', or in what an event does"
        )
    return formula


class Scope:
    def __init__(
        self,
        parameters: Collection[str],
        species: Collection[str],
        stages: Collection[str],
        assigned: Collection[str],
    ) -> None:
        """`stages` are the named delays; `assigned` are the names that events set."""
        self.parameters, self.species, self.stages, self.assigned = (
            parameters,
            species,
            dict.fromkeys(stages),
            set(assigned),
        )
        self.definitions: dict[str, Expression] = {}

    def constant(self, field: Field) -> Expression:
        """A formula over parameters that never change."""
        formula = self.initial(field)
        for name in sorted(names(formula) & self.assigned):
            field.fail(f"it must be constant, but an event sets {name!r}")
        return formula

    def initial(self, field: Field) -> Expression:
        """A formula over the parameters as they are at time 0."""
        return _without_draws(self.initial_count(field), field)

    def initial_count(self, field: Field) -> Expression:
        """Like `initial`, but it may draw."""
        formula = self.expand(field)
        for node in walk(formula):
            if isinstance(node, Call) and node.function in ("pending", "delay"):
                field.fail(f"only parameters may be used here, not {node.function}()")
            if isinstance(node, Name) and node.name not in self.parameters:
                what = "the clock" if node.name == CLOCK else f"the species {node.name!r}"
                field.fail(f"only parameters may be used here, not {what}")
        return formula

    def dynamic(self, field: Field) -> Expression:
        """A formula over the state and the clock."""
        return _without_draws(self.random(field), field)

    def random(self, field: Field, drawn: Collection[str] = ()) -> Expression:
        """Like `dynamic`, but it may draw, and may read the names in `drawn`."""
        formula = self.expand(field, drawn)
        self._check_state(formula, field)
        return formula

    def definition(self, field: Field) -> Expression:
        return _without_draws(self.expand(field), field)

    def condition(self, field: Field) -> Expression:
        formula = self.dynamic(field)
        if not is_condition(formula):
            field.fail("expected a comparison such as 'X >= 23', or several joined by 'and' and 'or'")
        for equality in fleeting_equalities(formula):
            shown = text(equality).replace(CLOCK, "t")
            field.fail(f"the instants at which the sides of {shown} meet cannot be hit exactly; compare with >= or <=")
        return formula

    def observable(self, field: Field) -> Expression:
        """A formula over the present counts."""
        formula = self.dynamic(field)
        remembers = any(isinstance(node, Call) and node.function == "delay" for node in walk(formula))
        if remembers or CLOCK in names(formula):
            field.fail("only present counts, pending() and parameters may be used here")
        return formula

    def output(self, field: Field) -> Expression:
        """A formula over the species, the parameters and the clock."""
        formula = _without_draws(self.expand(field), field)
        has_memory = any(isinstance(node, Call) and node.function in ("pending", "delay") for node in walk(formula))
        if has_memory:
            field.fail("only species, parameters and the clock may be used here")
        if field.text().strip() in self.species:
            field.fail("every species is printed already")
        return formula

    def expand(self, field: Field, drawn: Collection[str] = ()) -> Expression:
        size = 0

        def expanded(node: Expression, depth: int, inside_definition: bool) -> Expression:
            nonlocal size
            size += 1
            if size > MAX_NODES or depth > MAX_EXPANDED_DEPTH:
                limits = f"{MAX_NODES:,} terms or {MAX_EXPANDED_DEPTH} levels"
                field.fail(f"with its definitions written out, it passes the limit of {limits}")
            if isinstance(node, Call) and node.function != "pending":
                parts = [expanded(part, depth + 1, inside_definition) for part in node.arguments]
                return Call(node.function, tuple(parts))
            if not isinstance(node, Name) or inside_definition:
                return node
            if node.name in self.definitions:
                return expanded(self.definitions[node.name], depth, True)
            if node.name in self.parameters or node.name in self.species or node.name in drawn:
                return node
            if node.name not in _UNLESS_DECLARED:
                known = [*self.species, *self.parameters, *self.definitions, *drawn]
                field.fail(unknown("species or parameter", node.name, known))
            return _UNLESS_DECLARED[node.name]

        return expanded(field.expression(), 0, False)

    def _is_constant(self, formula: Expression) -> bool:
        counts_pending = any(isinstance(node, Call) and node.function == "pending" for node in walk(formula))
        fixed = all(name in self.parameters and name not in self.assigned for name in names(formula))
        return fixed and not counts_pending and not has_draw(formula)

    def _check_state(self, node: Expression, field: Field) -> None:
        if not isinstance(node, Call):
            return
        parts = node.arguments
        if node.function == "pending":
            if text(parts[0]) not in self.stages:
                field.fail(unknown("delayed reaction", text(parts[0]), self.stages))
            if len(parts) > 1 and text(parts[1]) not in self.species:
                field.fail(unknown("species", text(parts[1]), self.species))
        elif node.function == "delay":
            if not isinstance(parts[0], Name) or parts[0].name not in self.species:
                field.fail(f"delay() looks back at one species, and {text(parts[0])} is not one")
            if parts[0].name in self.assigned:
                field.fail(f"delay() of {parts[0].name!r}, which an event sets or divides, is not supported")
            if not self._is_constant(parts[1]):
                field.fail("delay() needs a constant time to look back")
        else:
            for part in parts:
                self._check_state(part, field)
