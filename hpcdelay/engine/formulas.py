"""Expression trees to lines of vector code. No text of the user's ever becomes code."""

import contextlib
import math
from collections.abc import Collection, Iterator, Mapping

from hpcdelay.model.clock import flows
from hpcdelay.model.draws import is_valid
from hpcdelay.model.expression import (
    COMPARISONS,
    DRAWS,
    Call,
    Expression,
    Name,
    Number,
    call,
    has_draw,
    is_condition,
    names,
)

MAX_UNROLLED_POWER = 1024
FUNCTIONS = {"abs": "absolute", "min": "lesser", "max": "greater"}
WAVES = {"sin": "sine", "cos": "cosine"}

_MAX_CHAIN = 16
_NEVER_NEGATIVE = ("abs", "sqrt", "exp")
_SIGN_KEEPING = ("+", "*", "/", "^", "min", "max", "floor", "ceil", "if")


class FormulaWriter:
    """Appends to `lines` whatever must be computed first, and returns the code for a formula's value.

    Numbers go to `constants`, which the kernel reads at run time, so a sweep compiles once.
    """

    def __init__(self, variables: Mapping[str, str]) -> None:
        self.variables = variables
        self.lines: list[str] = []
        self.constants: list[float] = []
        self._temporaries = 0
        self.known: dict[Expression, str] = {}
        """What has been computed already. The caller clears it when the variables change."""
        self._drawers = ""

    @contextlib.contextmanager
    def reading(self, further: Mapping[str, str], drawers: str = "") -> Iterator[None]:
        """Inside, formulas read `further` variables, and draw for the lanes in the mask `drawers`, not for one."""
        variables = self.variables
        self._drawers, self.variables = drawers, {**variables, **further}
        yield
        self._drawers, self.variables = "", variables

    def named(self, code: str) -> str:
        if code.isidentifier():
            return code
        self._temporaries += 1
        self.lines.append(f"term{self._temporaries} = {code}")
        return f"term{self._temporaries}"

    def condition(self, node: Expression) -> str:
        if not isinstance(node, Call) or not is_condition(node):
            return f"({self.value(node)} != 0.0)"
        if node.function in COMPARISONS:
            return "(" + f" {node.function} ".join(map(self.value, node.arguments)) + ")"
        parts = list(map(self.condition, node.arguments))
        if node.function == "not":
            return f"invert({parts[0]})"
        return self.chain(" & " if node.function == "and" else " | ", parts)

    def value(self, node: Expression) -> str:
        if isinstance(node, Name):
            return self.variables[node.name]
        if isinstance(node, Number):
            self.constants.append(node.value)
            return f"constant(constants, {len(self.constants) - 1})"
        if has_draw(node):  # each is made afresh
            return self.named(self._draw(node) if node.function in DRAWS else self._call(node))
        if node not in self.known:
            code = self._call(node)
            self.known[node] = self.named(code) if len(code) > 60 else code
        return self.known[node]

    def plus(self, code: str, term: Expression) -> str:
        """A sum, in one instruction with the term's last product."""
        if not (isinstance(term, Call) and term.function == "*"):
            return f"({code} + {self.value(term)})"
        *others, last = term.arguments
        return f"fma({self.value(call('*', *others))}, {self.value(last)}, {code})"

    def chain(self, operator: str, parts: list[str]) -> str:
        while len(parts) > _MAX_CHAIN:
            parts = [self.named(operator.join(parts[:_MAX_CHAIN])), *parts[_MAX_CHAIN:]]
        return f"({operator.join(parts)})"

    def _draw(self, node: Call) -> str:
        mean = node.arguments[0]
        if (
            self._drawers
            and node.function == "geometric"
            and isinstance(mean, Number)
            and is_valid("geometric", mean.value)
        ):
            scale = self.value(Number(1 / math.log1p(1 / mean.value) if mean.value else 0.0))
            return f"floor(exponentials(lanes.streams, lane, {self._drawers}) * {scale})"
        arguments = [self.named(self.value(part)) for part in node.arguments]
        if not self._drawers:
            return f"spread(draw_{node.function}(streams, lane, {', '.join(f'item({a}, 0)' for a in arguments)}))"
        result = self.named("spread(0.0)")
        drawn = (
            f"draw_{node.function}(lanes.streams, lane + place, {', '.join(f'item({a}, place)' for a in arguments)})"
        )
        self.lines += [
            f"drawers = bits({self._drawers})",
            "while drawers:",
            "    place = lowest_bit(drawers)",
            "    drawers &= drawers - 1",
            f"    {result} = with_item({result}, {drawn}, place)",
        ]
        return result

    def _call(self, node: Call) -> str:
        function, arguments = node.function, node.arguments
        if is_condition(node):
            return f"select({self.condition(node)}, 1.0, 0.0)"
        if function == "if":
            return f"select({self.condition(arguments[0])}, {', '.join(map(self.value, arguments[1:]))})"
        if function == "^":
            return self._power(*arguments)
        parts = list(map(self.value, arguments))
        if function in "+-*/":
            return self.chain(f" {function} ", parts)
        if function == "negate":
            return f"(0.0 - {parts[0]})"
        if function in WAVES and flows(node):
            return f"{WAVES[function]}({parts[0]})"
        if function not in ("min", "max"):
            return f"{FUNCTIONS.get(function, function)}({parts[0]})"
        result = self.named(parts[0])
        for part in parts[1:]:  # a NaN on either side must come through, to be reported
            result = self.named(f"select({result} != {result}, {result}, {FUNCTIONS[function]}({result}, {part}))")
        return result

    def _power(self, base: Expression, exponent: Expression) -> str:
        power = exponent.value if isinstance(exponent, Number) else math.nan
        if not math.isfinite(power) or (power.is_integer() and abs(power) > MAX_UNROLLED_POWER):
            return f"library_power({self.value(base)}, {self.value(exponent)})"
        return self.raised(self.value(base), power)

    def raised(self, base: str, power: float) -> str:
        if power == 0.5:
            return f"sqrt({base})"
        if not power.is_integer():
            return f"exp({self.value(Number(power))} * ln({base}))"
        if power == 0:
            return "spread(1.0)"
        result = factor = self.named(base)
        for bit in f"{int(abs(power)):b}"[1:]:
            result = self.named(f"{result} * {result}" + f" * {factor}" * int(bit))
        return result if power > 0 else f"(1.0 / {result})"


