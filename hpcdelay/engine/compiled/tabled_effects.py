"""The sparse stepper's effects: tables of what each does to variables and queues, and the code that reads them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cargo import insert, length, pop_laden_rings, push_laden_rings, remove, supplied
from hpcdelay.engine.compiled.memory import get, prefetch, put
from hpcdelay.engine.compiled.queues import pop_heaps, push_heap, ring_mask
from hpcdelay.engine.compiled.sampling import unit
from hpcdelay.engine.compiled.stepping import LANES, NOW, VARIABLES, Lanes
from hpcdelay.engine.compiled.vectors import inlined

NONE = -1

TERM = np.dtype([("amount", "f8"), ("variable", "u4"), ("size", "u4")])
"""A variable changes by the amount, times one of `Effects.sizes`."""

EFFECT_ROW = np.dtype(
    [
        *[(name, "u4") for name in ("first_term", "last_term", "first_start", "last_start")],
        ("cancels", "i4"),  # a channel
        ("draws", "i2"),  # a form
        ("may_drop", "i2"),
        ("operands", "u4"),  # where those of that form begin
        ("complaint", "u4"),  # the number of the one about its first draw
    ]
)
CHANNEL = np.dtype(
    [
        ("supply", "i4"),  # NONE for a ring
        ("width", "u4"),
        ("carried", "u4"),  # where `Effects.lists` says which of its starter's sizes it carries
        *[(name, "u4") for name in ("first_term", "last_term")],  # what an item that leaves takes from the counters
    ]
)


class Effects(NamedTuple):
    table: NDArray[Any]
    terms: NDArray[Any]
    channels: NDArray[Any]
    lists: NDArray[np.uint32]
    """The channels that effects start, and the sizes that channels carry."""
    sizes: NDArray[np.float64]
    """1, and then what the present effect has drawn or carries."""
    chosen: NDArray[np.uint32]
    """A list of effect * LANES + lane, for this step."""


@inlined
def add_terms(lanes: Lanes, effects: Effects, lane: int, row: Any, logged: int) -> int:
    """Those of an effect or a channel. `logged` is the length of `Lanes.changes`; returns its new length."""
    for index in range(row["first_term"], row["last_term"]):
        term, change = get(effects.terms, index), get(lanes.changes, logged)
        offset = change["offset"] = term["variable"] * LANES + lane
        change["former"] = former = get(lanes.rows, VARIABLES + offset)
        put(lanes.rows, VARIABLES + offset, former + term["amount"] * effects.sizes[term["size"]])
        logged += 1
    return logged


@inlined
def is_dropped(lanes: Lanes, lane: int, effect: Any, first: int, last: int) -> bool:
    """If the changes from `first` to `last` took a count below zero, or there is nothing to cancel, undo them."""
    is_impossible = effect["cancels"] != NONE and length(lanes, effect["cancels"] * LANES + lane) == 0
    for index in range(first, last):
        is_impossible |= lanes.rows[VARIABLES + lanes.changes[index]["offset"]] < 0
    if is_impossible:
        for index in range(last - 1, first - 1, -1):
            lanes.rows[VARIABLES + lanes.changes[index]["offset"]] = lanes.changes[index]["former"]
        lanes.control[0]["drops"] += lanes.control[0]["active"] >> lane & 1
    return is_impossible


@inlined
def prefetch_queue(lanes: Lanes, ends: NDArray[np.uint64], queue: int) -> None:
    """`ends` are the heads or the tails."""
    prefetch(lanes.queues, queue * lanes.queues.shape[1] + np.int64(get(ends, queue) & ring_mask(lanes)) + 1)
    prefetch(lanes.soonest, queue)


@inlined
def load_cargo(lanes: Lanes, effects: Effects, lane: int, channel: int) -> None:
    row = effects.channels[channel]
    for k in range(row["width"]):
        lanes.new_cargo[k, channel * LANES + lane] = effects.sizes[effects.lists[row["carried"] + k]]


@inlined
def start(lanes: Lanes, effects: Effects, lane: int, channel: int) -> int:
    row, queue = effects.channels[channel], channel * LANES + lane
    if row["supply"] == NONE:
        return push_laden_rings(lanes, queue, 1, row["width"])
    delay, stop = supplied(lanes, row["supply"])
    due = lanes.rows[NOW + lane] + delay
    return stop | (insert(lanes, queue, due, row["width"]) if row["width"] else push_heap(lanes, queue, due))


@inlined
def take_out(lanes: Lanes, effects: Effects, lane: int, channel: int, at_random: bool, logged: int) -> int:
    """Remove the soonest item, or a random one, and leave what it carried in `sizes`. See `add_terms` for `logged`."""
    row, queue = effects.channels[channel], channel * LANES + lane
    if row["supply"] == NONE:
        for k in range(row["width"]):
            effects.sizes[1 + k] = lanes.first_cargo[k, queue]
        pop_laden_rings(lanes, queue, 1, row["width"])
    elif not (row["width"] or at_random):
        pop_heaps(lanes, queue, 1)
    else:
        slot = unit(lanes.streams, lane) * lanes.tail[queue] if at_random else 0.0
        remove(lanes, queue, np.uint64(slot), row["width"])
        for k in range(row["width"]):
            effects.sizes[1 + k] = lanes.cargo[queue, lanes.tail[queue], k]
    return add_terms(lanes, effects, lane, row, logged)
