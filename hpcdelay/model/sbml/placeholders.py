"""Some tools draw a birth as consuming a dummy species. Waiting for it would freeze the model, so it is held."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

from hpcdelay.model.sbml.components import Components

MAX_TOKEN_COUNT = 10
"""An unmarked species that starts above this is taken for a stock that is meant to run down."""

_MAX_MARKED_AMOUNT = 1e6
_EMPTY_SET = 291  # its SBO term
_PLACEHOLDER = re.compile(r"(?i)_*(empty_?(set)?|null|nothing|source|sink|src|waste|trash|dummy)_*\d*")


class _Flow(NamedTuple):
    """The species that stand more often on one side of a reaction than on the other."""

    consumed: set[str]
    made: set[str]


def find_placeholders(
    parts: Components,
    counts: Mapping[str, float],
    system_size: float,
    read_by_rates: Collection[str],
    read_otherwise: Collection[str],
) -> list[str]:
    """`counts` are the initial ones that are plain numbers."""
    reactions = list(parts.reactions.values())
    reactants = {item.getSpecies() for reaction in reactions for item in reaction.getListOfReactants()}
    products = {item.getSpecies() for reaction in reactions for item in reaction.getListOfProducts()}
    unread = {name for name in reactants & counts.keys() if name not in read_by_rates and not parts.is_held(name)}
    flows = [_flow(reaction) for reaction in reactions]

    def is_placeholder(name: str) -> bool:
        is_marked = _is_marked(parts.species[name])
        if counts[name] == 0 and (is_marked or name not in products | parts.assigned):
            return True
        if name in read_otherwise or name in parts.assigned or not any(name in flow.consumed for flow in flows):
            return False
        if is_marked:
            return counts[name] < _MAX_MARKED_AMOUNT * system_size
        return counts[name] <= MAX_TOKEN_COUNT and _is_source(name, flows, unread)

    return sorted(filter(is_placeholder, unread))


def _is_marked(species: Any) -> bool:
    is_named = _PLACEHOLDER.fullmatch(species.getId()) is not None
    return is_named or species.getSBOTerm() == _EMPTY_SET or ">DEGRADED<" in species.getAnnotationString()


def _flow(reaction: Any) -> _Flow:
    left = Counter(item.getSpecies() for item in reaction.getListOfReactants())
    right = Counter(item.getSpecies() for item in reaction.getListOfProducts())
    return _Flow(consumed=set(left - right), made=set(right - left))


def _is_source(name: str, flows: list[_Flow], unread: set[str]) -> bool:
    """Whether it always turns into something that counts, and comes back only from what it turned into."""
    if not all(flow.made - unread for flow in flows if name in flow.consumed):
        return False
    reached = {name}
    while further := {made for flow in flows if flow.consumed & reached for made in flow.made} - reached:
        reached |= further
    return all(flow.consumed and flow.consumed <= reached for flow in flows if name in flow.made)
