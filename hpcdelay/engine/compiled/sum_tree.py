"""For each lane, a tree of partial sums over the rates, with eight children to a node: one cache line.

Node 1 is the root, and the children of node n are 8 n to 8 n + 7. Reaction i is `first_leaf + i`. A node is always
summed afresh from its children, so the sums cannot drift, and they depend on the present rates alone.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.memory import count_up_to, get, prefetch, put
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.compiled.vectors import inlined

CHILDREN = 8


class SumTree(NamedTuple):
    sums: NDArray[np.float64]
    """[lane, node]"""
    before: NDArray[np.float64]
    """[lane, node]: the sum of its earlier siblings."""
    totals: NDArray[np.float64]
    is_outdated: NDArray[np.uint8]
    """[node * LANES + lane]"""
    outdated: NDArray[np.uint32]
    """A list of those places."""
    picks: NDArray[np.float64]
    found: NDArray[np.uint32]
    first_leaf: int


@inlined
def set_node(tree: SumTree, lane: int, node: int, value: float, listed: int) -> int:
    """`listed` is the length of `outdated`. Returns its new length."""
    place = (node >> 3) * LANES + lane
    put(tree.sums, lane * tree.sums.shape[1] + node, value)
    prefetch(tree.before, lane * tree.sums.shape[1] + node)
    put(tree.outdated, listed, place)
    listed += 1 - get(tree.is_outdated, place)
    put(tree.is_outdated, place, 1)
    return listed


@inlined
def add_up(tree: SumTree, listed: int) -> int:
    """Bring the outdated nodes up to date, level by level. Returns a bit for each total that has become infinite."""
    done = unbounded = 0
    while done < listed:
        place = get(tree.outdated, done)
        put(tree.is_outdated, place, 0)
        done, lane, node, total = done + 1, place & (LANES - 1), place >> 5, 0.0
        first = lane * tree.sums.shape[1] + CHILDREN * node
        for child in range(CHILDREN):
            put(tree.before, first + child, total)
            total += get(tree.sums, first + child)
        if node > 1:
            listed = set_node(tree, lane, node, total, listed)
        else:
            tree.totals[lane] = total
            unbounded |= (total == math.inf) << lane
    return unbounded


@inlined
def search(tree: SumTree, stepped: int) -> None:
    """Leaves in `found` the leaf that each pick falls in, and in `picks` how far in. That may be beyond its end.

    The lanes take turns on each level, so that one's wait for memory is the others' time to work.
    """
    for lane in range(stepped):
        tree.found[lane] = 1
    level = 1
    while level < tree.first_leaf:
        level *= CHILDREN
        for lane in range(stepped):
            root, first, pick = lane * tree.sums.shape[1], CHILDREN * tree.found[lane], tree.picks[lane]
            node = first + ((count_up_to(tree.before, root + first, pick) - 1) & (CHILDREN - 1))
            tree.found[lane], tree.picks[lane] = node, pick - get(tree.before, root + node)
            if level < tree.first_leaf:
                prefetch(tree.before, root + CHILDREN * node)
