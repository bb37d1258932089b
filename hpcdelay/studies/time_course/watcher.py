"""The watcher of a job's time courses: it records a run at each time, and then starts the next in the same lane."""

from typing import NamedTuple

from hpcdelay.engine.compiled.grid import Grid, record, remember
from hpcdelay.engine.compiled.refilling import Refills, is_spare, next_run, run_time, run_times
from hpcdelay.engine.compiled.stepping import LANES, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, bits, inlined, load, lowest_bit


class Courses(NamedTuple):
    refills: Refills
    grid: Grid
    """Its values have a row for each run of the round, and one more for spare runs."""


@inlined
def watch(courses: Courses, lanes: Lanes, step: int, holds: tuple[()]) -> int:
    refills, grid = courses.refills, courses.grid
    control = refills.control[0]
    passed = resting = control["resting"]
    for lane in range(0, LANES, WIDTH):
        passed |= bits(load(grid.next_time, lane) < run_times(refills, lanes, lane)) << lane
    while passed:
        lane = lowest_bit(passed)
        passed &= passed - 1
        if not is_spare(refills, lane):
            control["last_progress"] = step
        if resting >> lane & 1 or record(grid, lanes, lane, refills.runs[lane], 0.0, run_time(refills, lanes, lane)):
            next_run(refills, lanes, lane, step)
            grid.filled[lane], grid.next_time[lane] = 0, grid.times[0]
    remember(grid, lanes)
    return 0 if control["missing"] else WATCHER
