"""Groups formulas by their form, so that one piece of code serves all that differ only in numbers and variables."""

import math
from collections.abc import Collection, Hashable, Mapping
from typing import Generic, NamedTuple, TypeVar

from hpcdelay.engine.compiled.stepping import LANES, VARIABLES
from hpcdelay.model.clock import is_step, mirrored
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, call

Form = TypeVar("Form", bound=Hashable)


class MassAction(NamedTuple):
    """constant * first * (second - offset), where a reactant that is missing is 1."""

    constant: float
    reactants: list[str]
    offset: float


def as_mass_action(rate: Expression, counts: Collection[str]) -> MassAction | None:
    """If it is one of k, k A, k A B and k A (A - 1), with k finite and not negative."""
    constant, others, parts = 1.0, [], [rate]
    while parts:
        match part := parts.pop():
            case Number(value):
                constant *= value
            case Call("*", factors):
                parts += factors
            case Call("/", (dividend, Number(divisor))) if divisor:
                constant /= divisor
                parts.append(dividend)
            case _:
                others.append(part)
    reactants = [part.name for part in others if isinstance(part, Name) and part.name in counts]
    if not 0 <= constant < math.inf or len(others) > 2:
        return None
    if len(reactants) == len(others):
        return MassAction(constant, reactants, 0.0)
    if reactants and call("-", Name(reactants[0]), Number(1.0)) in others:
        return MassAction(constant, reactants * 2, 1.0)
    return None


class Abstraction:
    """Puts names in place of the numbers and variables of some formulas, and lists what those stand for."""

    def __init__(self, index: Mapping[str, int]) -> None:
        self._index, self._places = index, dict[str, Name]()
        self.operands: list[float] = []
        """A number, or where a variable's row begins."""

    def form_of(self, node: Expression) -> Expression:
        """The clock stays, and so do exponents that have code of their own."""
        if isinstance(node, Number):
            return self._operand("number", node.value)
        if isinstance(node, Name):
            if node.name not in self._places and node.name != CLOCK:
                self._places[node.name] = self._operand("variable", VARIABLES + self._index[node.name] * LANES)
            return self._places.get(node.name, node)
        if is_step(node):  # with the clock on the right, it is bounded over a window like any other formula in time
            return Call(mirrored(node.function), (self.form_of(node.arguments[1]), Name(CLOCK)))
        if node.function == "^" and isinstance(power := node.arguments[1], Number) and math.isfinite(power.value):
            base = self.form_of(node.arguments[0])
            if power.value.is_integer() or power.value == 0.5:
                return call("^", base, power)
            return call("exp", call("*", self.form_of(power), call("ln", base)))
        return Call(node.function, tuple(map(self.form_of, node.arguments)))

    def rename(self, name: str, other: str) -> None:
        self._places[name] = Name(other)

    def _operand(self, kind: str, value: float) -> Name:
        self.operands.append(value)
        return Name(f"<{kind} {len(self.operands) - 1}>")


def operand_code(name: str) -> str | None:
    """The code that reads what `Abstraction` named so, from `operands` at `at`. None for any other name."""
    kind, _, position = name.removesuffix(">").partition(" ")
    codes = {"<number": "constant(operands, at + {})", "<variable": "constant(rows, int(operands[at + {}]) + lane)"}
    return codes[kind].format(position) if kind in codes else None


class Forms(Generic[Form]):
    """Numbers forms in the order in which they first come."""

    def __init__(self) -> None:
        self.numbers: dict[Form, int] = {}
        self.examples: list[str] = []

    def number(self, form: Form, example: str) -> int:
        if form not in self.numbers:
            self.numbers[form] = len(self.numbers)
            self.examples.append(example)
        return self.numbers[form]
