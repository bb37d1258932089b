"""Splits a net rate, forward less backward, into the two rates that a stochastic model needs."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

from hpcdelay.model.expression import Call, Expression, Number, call, names, walk
from hpcdelay.model.sbml.functions import ZERO, times

Halves = tuple[Expression, Expression]


class _Difference(NamedTuple):
    gain: Expression
    loss: Expression
    forward: Expression
    """The gain, with all that multiplies or divides the difference."""
    backward: Expression
    factors: tuple[Expression, ...] = ()
    """All that multiplies or divides it."""


def split_net_rate(law: Expression, reactants: Collection[str], products: Collection[str]) -> Halves | None:
    """None if the law has no backward part.

    Many files call every reaction reversible, and the difference in k A (A - 1) is not one of two directions.
    So a backward part must read a product; or, where nothing is made, no reactant.
    """
    made, spent = set(products) - set(reactants) or set(products), set(reactants) - set(products)
    found = [item for item in _differences(law) if _is_net(item, made, spent) or _has_backward_part(item, made, spent)]
    if len(found) > 1:
        found = [item for item in found if not _numerator_names(item.backward) & spent]
    return (found[0].forward, found[0].backward) if len(found) == 1 else _split_parts(law, made, spent)


def _is_net(difference: _Difference, made: set[str], spent: set[str]) -> bool:
    """Whether the difference itself sets reactants against products, and no factor can be negative.

    In (T - A) / (K + T - A) a factor can, and T - A is only the part of a pool that is left to convert.
    """
    if any(map(may_be_net, difference.factors)):
        return False
    if made:
        return bool(names(difference.loss) & made)
    counts_pairs = isinstance(difference.loss, Number)
    return bool(names(difference.gain) & spent) and not (counts_pairs or _numerator_names(difference.backward) & spent)


def _has_backward_part(difference: _Difference, made: set[str], spent: set[str]) -> bool:
    """Whether, with its factors, the part that is taken away reads like the opposite reaction."""
    forward, backward = names(difference.forward), names(difference.backward)
    if not made:
        return not backward & spent
    return bool((names(difference.loss) | _numerator_names(difference.backward)) & made) and forward != backward


def _split_parts(law: Expression, made: set[str], spent: set[str]) -> Halves | None:
    """A sum of net rates, or a choice between them, with whatever multiplies or divides it."""
    if len(found := [item for item in _differences(law) if _is_net(item, made, spent)]) == 1:
        return found[0].forward, found[0].backward
    if not isinstance(law, Call) or law.function not in ("+", "if", "*", "/"):
        return None
    parts, is_product = law.arguments, law.function in ("*", "/")
    places = {"if": range(1, 3), "/": range(1)}.get(law.function, range(len(parts)))
    if is_product and any(_differences(law)):  # it was judged above, with its factors
        return None
    split = {i: halves for i in places if (halves := _split_parts(parts[i], made, spent))}
    if not split or (is_product and sum(map(may_be_net, parts)) > 1):
        return None
    forward, backward = list(parts), list(parts)
    for i in split if is_product else places:
        forward[i], backward[i] = split.get(i, (parts[i], ZERO))
    return call(law.function, *forward), call(law.function, *backward)


def _numerator_names(node: Expression) -> set[str]:
    if isinstance(node, Call) and node.function in ("*", "/"):
        return set().union(*map(_numerator_names, node.arguments[: 1 if node.function == "/" else None]))
    return names(node)


def may_be_net(law: Expression) -> bool:
    """Whether it holds any difference but the A - 1 of counting pairs."""
    return any(
        isinstance(node, Call)
        and (node.function == "negate" or (node.function == "-" and not isinstance(node.arguments[1], Number)))
        for node in walk(law)
    )


def _differences(node: Expression) -> Iterator[_Difference]:
    """Each way to write the formula as one thing less another, without multiplying out."""
    if not isinstance(node, Call):
        return
    terms, parts = list(_terms(node, True)), node.arguments
    gains, losses = ([term for term, is_gain in terms if is_gain == wanted] for wanted in (True, False))
    if gains and losses:
        gain, loss = call("+", *gains), call("+", *losses)
        yield _Difference(gain, loss, forward=gain, backward=loss)
    elif len(terms) == len(losses) == 1:
        for found in _differences(losses[0]):
            yield found._replace(gain=found.loss, loss=found.gain, forward=found.backward, backward=found.forward)
    elif node.function == "/":
        for found in _differences(parts[0]):
            forward, backward = (call("/", half, parts[1]) for half in (found.forward, found.backward))
            yield found._replace(forward=forward, backward=backward, factors=(*found.factors, parts[1]))
    elif node.function == "*":
        for i, factor in enumerate(parts):
            before, after = parts[:i], parts[i + 1 :]
            for found in _differences(factor):
                forward, backward = (times(*before, half, *after) for half in (found.forward, found.backward))
                yield found._replace(forward=forward, backward=backward, factors=(*found.factors, *before, *after))


def _terms(node: Expression, is_gain: bool) -> Iterator[tuple[Expression, bool]]:
    if isinstance(node, Call) and node.function in ("+", "-", "negate"):
        for i, part in enumerate(node.arguments):
            yield from _terms(part, is_gain ^ (node.function == "negate" or (node.function == "-" and i == 1)))
    elif isinstance(node, Call) and node.function == "*" and (signs := list(map(_unsigned, node.arguments))):
        yield times(*(factor for factor, _ in signs)), is_gain ^ bool(sum(flips for _, flips in signs) % 2)
    else:
        yield node, is_gain


def _unsigned(node: Expression) -> tuple[Expression, bool]:
    if isinstance(node, Call) and node.function == "negate":
        return node.arguments[0], True
    if isinstance(node, Number) and node.value < 0:
        return Number(-node.value), True
    return node, False
