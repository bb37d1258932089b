"""What every step does besides the model's own arithmetic: random numbers and clocks."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.numerics import minus_log, uniform, xoshiro
from hpcdelay.engine.compiled.vectors import WIDTH, inlined, load, lowest_bit, rarely, store

LANES = 32
ALL_LANES = 2**LANES - 1

# Where each row starts in `Lanes.rows`. The model's variables follow, from VARIABLES on.
NOW, EPOCH, WAIT, PICK, EFFECT, VARIABLES = range(0, 6 * LANES, LANES)

CLOCK_LIMIT = 2.0**16
"""A lane's time is EPOCH + NOW. NOW is kept below this, so it resolves 1e-11 however long the run."""

SUPPLY = 8192
"""Delays are drawn ahead by numpy, this many at a time."""

PADDING = 8
"""Unused slots after each queue, which keep the queues out of one another's cache sets."""


class Stop(enum.IntFlag):
    """Why a kernel returned early. All but the first three ask only for service."""

    BAD_RATE = 1
    BAD_ASSIGNMENT = 2
    DIED_OUT = 4
    QUEUE_FULL = 8
    SUPPLY_LOW = 16
    WATCHER = 32


BAD_RATE, BAD_ASSIGNMENT, DIED_OUT, QUEUE_FULL, SUPPLY_LOW, WATCHER = map(int, Stop)

CONTROL = np.dtype([("step", "i8"), ("active", "i8"), ("culprits", "i8"), ("drops", "i8")])
"""`active` and `culprits` have a bit for each lane. Lanes that are not active run on unobserved."""


class Lanes(NamedTuple):
    """The whole state of 32 replicas. Queue `channel * LANES + lane` holds the times at which completions are due.

    Its items lie from `head` to `tail`, and the slot after the last holds infinity. See `queues`.
    """

    control: NDArray[Any]
    rows: NDArray[np.float64]
    tracked: NDArray[np.float64]
    """A row for each formula that the watcher tracks."""
    streams: NDArray[np.uint64]
    constants: NDArray[np.float64]
    queues: NDArray[np.float64]
    head: NDArray[np.uint64]
    tail: NDArray[np.uint64]
    first_slot: NDArray[np.int64]
    """Where `head` stands in a queue that is newly laid out."""
    soonest: NDArray[np.float64]
    fixed_delay: NDArray[np.float64]
    supplies: NDArray[np.float64]
    used: NDArray[np.uint64]


@inlined
def draw(lanes: Lanes) -> None:
    """Give each lane a unit exponential and a uniform number from its own stream."""
    streams, rows = lanes.streams, lanes.rows
    for lane in range(0, LANES, WIDTH):
        a, b = load(streams, lane), load(streams, LANES + lane)
        c, d = load(streams, 2 * LANES + lane), load(streams, 3 * LANES + lane)
        first, a, b, c, d = xoshiro(a, b, c, d)
        second, a, b, c, d = xoshiro(a, b, c, d)
        store(streams, lane, a)
        store(streams, LANES + lane, b)
        store(streams, 2 * LANES + lane, c)
        store(streams, 3 * LANES + lane, d)
        store(rows, WAIT + lane, minus_log(uniform(first)))
        store(rows, PICK + lane, uniform(second))


@rarely
def rewind_clocks(lanes: Lanes, late: int) -> int:
    """Move whole time units from NOW to EPOCH, which is exact. Returns the lanes where nothing can happen."""
    dead = 0
    while late:
        lane = lowest_bit(late)
        late &= late - 1
        shift = np.floor(lanes.rows[NOW + lane])
        if not shift < math.inf:
            dead |= 1 << lane
            continue
        lanes.rows[NOW + lane] -= shift
        lanes.rows[EPOCH + lane] += shift
        for queue in range(lane, len(lanes.soonest), LANES):
            lanes.soonest[queue] -= shift
            for slot in range(lanes.queues.shape[1]):  # spent slots too, which must stay in the past
                lanes.queues[queue, slot] -= shift
    return dead
