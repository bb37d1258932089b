"""Gives a lane the next of a round's runs as soon as its own has ended. See `engine.rounds`."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States, copy_in
from hpcdelay.engine.compiled.memory import get
from hpcdelay.engine.compiled.stepping import EPOCH, NOW, Lanes
from hpcdelay.engine.compiled.vectors import inlined, load

CONTROL = np.dtype(
    [
        ("started", "i8"),
        ("last_progress", "i8"),  # a step
        ("resting", "i8"),  # a bit for each lane, which must get `next_run` after the next step
        ("wanted", "i8"),
        ("missing", "i8"),  # the runs below number `wanted` that have not ended
    ]
)

_LONGEST_COUNTED = 2.0**20


class Refills(NamedTuple):
    control: NDArray[Any]
    runs: NDArray[np.int64]
    """The number of the run in each lane. The round's size stands for a spare run, which only keeps the lane busy."""
    origins: NDArray[np.float64]
    """The whole number on each lane's clock at which its run began."""
    has_ended: NDArray[np.bool_]
    starts: States
    """One for each run, or one for all."""


@inlined
def run_time(refills: Refills, lanes: Lanes, lane: int) -> float:
    """Infinite if nothing more can happen."""
    return (get(lanes.rows, EPOCH + lane) - get(refills.origins, lane)) + get(lanes.rows, NOW + lane)


@inlined
def run_times(refills: Refills, lanes: Lanes, lane: int) -> Any:
    """The vector from `lane` on."""
    return (load(lanes.rows, EPOCH + lane) - load(refills.origins, lane)) + load(lanes.rows, NOW + lane)


@inlined
def is_spare(refills: Refills, lane: int) -> bool:
    return get(refills.runs, lane) == len(refills.has_ended)


@inlined
def next_run(refills: Refills, lanes: Lanes, lane: int, step: int) -> None:
    """End the lane's run, and start another."""
    control, rows, bit, size = refills.control[0], lanes.rows, 1 << lane, len(refills.has_ended)
    if not is_spare(refills, lane):
        refills.has_ended[refills.runs[lane]] = True
        control["missing"] -= refills.runs[lane] < control["wanted"]
        control["last_progress"] = step
    run, has_died = size, rows[NOW + lane] == math.inf
    if has_died and not control["resting"] & bit:
        # The kernel would return to Python for an active lane that died in this step, so it sits one step out.
        control["resting"] |= bit
        lanes.control[0]["active"] &= ~bit
    else:
        control["resting"] &= ~bit
        lanes.control[0]["active"] |= bit
        while run == size and control["started"] < size:
            run = size if refills.has_ended[control["started"]] else control["started"]
            control["started"] += 1
    # From a whole number, so that a run's times have the bits that they would have from 0.
    # A run that lasted for ages must not leave a clock so large that the next one's time is lost in rounding.
    rows[EPOCH + lane] = refills.origins[lane] + np.ceil(min(run_time(refills, lanes, lane), _LONGEST_COUNTED))
    rows[NOW + lane], refills.origins[lane], refills.runs[lane] = 0.0, rows[EPOCH + lane], run
    copy_in(lanes, lane, refills.starts, min(run, len(refills.starts.values) - 1))
