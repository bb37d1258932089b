"""Random draws: those of the package `distrib`, and functions that an annotation marks as one."""

import re
from typing import Any

import libsbml

from hpcdelay.model.expression import Expression, Number, call
from hpcdelay.model.sbml.findings import UnsupportedError
from hpcdelay.model.sbml.functions import ONE, ZERO

DISTRIBUTIONS = (
    *("bernoulli", "binomial", "poisson"),
    *("cauchy", "chisquare", "exponential", "gamma", "laplace", "lognormal", "normal", "rayleigh", "uniform"),
)
BY_TYPE = {getattr(libsbml, f"AST_DISTRIB_FUNCTION_{name.upper()}"): name for name in DISTRIBUTIONS}

_TWO = Number(2.0)


def annotated_distribution(function: Any) -> str | None:
    """COPASI and iBioSim write a draw as a function that gives its mean, with the distribution's address beside it."""
    addresses = re.findall(r'<distribution\b(?: definition="([^"]*)")?', function.getAnnotationString())
    if not addresses:
        return None
    words = re.sub(r"truncated|distribution|\(.*|[^a-z]", "", addresses[0].rpartition("/")[2].lower())
    name = words.replace("squared", "square")
    if name not in DISTRIBUTIONS:
        raise UnsupportedError("a random draw from a distribution that is not known", function.getId())
    return name


def draw(distribution: str, parts: list[Expression]) -> Expression:
    """In terms of the draws of a model file, which take a mean and a deviation."""
    match distribution, parts:
        case ("normal" | "uniform" | "binomial", [_, _]) | ("poisson", [_]):
            return call(distribution, *parts)
        case "bernoulli", [chance]:
            return call("binomial", ONE, chance)
        case "exponential", [rate]:
            return _exponential(call("/", ONE, rate))
        case "gamma", [shape, scale]:
            return call("gamma", call("*", shape, scale), call("*", call("sqrt", shape), scale))
        case "chisquare", [degrees]:
            return call("gamma", degrees, call("sqrt", call("*", _TWO, degrees)))
        case "lognormal", [mean_of_log, sd_of_log]:
            return call("exp", call("normal", mean_of_log, sd_of_log))
        case "rayleigh", [scale]:
            return call("*", scale, call("sqrt", _exponential(_TWO)))
        case "laplace", [*location, scale] if len(location) < 2:
            return call("+", *location, call("*", scale, call("-", _exponential(ONE), _exponential(ONE))))
        case "cauchy", [*location, scale] if len(location) < 2:
            ratio = call("/", call("normal", ZERO, ONE), call("normal", ZERO, ONE))
            return call("+", *location, call("*", scale, ratio))
    raise UnsupportedError("a truncated random draw", f"{distribution} with {len(parts)} arguments")


def _exponential(mean: Expression) -> Expression:
    return call("gamma", mean, mean)
