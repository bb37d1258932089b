"""Queues of pending completions, in three layouts.

- A ring, where completions end in the order in which they began.
- A sorted run, for other delays. Vectors make the insertion cheap, and it is popped as a ring is.
- A binary heap, where queues are long or completions can be cancelled.

Bit i of `chosen` stands for queue `first + i`, so one loop can serve two channels. A loop over set bits
costs one mispredicted branch, however many lanes it visits.
"""

import math
from typing import Any

import numpy as np

from hpcdelay.engine.compiled.stepping import LANES, NOW, PADDING, QUEUE_FULL, SUPPLY, SUPPLY_LOW, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, greater, inlined, lesser, load, lowest_bit, spread, store

WINDOW = 32
MARGIN = WINDOW + 8
"""A sorted run starts this far in, after slots that lie in the past, so a window may reach beyond its head."""

_1, _2 = np.uint64(1), np.uint64(2)  # unsigned indices need no test for wrapping around


@inlined
def ring_mask(lanes: Lanes) -> Any:
    return np.uint64(lanes.queues.shape[1] - PADDING - 1)


@inlined
def push_rings(lanes: Lanes, first: int, chosen: int) -> int:
    mask, sizes = ring_mask(lanes), np.uint64(0)
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        ring, head, tail = lanes.queues[queue], lanes.head[queue], lanes.tail[queue]
        ring[tail & mask] = due = lanes.rows[NOW + (queue & (LANES - 1))] + lanes.fixed_delay[queue]
        ring[(tail + _1) & mask] = math.inf
        lanes.tail[queue] = tail + _1
        lanes.soonest[queue] = min(lanes.soonest[queue], due)
        sizes |= tail + _2 - head
    return QUEUE_FULL if sizes > mask else 0


@inlined
def pop_rings(lanes: Lanes, first: int, chosen: int) -> None:
    mask = ring_mask(lanes)
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        head = lanes.head[queue] + _1
        lanes.head[queue] = head
        lanes.soonest[queue] = lanes.queues[queue, head & mask]


@inlined
def _move_to_front(lanes: Lanes, queue: int) -> int:
    run, head, size = lanes.queues[queue], lanes.head[queue], lanes.tail[queue] - lanes.head[queue]
    for slot in range(np.uint64(MARGIN), np.uint64(len(run))):
        offset = slot - np.uint64(MARGIN)
        run[slot] = run[head + offset] if offset < size else math.inf
    lanes.head[queue], lanes.tail[queue] = MARGIN, np.uint64(MARGIN) + size
    return QUEUE_FULL if _2 * (size + np.uint64(MARGIN)) > ring_mask(lanes) else 0


@inlined
def push_sorted(lanes: Lanes, first: int, chosen: int, supply: int) -> int:
    """Each slot takes the median of itself, the slot before and the new time. That inserts with no search."""
    used, stop = lanes.used[supply], 0
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        run, tail = lanes.queues[queue], lanes.tail[queue]
        due = lanes.rows[NOW + (queue & (LANES - 1))] + lanes.supplies[supply, used]
        used += _1
        lanes.tail[queue] = tail + _1
        lanes.soonest[queue] = min(lanes.soonest[queue], due)
        top = np.int64(tail) | (WIDTH - 1)
        while True:
            for below in range(WIDTH - 1, WINDOW, WIDTH):
                start = top - below
                store(run, start, lesser(load(run, start), greater(load(run, start - 1), spread(due))))
            top -= WINDOW
            if run[np.uint64(top)] <= due:
                break
        if tail + _1 == ring_mask(lanes):
            stop |= _move_to_front(lanes, queue)
    lanes.used[supply] = used
    return stop | (SUPPLY_LOW if used > SUPPLY - LANES else 0)


@inlined
def _sift_up(heap: Any, hole: Any, due: float) -> None:
    while hole:
        parent = (hole - _1) >> _1
        if heap[parent] <= due:
            break
        heap[hole] = heap[parent]
        hole = parent
    heap[hole] = due


@inlined
def _remove(lanes: Lanes, queue: int, hole: Any) -> None:
    """Sink the hole to a leaf, which needs no unpredictable branch, then fill it with the last item."""
    heap, size = lanes.queues[queue], lanes.tail[queue] - _1
    last, heap[size] = heap[size], math.inf
    lanes.tail[queue] = size
    if hole < size:
        child = _2 * hole + _1
        while child < size:
            child += np.uint64(heap[child + _1] < heap[child])
            heap[hole] = heap[child]
            hole, child = child, _2 * child + _1
        _sift_up(heap, hole, last)
    lanes.soonest[queue] = heap[0]


@inlined
def push_heap(lanes: Lanes, queue: int, due: float) -> int:
    heap, size = lanes.queues[queue], lanes.tail[queue]
    _sift_up(heap, size, due)
    lanes.tail[queue], lanes.soonest[queue] = size + _1, heap[0]
    return QUEUE_FULL if size + _2 > ring_mask(lanes) else 0


@inlined
def push_heaps(lanes: Lanes, first: int, chosen: int, supply: int) -> int:
    used, stop = lanes.used[supply], 0
    while chosen:
        lane = lowest_bit(chosen)
        chosen &= chosen - 1
        stop |= push_heap(lanes, first + lane, lanes.rows[NOW + lane] + lanes.supplies[supply, used])
        used += _1
    lanes.used[supply] = used
    return stop | (SUPPLY_LOW if used > SUPPLY - LANES else 0)


@inlined
def pop_heaps(lanes: Lanes, first: int, chosen: int) -> None:
    while chosen:
        _remove(lanes, first + lowest_bit(chosen), np.uint64(0))
        chosen &= chosen - 1


@inlined
def cancel_in_heaps(lanes: Lanes, first: int, chosen: int, supply: int) -> int:
    """Remove one completion, chosen at random, from each queue."""
    while chosen:
        queue = first + lowest_bit(chosen)
        chosen &= chosen - 1
        _remove(lanes, queue, np.uint64(lanes.supplies[supply, lanes.used[supply]] * lanes.tail[queue]))
        lanes.used[supply] += _1
    return SUPPLY_LOW if lanes.used[supply] > SUPPLY - LANES else 0
