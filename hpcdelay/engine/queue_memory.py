"""Takes the queues out of the lanes' memory as lists, and lays them out anew. `compiled.queues` has the layouts."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.queues import MARGIN
from hpcdelay.engine.compiled.stepping import PADDING, Lanes

Reals = NDArray[np.float64]

_LEAST_CAPACITY = 16


def items_in(lanes: Lanes, slots: Reals) -> list[Reals]:
    """`slots` are the lanes' queues, or their cargo."""
    mask = lanes.queues.shape[1] - PADDING - 1
    ends = zip(lanes.head.tolist(), lanes.tail.tolist(), strict=True)
    return [queue[np.arange(*span) & mask] for queue, span in zip(slots, ends, strict=True)]


def capacity_for(lanes: Lanes, longest: int, has_sorted_runs: bool) -> int:
    """Of every queue. It never shrinks, so that a restart need not grow it again."""
    needed = 2 * (longest + MARGIN) if has_sorted_runs else longest + 1
    return max(_LEAST_CAPACITY, lanes.queues.shape[1] - PADDING, 1 << needed.bit_length())


def with_queues(
    lanes: Lanes, contents: list[Reals], cargo: Sequence[Reals], is_sorted: NDArray[np.bool_], capacity: int
) -> Lanes:
    queues, heads = aligned(len(contents), capacity + PADDING, fill=math.inf), MARGIN * is_sorted.astype(int)
    for queue, head, content in zip(queues, heads, contents, strict=True):
        queue[:head], queue[head : head + len(content)] = -math.inf, content
    slots = np.zeros((*queues.shape, lanes.cargo.shape[2]))
    for queue, head, items in zip(slots, heads, cargo, strict=False):
        queue[head : head + len(items)] = items
    firsts = np.arange(len(heads)), heads
    lanes.head[:] = lanes.first_slot[:] = heads
    lanes.tail[:] = heads + np.array(list(map(len, contents)), int)
    lanes.soonest[:], lanes.first_cargo[:] = queues[firsts], slots[firsts].T
    return lanes._replace(queues=queues, cargo=slots)
