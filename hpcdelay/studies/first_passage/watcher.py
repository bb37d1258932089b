"""The watcher of first passages: when a run ends, it logs it and starts the next in the same lane."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.refilling import Refills, is_spare, next_run, run_time, run_times
from hpcdelay.engine.compiled.stepping import LANES, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, bits, inlined, lowest_bit
from hpcdelay.studies.first_passage.records import CENSORED, STUCK  # stored codes, so they never change


class Passages(NamedTuple):
    refills: Refills
    until: NDArray[np.float64]
    """It is finite, so that a run in which nothing more can happen passes it."""
    log: NDArray[Any]
    """A row for each run of the round."""


@inlined
def _log(passages: Passages, lanes: Lanes, lane: int, holds: Any) -> None:
    row, time, reached = passages.log[passages.refills.runs[lane]], run_time(passages.refills, lanes, lane), 0
    if time == math.inf:
        row["time"], row["target"] = time, STUCK
    elif time > passages.until[0]:
        row["time"], row["target"] = passages.until[0], CENSORED
    else:
        for target in range(len(holds)):
            reached |= (holds[target] >> lane & 1) << target
        row["time"], row["target"], row["is_tie"] = time, lowest_bit(reached), reached & (reached - 1) != 0


@inlined
def watch(passages: Passages, lanes: Lanes, step: int, holds: Any) -> int:
    refills = passages.refills
    ended = refills.control[0]["resting"]
    for inside in holds:
        ended |= inside
    for lane in range(0, LANES, WIDTH):
        ended |= bits(run_times(refills, lanes, lane) > passages.until[0]) << lane
    while ended:
        lane = lowest_bit(ended)
        ended &= ended - 1
        if not is_spare(refills, lane):
            _log(passages, lanes, lane, holds)
        next_run(refills, lanes, lane, step)
    return 0 if refills.control[0]["missing"] else WATCHER
