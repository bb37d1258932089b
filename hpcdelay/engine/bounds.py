"""Expression trees to code that bounds them over a stretch of time, by interval arithmetic."""

import functools
import math
from collections.abc import Collection, Mapping

from hpcdelay.engine.formulas import FUNCTIONS, MAX_UNROLLED_POWER, WAVES, FormulaWriter, never_negative
from hpcdelay.model.clock import TICK, flows
from hpcdelay.model.expression import Call, Expression, Name, Number, call, is_condition

_RISING = ("exp", "floor", "ceil")
_RISING_FROM_ZERO = ("sqrt", "ln", "log10", "log2")
_FOLDED = {"+": "add", "-": "subtract", "min": "minimum", "max": "maximum"}
_ORDERINGS = {"<": "less", "<=": "at_most", ">": "less", ">=": "at_most", "==": "equal", "!=": "equal"}


class BoundWriter:
    """The code takes the clock from the interval `span`, and its ticks from `ticks`."""

    def __init__(self, writer: FormulaWriter, counts: Collection[str], anchors: Mapping[Expression, str]) -> None:
        """`anchors` has, for some sines, the code of an angle and of the sine there, from which to bound them."""
        self.writer, self.counts, self.anchors = writer, counts, anchors
        self.interval = functools.cache(self._interval)

    def _apply(self, function: str, *arguments: str) -> str:
        return self.writer.named(f"intervals.{function}({', '.join(arguments)})")

    def _fold(self, function: str, parts: list[str]) -> str:
        return functools.reduce(functools.partial(self._apply, function), parts)

    def _pair(self, low: str, high: str) -> str:
        return self.writer.named(f"({low}, {high})")

    def truth(self, node: Expression) -> str:
        return self.interval(node if is_condition(node) else call("!=", node, Number(0.0)))

    def _interval(self, node: Expression) -> str:
        if not flows(node):
            value = self.writer.named(self.writer.value(node))
            return self._pair(value, value)
        if not isinstance(node, Call):
            return "ticks" if node == Name(TICK) else "span"
        if is_condition(node):
            return self._condition(node)
        function, arguments = node.function, node.arguments
        if function == "if":
            return self._apply("choose", self.truth(arguments[0]), *map(self.interval, arguments[1:]))
        if function == "*":
            product = self._fold("multiply", [self.interval(part) for part in arguments if flows(part)])
            steady = [part for part in arguments if not flows(part)]
            if not steady:
                return product
            factor = self.writer.named(self.writer.value(call("*", *steady)))
            if never_negative(call("*", *steady), self.counts):
                return self._pair(f"{factor} * {product}[0]", f"{factor} * {product}[1]")
            return self._apply("scale", product, factor)
        if function == "/" and not flows(arguments[1]):
            return self._apply("divide_by", self.interval(arguments[0]), self.writer.value(arguments[1]))
        if function == "^":
            return self._power(*arguments)
        parts = list(map(self.interval, arguments))
        if function in _FOLDED:
            return self._fold(_FOLDED[function], parts)
        if function in (*_RISING, *_RISING_FROM_ZERO):
            x = parts[0] if function in _RISING else self._apply("not_below_zero", parts[0])
            return self._pair(f"{function}({x}[0])", f"{function}({x}[1])")
        if node in self.anchors:
            return self._apply("near", parts[0], self.anchors[node])
        return self._apply({"/": "divide", "negate": "negate", **WAVES, **FUNCTIONS}[function], *parts)

    def _condition(self, node: Call) -> str:
        function = node.function
        if function in ("and", "or"):
            return self._fold("minimum" if function == "and" else "maximum", list(map(self.truth, node.arguments)))
        if function == "not":
            return self._apply("opposite", self.truth(node.arguments[0]))
        sides = node.arguments[::-1] if function[0] == ">" else node.arguments
        result = self._apply(_ORDERINGS[function], *map(self.interval, sides))
        return self._apply("opposite", result) if function == "!=" else result

    def _power(self, base: Expression, exponent: Expression) -> str:
        power = exponent.value if isinstance(exponent, Number) else math.nan
        if not math.isfinite(power) or (power.is_integer() and abs(power) > MAX_UNROLLED_POWER):
            return self._apply("power", self.interval(base), self.interval(exponent))
        if power < 0:
            return self._apply("divide", self.interval(Number(1.0)), self._power(base, Number(-power)))
        x = self.interval(base)
        if power % 2 != 1:
            x = self._apply("absolute" if power.is_integer() else "not_below_zero", x)
        return self._pair(self.writer.raised(f"{x}[0]", power), self.writer.raised(f"{x}[1]", power))
