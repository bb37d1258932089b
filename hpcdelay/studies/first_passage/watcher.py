"""The watcher of first passages: when a run ends, it logs it and starts the next in the same lane."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States, copy_in
from hpcdelay.engine.compiled.stepping import ALL_LANES, EPOCH, LANES, NOW, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, bits, inlined, load, lowest_bit
from hpcdelay.studies.first_passage.records import CENSORED, OPEN, STUCK

SPARE = -1
"""In place of a run's number, for a lane that only keeps busy."""

CONTROL = np.dtype(
    [
        *[(name, "i8") for name in ("started", "last_end", "wanted", "missing")],
        ("resting", "i8"),  # a bit for each lane
        ("until", "f8"),
    ]
)


class Passages(NamedTuple):
    control: NDArray[Any]
    """`missing` counts the runs below number `wanted` that have not ended."""
    log: NDArray[Any]
    """A row for each run of the round. One that starts in a target is filled in beforehand."""
    runs: NDArray[np.int64]
    """The number of the run in each lane."""
    starts: States
    """One for each run of the round, or one for all."""


@inlined
def _refill(passages: Passages, lanes: Lanes, lane: int, is_spare: int) -> None:
    control, log, run = passages.control[0], passages.log, SPARE
    while not is_spare and run == SPARE and control["started"] < len(log):
        if log[control["started"]]["target"] == OPEN:
            run = control["started"]
        control["started"] += 1
    passages.runs[lane] = run
    # Each run has a clock of its own, so that its time is not the difference of two large ones.
    lanes.rows[EPOCH + lane] = lanes.rows[NOW + lane] = 0.0
    copy_in(lanes, lane, passages.starts, max(0, min(run, len(passages.starts.values) - 1)))


@inlined
def _end(passages: Passages, step: int, lane: int, time: float, holds: Any) -> None:
    control, run = passages.control[0], passages.runs[lane]
    row, reached = passages.log[run], 0
    if time > control["until"]:
        row["time"] = math.inf if time == math.inf else control["until"]
        row["target"] = STUCK if time == math.inf else CENSORED
    else:
        for target in range(len(holds)):
            reached |= (holds[target] >> lane & 1) << target
        row["time"], row["target"], row["is_tie"] = time, lowest_bit(reached), reached & (reached - 1) != 0
    control["last_end"] = step
    control["missing"] -= run < control["wanted"]


@inlined
def watch(passages: Passages, lanes: Lanes, step: int, holds: Any) -> int:
    control, rows = passages.control[0], lanes.rows
    ended = control["resting"]
    for inside in holds:
        ended |= inside
    for lane in range(0, LANES, WIDTH):
        ended |= bits(load(rows, EPOCH + lane) + load(rows, NOW + lane) > control["until"]) << lane
    if not ended:
        return 0
    control["resting"] = 0
    while ended:
        lane = lowest_bit(ended)
        ended &= ended - 1
        time = rows[EPOCH + lane] + rows[NOW + lane]
        if passages.runs[lane] != SPARE:
            _end(passages, step, lane, time, holds)
        # The kernel returns to Python for an active lane that died in this step, so such a lane rests for one.
        has_died = int(time == math.inf and lanes.control[0]["active"] >> lane & 1 == 1)
        control["resting"] |= has_died << lane
        _refill(passages, lanes, lane, has_died)
    lanes.control[0]["active"] = ALL_LANES & ~control["resting"]
    return 0 if control["missing"] else WATCHER
