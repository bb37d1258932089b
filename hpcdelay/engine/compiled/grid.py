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
def record(grid: Grid, lane: int, run: int, epoch: float, now: float) -> bool:
    """Fill in the times that a lane has passed. Returns whether that was the last.

    A time on the grid gets the state after everything that happens at that very time.
    """
    filled = grid.filled[lane]
    while filled < len(grid.times) and grid.times[filled] - epoch < now:
        for variable in range(grid.values.shape[2]):
            grid.values[run, filled, variable] = grid.before[variable * LANES + lane]
        filled += 1
    grid.filled[lane] = filled
    grid.next_time[lane] = grid.times[filled] if filled < len(grid.times) else math.inf
    return filled == len(grid.times)


@inlined
def remember(grid: Grid, lanes: Lanes) -> None:
    for offset in range(0, len(grid.before), WIDTH):
        store(grid.before, offset, load(lanes.rows, VARIABLES + offset))


@inlined
def watch(grid: Grid, lanes: Lanes, step: int, holds: tuple[()]) -> int:
    """Each lane makes one run."""
    rows, control, passed = lanes.rows, lanes.control[0], 0
    for lane in range(0, LANES, WIDTH):
        passed |= bits(load(grid.next_time, lane) - load(rows, EPOCH + lane) < load(rows, NOW + lane)) << lane
    while passed:
        lane = lowest_bit(passed)
        passed &= passed - 1
        if record(grid, lane, lane, rows[EPOCH + lane], rows[NOW + lane]):
            control["active"] &= ~(1 << lane)
    remember(grid, lanes)
    return 0 if control["active"] else WATCHER
