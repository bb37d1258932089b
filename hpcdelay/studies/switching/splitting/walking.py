"""Samples a well's core with plain trajectories, its walkers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.switching.splitting.compiling import loop, plain
from hpcdelay.studies.switching.splitting.importance import LEARNED, Importance, Matrix, cell_at, locate
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.pools import Pool
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.watcher import TIME_HOME
from hpcdelay.studies.switching.splitting.wells import OUTSIDE, Cores, Well, core_of

_RELAXATIONS_IN_A_WALK = 5
_LEAST_WALK = 32


class Walk(NamedTuple):
    starts: Particles
    """The walkers' visits to the core, which are where cycles begin."""
    time: float
    replaced: int


def walk(runner: SegmentRunner, wells: Sequence[Well], number: int, walkers: int) -> Sliced[Walk]:
    """Advance a well's walkers. One that dies out or reaches another core is replaced by one of the well's entries."""
    well = wells[number]
    importance, cores, entries = plain(well.importance), Cores.of(wells), Pool.of(well.entries)
    typical = importance.steps[importance.cells(well.core.centre[None])[LEARNED, 0]]
    stride = int(max(1, _RELAXATIONS_IN_A_WALK * well.relaxation // (_LEAST_WALK * typical)))
    runner.load(well.walkers[np.arange(walkers) % len(well.walkers)])
    starts, time, replaced = runner.present.blank_for(_LEAST_WALK * walkers), 0.0, 0
    kept, in_core, positions = np.empty(walkers, np.intp), np.empty(walkers, np.intp), np.empty(walkers)
    for segment in range(1, _LEAST_WALK * stride + 1):
        _choose_steps(importance, runner.present.features, positions, runner.batch.parent, runner.batch.steps)
        done = yield from runner.advance(walkers)
        spent, staying, inside = _review(done.ends, done.is_dead, done.tallies, cores, number, kept, in_core)
        time, is_sampled = time + spent, segment % stride == 0
        if is_sampled:
            starts = starts.plus(done.ends, in_core[:inside])
        if lost := walkers - staying:
            drawn, replaced = runner.generator.integers(len(well.entries), size=lost), replaced + lost
            runner.regroup((done.ends, kept[:staying]), (entries, drawn))
            if is_sampled:
                starts = starts.plus(entries, drawn)
    well.walkers = entries.blank().plus(runner.present, np.arange(walkers)).particles()
    return Walk(starts.particles(), time, replaced)


@loop
def _choose_steps(
    importance: Importance, features: Matrix, positions: Matrix, parent: NDArray[np.intp], steps: NDArray[np.int64]
) -> None:
    locate(importance, LEARNED, features, positions)
    for i in range(len(positions)):
        parent[i], steps[i] = i, importance.steps[cell_at(positions[i])]


@loop
def _review(
    ends: Pool,
    is_dead: NDArray[np.bool_],
    tallies: Matrix,
    cores: Cores,
    number: int,
    kept: NDArray[np.intp],
    in_core: NDArray[np.intp],
) -> tuple[float, int, int]:
    """Lists the walkers that are kept, and those in the core. Returns the time walked, and the lists' lengths."""
    time, staying, inside = 0.0, 0, 0
    for i in range(len(kept)):
        if is_dead[i]:
            continue
        for region in range(TIME_HOME):
            time += tallies[i, region]
        arrival = core_of(cores, ends.features, i, ends.places[i]["home"])
        kept[staying] = in_core[inside] = i
        staying += (arrival == number) | (arrival == OUTSIDE)
        inside += arrival == number
    return time, staying, inside
