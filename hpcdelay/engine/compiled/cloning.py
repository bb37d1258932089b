"""Copies a lane's whole state out, or a stored one in, while the other lanes run on."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cargo import show_first
from hpcdelay.engine.compiled.queues import ring_mask
from hpcdelay.engine.compiled.stepping import AHEAD, LANES, NOW, VARIABLES, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, inlined, load, store


class States(NamedTuple):
    """Whole states. Item i of a channel's queue is due `pending[first[state, channel] + i]` from now."""

    values: NDArray[np.float64]
    """[state, row of `Replicas.values`]"""
    first: NDArray[np.int64]
    sizes: NDArray[np.int64]
    pending: NDArray[np.float64]
    cargo: NDArray[np.float64]
    """[item of `pending`, what it carries]"""


@inlined
def copy_shifted(source: Any, start: Any, size: int, shift: float, target: Any, first: Any) -> None:
    """By vectors, of which the last may overlap the one before."""
    if size < WIDTH:
        for i in range(size):
            target[np.uint64(first + i)] = source[np.uint64(start + i)] + shift
        return
    for i in range(0, size - WIDTH, WIDTH):
        store(target, first + i, load(source, start + i) + shift)
    store(target, first + size - WIDTH, load(source, start + size - WIDTH) + shift)


@inlined
def copy_in(lanes: Lanes, lane: int, states: States, state: int) -> None:
    """The lane's clock and its stream run on, while the model's time is the state's.

    The lane's queues must have room: see `Replicas.place`.
    """
    for variable in range(states.values.shape[1]):
        lanes.rows[VARIABLES + variable * LANES + lane] = states.values[state, variable]
    for channel in range(states.sizes.shape[1]):
        queue, size = channel * LANES + lane, states.sizes[state, channel]
        slots, head = lanes.queues[queue], lanes.first_slot[queue]
        first, width = states.first[state, channel], states.cargo.shape[1]
        # Only a sorted run, whose head is never 0, reads past the slot after its last item.
        for slot in range(head + size + 1, np.int64(lanes.tail[queue]) if head else 0):
            slots[slot] = math.inf
        slots[head + size] = math.inf
        copy_shifted(states.pending, first, size, lanes.rows[NOW + lane], slots, head)
        for i in range(size if width else 0):
            for k in range(width):
                lanes.cargo[queue, head + i, k] = states.cargo[first + i, k]
        lanes.head[queue], lanes.tail[queue], lanes.soonest[queue] = head, head + size, slots[head]
        show_first(lanes, queue, width)
    lanes.control[0]["renewed"] |= 1 << lane
    clock = lanes.control[0]["clock"]
    if clock >= 0:
        lanes.rows[AHEAD + lane] = states.values[state, clock] - lanes.rows[NOW + lane]


@inlined
def copy_out(lanes: Lanes, lane: int, states: States, state: int, used: int) -> int:
    """`used` items of `states.pending` are taken already. Returns how many are now."""
    mask, width = np.int64(ring_mask(lanes)), states.cargo.shape[1]
    for variable in range(states.values.shape[1]):
        states.values[state, variable] = lanes.rows[VARIABLES + variable * LANES + lane]
    for channel in range(states.sizes.shape[1]):
        queue, slots, shift = channel * LANES + lane, lanes.queues[channel * LANES + lane], -lanes.rows[NOW + lane]
        head, size = np.int64(lanes.head[queue]) & mask, np.int64(lanes.tail[queue] - lanes.head[queue])
        unwrapped = min(size, mask + 1 - head)
        copy_shifted(slots, head, unwrapped, shift, states.pending, used)
        copy_shifted(slots, 0, size - unwrapped, shift, states.pending, used + unwrapped)
        for i in range(size if width else 0):
            for k in range(width):
                states.cargo[used + i, k] = lanes.cargo[queue, (head + i) & mask, k]
        states.first[state, channel], states.sizes[state, channel] = used, size
        used += int(size)
    return used
