"""Every way in which a reaction's draws can come out, with its chance; and the means that follow."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.draws import DOMAINS, Values, at_means, is_linear, is_valid, replace_draws
from hpcdelay.model.expression import Call, Expression, Name, evaluate, names, text
from hpcdelay.model.point import Point

TAIL = 1e-18
"""The chance of the outcomes that are left out of a draw, at most."""

MAX_OUTCOMES = 20_000_000

Draws = Sequence[tuple[str, Expression]]


class Outcomes(NamedTuple):
    case: NDArray[np.intp]
    """Which of the given states each belongs to."""
    chance: Values
    values: dict[str, Values]


def reads_state(draws: Draws) -> bool:
    return any(names(formula) - dict(draws).keys() for _, formula in draws)


def _support(function: str, first: Values, second: Values) -> tuple[Values, Values]:
    """The least and the greatest outcome that matter. For Poisson and binomial laws it is Bernstein's inequality."""
    if function == "geometric":
        with np.errstate(divide="ignore"):
            return 0 * first, np.floor(-np.log(TAIL) / np.log1p(1 / first))
    mean = first * second if function == "binomial" else first
    reach = np.where(mean > 0, 9.2 * np.sqrt(mean) + 29, 0)
    return np.maximum(np.floor(mean - reach), 0), np.minimum(
        np.ceil(mean + reach), first if function == "binomial" else np.inf
    )


def _chances(function: str, counts: Values, first: Values, second: Values) -> Any:
    from scipy import stats

    if function == "geometric":
        return (first / (1 + first)) ** counts / (1 + first)
    return stats.binom.pmf(counts, first, second) if function == "binomial" else stats.poisson.pmf(counts, first)


def outcomes(point: Point, draws: Draws, states: Mapping[str, Any], cases: int = 1) -> Outcomes:
    """Each of `states` is a number, or has `cases` items."""
    read = set().union(*(names(formula) for _, formula in draws)) & states.keys()
    found = Outcomes(np.arange(cases), np.ones(cases), {name: np.broadcast_to(states[name], cases) for name in read})

    def branch(node: Call) -> Expression:
        nonlocal found
        if node.function not in ("poisson", "geometric", "binomial"):
            point.fail(f"the outcomes of {node.function}() cannot be listed; use poisson, geometric or binomial")
        arguments = np.zeros((2, len(found.case)))
        for row, part in zip(arguments, node.arguments, strict=False):
            row[:] = evaluate(part, found.values)
        if not is_valid(node.function, *arguments).all():
            point.fail(f"{text(node)} cannot always be drawn: it needs {DOMAINS[node.function]}")
        low, high = _support(node.function, *arguments)
        if (high - low + 1).sum() > MAX_OUTCOMES:
            point.fail(f"{text(node)} has more than {MAX_OUTCOMES:,} outcomes to list; simulate it instead")
        parent = np.repeat(np.arange(len(low)), (high - low + 1).astype(int))
        counts, label = (
            low[parent] + np.arange(len(parent)) - np.searchsorted(parent, parent),
            f"draw {len(found.values)}",
        )
        chance = found.chance[parent] * _chances(node.function, counts, *arguments[:, parent])
        values = {name: column[parent] for name, column in found.values.items()} | {label: counts}
        found = Outcomes(found.case[parent], chance, values)
        return Name(label)

    for name, formula in draws:
        listed = replace_draws(formula, branch)
        found.values[name] = np.broadcast_to(evaluate(listed, found.values), len(found.case))
    possible = found.chance > 0
    return Outcomes(
        found.case[possible], found.chance[possible], {name: found.values[name][possible] for name, _ in draws}
    )


def means(point: Point, draws: Draws) -> dict[str, float]:
    """Of draws that read only parameters and one another."""
    draws = [(name, point.resolve(formula)) for name, formula in draws]
    earlier = dict(draws).keys()
    if all(is_linear(formula) and not names(formula) & earlier for _, formula in draws):
        return {name: point.number(at_means(formula)) for name, formula in draws}
    found = outcomes(point, draws, {})
    return {name: float(found.chance @ values) for name, values in found.values.items()}
