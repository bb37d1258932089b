"""MathML's functions in terms of ours."""

import math
from collections.abc import Callable

from hpcdelay.model.expression import Call, Expression, Name, Number, call, is_condition, substitute
from hpcdelay.model.parser import parse_expression
from hpcdelay.model.sbml.findings import UnsupportedError

ZERO, ONE = Number(0.0), Number(1.0)
UNDEFINED = Call("/", (ZERO, ZERO))
INFINITY = Call("/", (ONE, ZERO))

_TRUNCATED_RATIO = "if(x / y < 0, ceil(x / y), floor(x / y))"
_FORMULAS = {
    **{name: f"{name}(x)" for name in ("abs", "exp", "ln", "floor", "sin", "cos", "not")},
    "ceiling": "ceil(x)",
    "power": "x^y",
    "divide": "x / y",
    "delay": "delay(x, y)",
    "root": "y^(1 / x)",
    "quotient": _TRUNCATED_RATIO,
    "rem": f"x - y * {_TRUNCATED_RATIO}",
    "implies": "not(x) or y",
    "tan": "sin(x) / cos(x)",
    "sec": "1 / cos(x)",
    "csc": "1 / sin(x)",
    "cot": "cos(x) / sin(x)",
    "sinh": "(exp(x) - exp(-x)) / 2",
    "cosh": "(exp(x) + exp(-x)) / 2",
    "tanh": "1 - 2 / (exp(2 * x) + 1)",
    "sech": "2 / (exp(x) + exp(-x))",
    "csch": "2 / (exp(x) - exp(-x))",
    "coth": "1 + 2 / (exp(2 * x) - 1)",
    "arcsinh": "if(x < 0, -1, 1) * ln(abs(x) + sqrt(x^2 + 1))",
    "arccosh": "ln(x + sqrt(x^2 - 1))",
    "arctanh": "ln((1 + x) / (1 - x)) / 2",
    "arcsech": "ln((1 + sqrt(1 - x^2)) / x)",
    "arccsch": "if(x < 0, -1, 1) * ln(1 / abs(x) + sqrt(1 / x^2 + 1))",
    "arccoth": "ln((x + 1) / (x - 1)) / 2",
}
_TEMPLATES = {name: parse_expression(formula) for name, formula in _FORMULAS.items()}
_BINARY = ("power", "divide", "delay", "root", "quotient", "rem", "implies")

# Our formulas cannot express these, so they are worked out here, which needs a number.
_OF_NUMBERS: dict[str, Callable[[float], float]] = {
    "arcsin": math.asin,
    "arccos": math.acos,
    "arctan": math.atan,
    "arcsec": lambda x: math.acos(1 / x),
    "arccsc": lambda x: math.asin(1 / x),
    "arccot": lambda x: math.atan(1 / x) if x else math.pi / 2,
    "factorial": lambda x: math.gamma(x + 1) if x.is_integer() else math.nan,
}
NAMES = (*_FORMULAS, *_OF_NUMBERS)


def times(*factors: Expression) -> Expression:
    return call("*", *[factor for factor in factors if factor != ONE] or [ONE])


def over(numerator: Expression, denominator: Expression) -> Expression:
    return numerator if denominator == ONE else call("/", numerator, denominator)


def as_condition(node: Expression) -> Expression:
    return node if is_condition(node) else call("!=", node, ZERO)


def rounded(count: Expression) -> Expression:
    return call("floor", call("+", count, Number(0.5)))


def number(value: float) -> Expression:
    """A formula has no word for what is not finite, so that is written as a division by 0."""
    if math.isfinite(value):
        return Number(value)
    return UNDEFINED if math.isnan(value) else INFINITY if value > 0 else call("negate", INFINITY)


def arity(function: str) -> int:
    return 2 if function in _BINARY else 1


def applied(function: str, parts: list[Expression]) -> Expression:
    if function in _TEMPLATES:
        return _filled(_TEMPLATES[function], dict(zip("xy", parts, strict=False)))
    argument = substitute(parts[0], {})
    if not isinstance(argument, Number):
        raise UnsupportedError(f"{function} of anything but a number")
    try:
        return number(_OF_NUMBERS[function](argument.value))
    except (ValueError, ArithmeticError):
        return UNDEFINED


def _filled(template: Expression, arguments: dict[str, Expression]) -> Expression:
    if isinstance(template, Call):
        return Call(template.function, tuple(_filled(part, arguments) for part in template.arguments))
    return arguments[template.name] if isinstance(template, Name) else template
