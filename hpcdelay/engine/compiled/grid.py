"""The watcher of ensembles: it copies each lane's state at given times, and changes nothing."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.memory import get, put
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
    if len(lanes.changes):
        _undo_changes(grid, lanes, lane)
    filled, points, width = get(grid.filled, lane), len(grid.times), grid.values.shape[2]
    next_time = get(grid.next_time, lane)
    while next_time - epoch < now:
        for variable in range(width):
            put(grid.values, (run * points + filled) * width + variable, get(grid.before, variable * LANES + lane))
        filled += 1
        next_time = get(grid.times, filled) if filled < points else math.inf
    put(grid.filled, lane, filled)
    put(grid.next_time, lane, next_time)
    return filled == points


@inlined
def remember(grid: Grid, lanes: Lanes) -> None:
    stepped = lanes.control[0]["stepped"]
    for row in range(0, 0 if len(lanes.changes) else len(grid.before), LANES):
        if stepped == LANES:  # a constant, so that the loop is unrolled
            for lane in range(0, LANES, WIDTH):
                store(grid.before, row + lane, load(lanes.rows, VARIABLES + row + lane))
        else:
            for lane in range(0, stepped, WIDTH):
                store(grid.before, row + lane, load(lanes.rows, VARIABLES + row + lane))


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
