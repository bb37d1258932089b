"""Formulas that draw random numbers: their samples, their means, and the chances of their outcomes."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.expression import DRAWS, Call, Expression, Name, Number, call, evaluate, has_draw, walk

MAX_MEAN = 2.0**53

DOMAINS = {
    "poisson": "a mean from 0 to 2^53",
    "geometric": "a mean from 0 to 2^53",
    "binomial": "a whole n from 0 to 2^53, and p from 0 to 1",
    "uniform": "a low that is not above its high",
    "normal": "an sd that is not negative",
    "lognormal": "a mean and an sd that are not negative",
    "gamma": "a mean and an sd that are not negative",
}
"""What each draw needs. With other arguments it gives NaN, which whoever uses the value reports."""

Values = NDArray[np.float64]


def is_valid(function: str, first: Any, second: Any = 0.0) -> Any:
    finite = np.isfinite(first) & np.isfinite(second)
    match function:
        case "poisson" | "geometric":
            return (first >= 0) & (first < MAX_MEAN)
        case "binomial":
            return (first >= 0) & (first < MAX_MEAN) & (first == np.floor(first)) & (second >= 0) & (second <= 1)
        case "uniform":
            return finite & (first <= second)
        case "normal":
            return finite & (second >= 0)
    return finite & (first >= 0) & (second >= 0)


def _drawn(generator: np.random.Generator, function: str, first: Values, second: Values) -> Any:
    match function:
        case "poisson":
            return generator.poisson(first)
        case "geometric":
            return generator.geometric(1 / (1 + first)) - 1
        case "binomial":
            return generator.binomial(first.astype(np.int64), second)
        case "uniform":
            return generator.uniform(first, second)
        case "normal":
            return generator.normal(first, second)
    is_spread = (first > 0) & (second > 0)
    squared_noise = (np.where(is_spread, second, 1.0) / np.where(is_spread, first, 1.0)) ** 2
    if function == "gamma":
        factor = generator.gamma(1 / squared_noise, squared_noise)
    else:
        factor = generator.lognormal(-np.log1p(squared_noise) / 2, np.sqrt(np.log1p(squared_noise)))
    return first * np.where(is_spread, factor, 1.0)


def replace_draws(formula: Expression, replacement: Callable[[Call], Expression]) -> Expression:
    """Each draw is replaced on its own, the innermost first."""
    if not isinstance(formula, Call) or not has_draw(formula):
        return formula
    node = Call(formula.function, tuple(replace_draws(part, replacement) for part in formula.arguments))
    return replacement(node) if node.function in DRAWS else node


def sample(formula: Expression, values: Mapping[str, Any], generator: np.random.Generator, size: int) -> Values:
    """Independent values of a formula. Each of `values` is a number, or has `size` items."""
    known = dict(values)

    def draw(node: Call) -> Expression:
        arguments = np.zeros((2, size))
        for row, part in zip(arguments, node.arguments, strict=False):
            row[:] = evaluate(part, known)
        valid, label = is_valid(node.function, *arguments), f"draw {len(known)}"
        known[label] = np.where(valid, _drawn(generator, node.function, *np.where(valid, arguments, 0.0)), np.nan)
        return Name(label)

    return np.broadcast_to(evaluate(replace_draws(formula, draw), known), size).astype(float)


def is_count(values: Any) -> Any:
    """Whole, but for rounding; not negative; and small enough to count on from."""
    with np.errstate(invalid="ignore"):
        whole = np.floor(values + 0.5)
        return (whole >= 0) & (whole < MAX_MEAN) & (np.abs(values - whole) <= 1e-9 * (whole + 1))


def advice(formula: Expression) -> str:
    """For a message on a formula whose value is not allowed: what its draws need."""
    functions = sorted({node.function for node in walk(formula) if isinstance(node, Call)} & DRAWS.keys())
    return "".join(f"; {function}() needs {DOMAINS[function]}" for function in functions)


def at_means(formula: Expression) -> Expression:
    """With each draw's mean in its place. That is the formula's own mean if `is_linear`."""

    def mean(node: Call) -> Expression:
        if node.function == "uniform":
            return call("/", call("+", *node.arguments), Number(2.0))
        return call("*", *node.arguments) if node.function == "binomial" else node.arguments[0]

    return replace_draws(formula, mean)


def is_linear(formula: Expression) -> bool:
    """In each of its draws, which are independent."""
    if not isinstance(formula, Call) or not has_draw(formula):
        return True
    function, parts = formula.function, formula.arguments
    if (function == "/" and has_draw(parts[1])) or (function == "if" and has_draw(parts[0])):
        return False
    return function in ("+", "-", "*", "/", "negate", "if", *DRAWS) and all(map(is_linear, parts))
