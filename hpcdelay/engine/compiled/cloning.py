"""Copies a lane's whole state out, or a stored one in, while the other lanes run on."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.queues import ring_mask
from hpcdelay.engine.compiled.stepping import LANES, NOW, VARIABLES, Lanes
from hpcdelay.engine.compiled.vectors import inlined


class States(NamedTuple):
    """Whole states. Item i of a channel's queue is due `pending[first[state, channel] + i]` from now."""

    values: NDArray[np.float64]
    """[state, row of `Replicas.values`]"""
    first: NDArray[np.int64]
    sizes: NDArray[np.int64]
    pending: NDArray[np.float64]


@inlined
def copy_in(lanes: Lanes, lane: int, states: States, state: int) -> None:
    """The lane's clock and its stream run on. Its queues must have room: see `Replicas.place`."""
    for variable in range(states.values.shape[1]):
        lanes.rows[VARIABLES + variable * LANES + lane] = states.values[state, variable]
    for channel in range(states.sizes.shape[1]):
        queue, size = channel * LANES + lane, states.sizes[state, channel]
        slots, head = lanes.queues[queue], lanes.first_slot[queue]
        for slot in range(len(slots)):
            slots[slot] = -math.inf if slot < head else math.inf
        for i in range(size):
            slots[head + i] = lanes.rows[NOW + lane] + states.pending[states.first[state, channel] + i]
        lanes.head[queue], lanes.tail[queue], lanes.soonest[queue] = head, head + size, slots[head]


@inlined
def copy_out(lanes: Lanes, lane: int, states: States, state: int, used: int) -> int:
    """`used` items of `states.pending` are taken already. Returns how many are now."""
    mask = ring_mask(lanes)
    for variable in range(states.values.shape[1]):
        states.values[state, variable] = lanes.rows[VARIABLES + variable * LANES + lane]
    for channel in range(states.sizes.shape[1]):
        queue, first = channel * LANES + lane, used
        for slot in range(lanes.head[queue], lanes.tail[queue]):
            states.pending[used] = lanes.queues[queue, slot & mask] - lanes.rows[NOW + lane]
            used += 1
        states.first[state, channel], states.sizes[state, channel] = first, used - first
    return used