def simplified(node: Expression) -> Expression:
    """Without factors of 1 and terms that are 0 times a variable, and with each product's numbers joined."""
    if not isinstance(node, Call):
        return node
    parts = [simplified(part) for part in node.arguments]
    if node.function == "+":
        return call("+", *[part for part in parts if part != Number(0.0)] or [Number(0.0)])
    if node.function != "*":
        return Call(node.function, tuple(parts))
    number = math.prod(part.value for part in parts if isinstance(part, Number)) + 0.0
    others = [part for part in parts if not isinstance(part, Number)]
    if number == 0 and all(isinstance(part, Name) for part in others):
        return Number(0.0)
    return call("*", *([] if number == 1 and others else [Number(number)]), *others)


def _factors(node: Expression) -> list[Expression]:
    if isinstance(node, Call) and node.function == "*":
        return [factor for part in node.arguments for factor in _factors(part)]
    return _factors(node.arguments[0]) if isinstance(node, Call) and node.function == "/" else [node]


def _falling_factors(node: Expression, name: str) -> list[Expression]:
    """As many of X, X - 1, X - 2, ... as are factors of the formula."""
    factors, found = _factors(node), list[Expression]()
    while (wanted := call("-", Name(name), Number(float(len(found)))) if found else Name(name)) in factors:
        found.append(wanted)
    return found


def least_count(rate: Expression, name: str) -> int:
    """The form of the rate shows that it is 0 below this count."""
    return len(_falling_factors(rate, name))


def never_negative(node: Expression, counts: Collection[str]) -> bool:
    """True only if the formula's form shows it, given that `counts` are whole and not negative."""
    if isinstance(node, Number):
        return node.value >= 0
    if isinstance(node, Name):
        return node.name in counts
    if is_condition(node) or node.function in _NEVER_NEGATIVE:
        return True
    # X (X - 1) is not negative, though X - 1 may be.
    is_guarded = [
        node.function == "*" and any(part in _falling_factors(node, name) for name in names(part) if name in counts)
        for part in node.arguments
    ]
    parts = zip(node.arguments, is_guarded, strict=True)
    return node.function in _SIGN_KEEPING and all(guarded or never_negative(part, counts) for part, guarded in parts)
