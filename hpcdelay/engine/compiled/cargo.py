"""Queues whose items carry numbers, such as the size of a burst; and the division of a queue.

`Lanes.cargo` has those numbers slot for slot. An item that is pushed takes them from `new_cargo`, and those of the
soonest item are kept in `first_cargo`, where vectors can load them. `width` is how many a channel carries.
"""

import math
from typing import Any

import numpy as np

from hpcdelay.engine.compiled.queues import pop_rings, push_rings, ring_mask
from hpcdelay.engine.compiled.sampling import COINS, coins, half_of, unit
from hpcdelay.engine.compiled.stepping import LANES, NOW, QUEUE_FULL, SUPPLY, SUPPLY_LOW, Lanes
from hpcdelay.engine.compiled.vectors import inlined, lowest_bit, rarely

_0, _1, _2 = np.uint64(0), np.uint64(1), np.uint64(2)


@inlined
def show_first(lanes: Lanes, queue: int, width: int) -> None:
    slot = lanes.head[queue] & ring_mask(lanes)
    for k in range(width):
        lanes.first_cargo[k, queue] = lanes.cargo[queue, slot, k]


@inlined
def _load(lanes: Lanes, queue: int, slot: Any, width: int) -> None:
    for k in range(width):
        lanes.cargo[queue, slot, k] = lanes.new_cargo[k, queue]


@inlined
def push_laden_rings(lanes: Lanes, first: int, chosen: int, width: int) -> int:
    stop = 0
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        _load(lanes, queue, lanes.tail[queue] & ring_mask(lanes), width)
        stop |= push_rings(lanes, queue, 1)
        show_first(lanes, queue, width)
    return stop


@inlined
def pop_laden_rings(lanes: Lanes, first: int, chosen: int, width: int) -> None:
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        pop_rings(lanes, queue, 1)
        show_first(lanes, queue, width)


@inlined
def _swap(heap: Any, cargo: Any, i: Any, j: Any, width: int) -> None:
    heap[i], heap[j] = heap[j], heap[i]
    for k in range(width):
        cargo[i, k], cargo[j, k] = cargo[j, k], cargo[i, k]


@rarely
def _settle(heap: Any, cargo: Any, slot: Any, size: Any, width: int) -> None:
    """Move the one item that is out of place in a heap, up or down."""
    while slot and heap[slot] < heap[(slot - _1) >> _1]:
        _swap(heap, cargo, slot, (slot - _1) >> _1, width)
        slot = (slot - _1) >> _1
    while _2 * slot + _1 < size:
        child = _2 * slot + _1
        child += np.uint64((child + _1 < size) & (heap[child + _1] < heap[child]))
        if heap[slot] <= heap[child]:
            break
        _swap(heap, cargo, slot, child, width)
        slot = child


@inlined
def insert(lanes: Lanes, queue: int, due: float, width: int) -> int:
    """Into a heap."""
    heap, size = lanes.queues[queue], lanes.tail[queue]
    heap[size] = due
    _load(lanes, queue, size, width)
    _settle(heap, lanes.cargo[queue], size, size + _1, np.int64(width))
    lanes.tail[queue], lanes.soonest[queue] = size + _1, heap[0]
    show_first(lanes, queue, width)
    return QUEUE_FULL if size + _2 > ring_mask(lanes) else 0


@inlined
def remove(lanes: Lanes, queue: int, slot: Any, width: int) -> None:
    """From a heap. What the item carried is left in the slot at `tail`."""
    heap, size = lanes.queues[queue], lanes.tail[queue] - _1
    _swap(heap, lanes.cargo[queue], np.uint64(slot), size, width)
    heap[size] = math.inf
    if slot < size:
        _settle(heap, lanes.cargo[queue], np.uint64(slot), size, np.int64(width))
    lanes.tail[queue], lanes.soonest[queue] = size, heap[0]
    show_first(lanes, queue, width)


@inlined
def clear(queues: Any, tail: Any, soonest: Any, queue: int) -> None:
    """Empty a heap."""
    tail[queue] = 0
    soonest[queue] = queues[queue, 0] = math.inf


@inlined
def supplied(lanes: Lanes, supply: int) -> tuple[float, int]:
    """The next number of a supply, and whether the supply has run low."""
    used = lanes.used[supply]
    lanes.used[supply] = used + _1
    return lanes.supplies[supply, used], SUPPLY_LOW if used + _1 > SUPPLY - LANES else 0


@inlined
def push_laden_heaps(lanes: Lanes, first: int, chosen: int, supply: int, width: int) -> int:
    stop = 0
    while chosen:
        lane = lowest_bit(chosen)
        chosen &= chosen - 1
        delay, low = supplied(lanes, supply)
        stop |= low | insert(lanes, first + lane, lanes.rows[NOW + lane] + delay, width)
    return stop


@inlined
def pop_laden_heaps(lanes: Lanes, first: int, chosen: int, width: int) -> None:
    while chosen:
        remove(lanes, first + lowest_bit(chosen), _0, width)
        chosen &= chosen - 1


@inlined
def cancel_laden(lanes: Lanes, first: int, chosen: int, width: int) -> None:
    """Remove one item, chosen at random, from each heap. What it carried is left in `new_cargo`."""
    while chosen:
        lane = lowest_bit(chosen)
        chosen &= chosen - 1
        queue = first + lane
        remove(lanes, queue, np.uint64(unit(lanes.streams, lane) * lanes.tail[queue]), width)
        for k in range(width):
            lanes.new_cargo[k, queue] = lanes.cargo[queue, lanes.tail[queue], k]


@inlined
def length(lanes: Lanes, queue: int) -> float:
    return float(lanes.tail[queue] - lanes.head[queue])


@inlined
def carried_total(lanes: Lanes, queue: int, k: int) -> float:
    total, mask = 0.0, ring_mask(lanes)
    for slot in range(lanes.head[queue], lanes.tail[queue]):
        total += lanes.cargo[queue, slot & mask, k]
    return total


@inlined
def halve(lanes: Lanes, queue: int, width: int) -> None:
    """Keep each unit of each size with chance 1/2, and drop the items that are left with nothing.

    Items that carry no size are kept or lost whole. The order is kept, so a heap must be sorted first.
    """
    slots, mask, lane = lanes.queues[queue], ring_mask(lanes), queue & (LANES - 1)
    end, tosses, left = lanes.head[queue], 0, 0
    for slot in range(lanes.head[queue], lanes.tail[queue]):
        slots[end & mask] = slots[slot & mask]
        is_kept = 0
        for k in range(width):
            kept = lanes.cargo[queue, end & mask, k] = half_of(lanes.streams, lane, lanes.cargo[queue, slot & mask, k])
            is_kept |= kept > 0
        if not width:
            if not left:
                tosses, left = coins(lanes.streams, lane), COINS
            is_kept, tosses, left = tosses & 1, tosses >> 1, left - 1
        end += np.uint64(is_kept)
    for slot in range(end, lanes.tail[queue]):
        slots[slot & mask] = math.inf
    lanes.tail[queue], lanes.soonest[queue] = end, slots[lanes.head[queue] & mask]
    show_first(lanes, queue, width)


@rarely
def sort_heap(heap: Any, cargo: Any, size: Any, width: int) -> None:
    """It is then still a heap, in the order that the other layouts have."""
    for last in range(np.int64(size) - 1, 0, -1):
        _swap(heap, cargo, _0, np.uint64(last), width)
        _settle(heap, cargo, _0, np.uint64(last), width)
    for slot in range(np.int64(size) // 2):
        _swap(heap, cargo, np.uint64(slot), size - np.uint64(slot + 1), width)
