"""What every step does besides the model's own arithmetic: random numbers and clocks."""

import enum
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.numerics import log_series, reduce_for_log, uniform, xoshiro
from hpcdelay.engine.compiled.vectors import WIDTH, absolute, floor, inlined, load, lowest_bit, rarely, store

LANES = 32
ALL_LANES = 2**LANES - 1

# Where each row starts in `Lanes.rows`. The model's variables follow, from VARIABLES on.
# AHEAD is the model's own time less NOW. It equals EPOCH, unless a state was copied into the lane.
# ONE is 1 in the lanes that are stepped, and 0 in the others, which stand still.
NOW, EPOCH, EFFECT, AHEAD, BUSY, ONE, VARIABLES = range(0, 7 * LANES, LANES)

DRAWS = 8 * LANES
"""Waits and picks are drawn ahead, this many at a time, which keeps the streams in registers."""
PICK, _REDUCED, _HALVINGS, WAIT = range(0, 4 * (DRAWS + LANES), DRAWS + LANES)
"""Where they start in `Lanes.draws`. A vector may reach beyond the last."""

MAX_COUNT = 2.0**53

CLOCK_LIMIT = 2.0**16
"""A lane's time is EPOCH + NOW. NOW is kept below this, so it resolves 1e-11 however long the run."""

SUPPLY = 2**15
"""Delays are drawn ahead by numpy, up to this many at a time."""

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

CONTROL = np.dtype(
    [
        ("step", "i8"),
        ("stepped", "i8"),  # so many lanes are
        ("drawn", "i8"),  # so many waits and picks have been used
        ("changes", "i8"),  # the length of `Lanes.changes`
        ("active", "i8"),  # this and the next two have a bit for each lane. Lanes that are not active run on unobserved
        ("culprits", "i8"),
        ("renewed", "i8"),  # the lanes whose state was set from outside a step
        ("drops", "i8"),
        ("rejections", "i8"),  # the steps, over all lanes, in which thinning let nothing happen
        ("clock", "i8"),  # which variable is the model's time, or -1
        ("complaint", "i8"),  # these two explain BAD_ASSIGNMENT
        ("value", "f8"),
    ]
)

CHANGE = np.dtype([("former", "f8"), ("offset", "u4")], align=True)
"""A variable's value before it was changed, and its place counted from VARIABLES."""


class Lanes(NamedTuple):
    """The whole state of 32 replicas. Queue `channel * LANES + lane` holds the times at which completions are due.

    Its items lie from `head` to `tail`, and the slot after the last holds infinity. See `queues`.
    """

    control: NDArray[Any]
    rows: NDArray[np.float64]
    tracked: NDArray[np.float64]
    """A row for each formula that the watcher tracks."""
    streams: NDArray[np.uint64]
    draws: NDArray[np.float64]
    scratch: NDArray[np.float64]
    """Rows that one loop of a step leaves for the next."""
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
    cargo: NDArray[np.float64]
    """[queue, slot, what an item carries]. See the module `cargo`, also for the next two."""
    first_cargo: NDArray[np.float64]
    new_cargo: NDArray[np.float64]
    previous: NDArray[np.float64]
    """The species before this step, if paths are recorded and the row EFFECT cannot say what changed."""
    changes: NDArray[Any]
    """What the reactions and completions of this step changed, in order. Only the sparse stepper lists that."""


@rarely
def _draw_ahead(streams: NDArray[np.uint64], draws: NDArray[np.float64]) -> None:
    """From each lane's stream in turn: a uniform number made ready for its logarithm, and another."""
    for lane in range(0, LANES, WIDTH):
        a, b = load(streams, lane), load(streams, LANES + lane)
        c, d = load(streams, 2 * LANES + lane), load(streams, 3 * LANES + lane)
        for offset in range(0, DRAWS, LANES):
            first, a, b, c, d = xoshiro(a, b, c, d)
            reduced, halvings = reduce_for_log(uniform(first))
            store(draws, _REDUCED + offset + lane, reduced)
            store(draws, _HALVINGS + offset + lane, halvings)
            second, a, b, c, d = xoshiro(a, b, c, d)
            store(draws, PICK + offset + lane, uniform(second))
        store(streams, lane, a)
        store(streams, LANES + lane, b)
        store(streams, 2 * LANES + lane, c)
        store(streams, 3 * LANES + lane, d)


@inlined
def prepare_draws(streams: NDArray[np.uint64], draws: NDArray[np.float64], control: Any, stepped: int) -> int:
    """Give each lane that is stepped a unit exponential at WAIT. Returns where the picks begin, from PICK.

    A step counts them as used. The next one's are prepared early, so that the CPU has work while it mispredicts.
    """
    if control["drawn"] + stepped > DRAWS:
        _draw_ahead(streams, draws)
        control["drawn"] = 0
    drawn = control["drawn"]
    for lane in range(0, stepped, WIDTH):
        store(
            draws, WAIT + lane, log_series(load(draws, _REDUCED + drawn + lane), load(draws, _HALVINGS + drawn + lane))
        )
    return drawn


@inlined
def is_count(value: Any) -> Any:
    """Whole, but for rounding; not negative; and small enough to count on from."""
    whole = floor(value + 0.5)
    return (whole >= 0.0) & (whole < MAX_COUNT) & (absolute(value - whole) <= 1e-9 * (whole + 1.0))


@inlined
def complain(control: Any, lane: int, complaint: float, value: float) -> int:
    """Report a value that is not allowed, unless the lane is unobserved.

    The complaint's number is a float, since numba would compile this once for each integer.
    """
    if not control["active"] >> lane & 1:
        return 0
    control["culprits"], control["complaint"], control["value"] = 1 << lane, complaint, value
    return BAD_ASSIGNMENT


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
        lanes.rows[AHEAD + lane] += shift
        for queue in range(lane, len(lanes.soonest), LANES):
            lanes.soonest[queue] -= shift
            for slot in range(lanes.queues.shape[1]):  # spent slots too, which must stay in the past
                lanes.queues[queue, slot] -= shift
    return dead
