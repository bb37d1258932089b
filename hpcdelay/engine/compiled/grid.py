"""The watcher of ensembles: it copies each lane's state at given times, and changes nothing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, VARIABLES, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, bits, inlined, load, lowest_bit, store


class Grid(NamedTuple):
    times: NDArray[np.float64]
    filled: NDArray[np.int64]
    next_time: NDArray[np.float64]
    before: NDArray[np.float64]
    """The variables as they were before this step."""
    values: NDArray[np.float64]
    """[run, time, variable]"""


@inlined
def _undo_changes(grid: Grid, lanes: Lanes, lane: int) -> None:
    """To copy a large state at every step would cost more than the step."""
    for offset in range(lane, len(grid.before), LANES):
        grid.before[offset] = lanes.rows[VARIABLES + offset]
    for index in range(lanes.control[0]["changes"] - 1, -1, -1):
        if lanes.changes[index]["offset"] < len(grid.before):
            grid.before[lanes.changes[index]["offset"]] = lanes.changes[index]["former"]


@inlined
def record(grid: Grid, lanes: Lanes, lane: int, run: int, epoch: float, now: float) -> bool:
    """Fill in the times that a lane has passed. Returns whether that was the last.

    A time on the grid gets the state after everything that happens at that very time.
    """
    filled = grid.filled[lane]
    if len(lanes.changes):
        _undo_changes(grid, lanes, lane)
    while filled < len(grid.times) and grid.times[filled] - epoch < now:
        for variable in range(grid.values.shape[2]):
            grid.values[run, filled, variable] = grid.before[variable * LANES + lane]
        filled += 1
    grid.filled[lane] = filled
    grid.next_time[lane] = grid.times[filled] if filled < len(grid.times) else math.inf
    return filled == len(grid.times)


@inlined
def remember(grid: Grid, lanes: Lanes) -> None:
    for lane in range(0, 0 if len(lanes.changes) else lanes.control[0]["stepped"], WIDTH):
        for offset in range(lane, len(grid.before), LANES):
            store(grid.before, offset, load(lanes.rows, VARIABLES + offset))


@inlined
def watch(grid: Grid, lanes: Lanes, step: int, holds: tuple[()]) -> int:
    """Each lane makes one run."""
    rows, control, passed = lanes.rows, lanes.control[0], 0
    for lane in range(0, control["stepped"], WIDTH):
        passed |= bits(load(grid.next_time, lane) - load(rows, EPOCH + lane) < load(rows, NOW + lane)) << lane
    while passed:
        lane = lowest_bit(passed)
        passed &= passed - 1
        if record(grid, lanes, lane, lane, rows[EPOCH + lane], rows[NOW + lane]):
            control["active"] &= ~(1 << lane)
    remember(grid, lanes)
    return 0 if control["active"] else WATCHER
