"""Expression trees: the only form in which a model's formulas are ever held."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, slots=True)
class Number:
    value: float


@dataclass(frozen=True, slots=True)
class Name:
    name: str


@dataclass(frozen=True, slots=True)
class Call:
    """An operator or a function. Those in `CHAINED` take two or more arguments."""

    function: str
    arguments: tuple["Expression", ...]


Expression = Number | Name | Call

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CHAINED = ("+", "*", "and", "or", "min", "max")
PRECEDENCE = {"or": 1, "and": 2, **dict.fromkeys(COMPARISONS, 3), "+": 4, "-": 4, "*": 5, "/": 5, "^": 7}
NEGATION_PRECEDENCE = 6
DRAWS = {"poisson": 1, "geometric": 1, "binomial": 2, "uniform": 2, "normal": 2, "lognormal": 2, "gamma": 2}
"""The functions that draw a random number, with how many arguments each takes."""

_OPERATIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "negate": np.negative,
    "<": np.less,
    "<=": np.less_equal,
    ">": np.greater,
    ">=": np.greater_equal,
    "==": np.equal,
    "!=": np.not_equal,
    "and": np.logical_and,
    "or": np.logical_or,
    "not": np.logical_not,
    "if": np.where,
    "min": np.minimum,
    "max": np.maximum,
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "ln": np.log,
    "log10": np.log10,
    "log2": np.log2,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
}


def call(function: str, *arguments: Expression) -> Expression:
    if function in CHAINED and len(arguments) == 1:
        return arguments[0]
    return Call(function, arguments)


def is_condition(expression: Expression) -> bool:
    return isinstance(expression, Call) and expression.function in (*COMPARISONS, "and", "or", "not")


def walk(expression: Expression) -> Iterator[Expression]:
    """Yield every node, parents first."""
    stack = [expression]
    while stack:
        node = stack.pop()
        yield node
        if isinstance(node, Call):
            stack.extend(reversed(node.arguments))


def has_draw(expression: Expression) -> bool:
    return any(isinstance(node, Call) and node.function in DRAWS for node in walk(expression))


def names(expression: Expression) -> set[str]:
    """The names whose values the expression reads. The reaction in `pending(NAME)` is not one."""
    if isinstance(expression, Name):
        return {expression.name}
    if isinstance(expression, Number) or expression.function == "pending":
        return set()
    return set().union(*map(names, expression.arguments))


def substitute(expression: Expression, replacements: Mapping[str, Expression]) -> Expression:
    """Replace names, and work out every part that has become constant."""
    if isinstance(expression, Name):
        return replacements.get(expression.name, expression)
    if isinstance(expression, Number) or expression.function == "pending":
        return expression
    result = Call(expression.function, tuple(substitute(part, replacements) for part in expression.arguments))
    if result.function in _OPERATIONS and all(isinstance(part, Number) for part in result.arguments):
        return Number(float(evaluate(result, {})))
    return result


def evaluate(expression: Expression, values: Mapping[str, Any]) -> Any:
    """Evaluate on numbers or arrays, with IEEE results rather than exceptions. True is 1, false is 0.

    `pending(NAME)` and `delay(X, 2)` are looked up in `values` under their text.
    """

    def value_of(node: Expression) -> Any:
        if isinstance(node, Number):
            return node.value
        if isinstance(node, Name) or node.function not in _OPERATIONS:
            return np.asarray(values[text(node)], dtype=float)
        operation, parts = _OPERATIONS[node.function], [value_of(part) for part in node.arguments]
        result = functools.reduce(operation, parts) if node.function in CHAINED else operation(*parts)
        return np.asarray(result, dtype=float)

    with np.errstate(all="ignore"):
        return value_of(expression)


def number_text(value: float) -> str:
    """The shortest text that reads back as the same number."""
    if math.isfinite(value) and value == int(value) and abs(value) < 1e15:
        return str(int(value))
    return repr(float(value))


def text(expression: Expression, context: int = 0) -> str:
    """Write an expression so that it parses back to the same tree."""
    if isinstance(expression, Name):
        return expression.name
    if isinstance(expression, Number):
        written = number_text(expression.value)
        return f"({written})" if expression.value < 0 and context > NEGATION_PRECEDENCE else written
    function, parts = expression.function, expression.arguments
    if function == "negate":
        level, written = NEGATION_PRECEDENCE, "-" + text(parts[0], NEGATION_PRECEDENCE)
    elif function in PRECEDENCE:
        level = PRECEDENCE[function]
        first = text(parts[0], level + (function == "^" or function in COMPARISONS))
        joint = "^" if function == "^" else f" {function} "
        written = joint.join([first, *(text(part, level + 1) for part in parts[1:])])
    else:
        return f"{function}({', '.join(map(text, parts))})"
    return f"({written})" if level < context else written


def margin(condition: Expression) -> Expression:
    """How deep a state lies inside a condition: positive inside, negative outside."""
    if not isinstance(condition, Call) or not is_condition(condition):
        return condition
    function, parts = condition.function, condition.arguments
    if function in ("and", "or"):
        return call("min" if function == "and" else "max", *map(margin, parts))
    if function == "not":
        return call("negate", margin(parts[0]))
    if function in ("<", "<="):
        return call("-", parts[1], parts[0])
    gap = call("-", *parts)
    return {"==": call("negate", call("abs", gap)), "!=": call("abs", gap)}.get(function, gap)
