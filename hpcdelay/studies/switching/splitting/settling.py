"""Finds a well by letting trajectories run until they stay put."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.model.clock import solved, steps_in
from hpcdelay.model.expression import Number
from hpcdelay.model.network import Network
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.switching.splitting.description import COUNTS
from hpcdelay.studies.switching.splitting.importance import Importance, Matrix
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.watcher import TIME_HOME
from hpcdelay.studies.switching.splitting.wells import LEAST_VARIANCE, OUTSIDE, Core, Cores, Well

_SAMPLES = 64
_DELAYS_TO_SETTLE = 5
_MOST_LOSSES = 0.15
"""The share of the lanes that may leave a well between two samples."""
_MOST_SEGMENTS_IN_A_RELAXATION, _FEWEST_SEGMENTS_IN_A_RELAXATION = 12, 3
_STEPS_WORTH_A_COPY = 24
_RELAXATIONS_IN_A_LONG_CYCLE = 32


class Abandoned(Exception):
    """The task cannot go on, for a reason that lies in the model."""

    def __init__(self, note: str, outcome: Outcome = Outcome.GAVE_UP) -> None:
        self.note, self.outcome = note, outcome


class OutOfPatience(Abandoned):
    """With more patience it might."""


def dying_out(where: str) -> Abandoned:
    note = f"a replica died out at {where}, where nothing can happen, so there is no stationary state"
    return Abandoned(note, Outcome.DIED_OUT)


def time_to_forget_start(network: Network) -> float:
    """Until every step at a fixed time and all that was pending are past, and then a few delays."""
    point = network.point
    steps = steps_in(solved(point.resolve(formula)) for formula in [*point.dynamics, *point.model.regions.values()])
    moments = [moment.value for step in steps if isinstance(moment := step.arguments[1], Number)]
    dues = [due for channel in network.channels for due in channel.due]
    return max([0.0, *moments, *dues]) + _DELAYS_TO_SETTLE * point.memory


def settle(
    runner: SegmentRunner, starts: Particles, known: Sequence[Well], spacing: int, least_time: float, patience: float
) -> Sliced[Well | None]:
    """The well in which these particles stay, or None if they soon go on to known ones.

    Samples are taken `spacing` events apart, and then ever further, until they are nearly independent. A lane that
    dies out or reaches a known core goes on as a copy of another (Fleming and Viot), so a shallow well is found too.
    """
    generator, cores, elapsed = runner.generator, Cores.of(known), 0.0
    runner.load(starts[np.resize(generator.permutation(len(starts)), LANES)])
    lanes = np.arange(LANES)
    while True:
        samples, losses, is_old = runner.present.blank_for(_SAMPLES * LANES), 0, elapsed >= least_time
        for _ in range(_SAMPLES):
            runner.batch.parent[:LANES], runner.batch.steps[:LANES] = lanes, spacing
            done = yield from runner.advance(LANES)
            ends = done.ends.features[:, :LANES].T
            is_lost = done.is_dead[:LANES] | (cores.holding(ends, done.ends.places["home"][:LANES]) != OUTSIDE)
            kept = (~is_lost).nonzero()[0]
            losses += LANES - len(kept)
            if not len(kept) or losses > _MOST_LOSSES * _SAMPLES * LANES:
                if known:
                    return None
                raise dying_out(runner.description.text(ends[is_lost.argmax()]))
            elapsed += float(done.tallies[kept, :TIME_HOME].sum()) / len(kept)
            stand_ins = kept[generator.integers(len(kept), size=LANES)]
            runner.regroup((done.ends, np.where(is_lost, stand_ins, lanes)))
            samples = samples.plus(runner.present, lanes)
        seen = samples.particles()
        features = seen.features[:, COUNTS].reshape(_SAMPLES, LANES, -1)
        if is_old and len(settled := _settled_lanes(features)):
            return _well_of(seen[(np.arange(_SAMPLES)[:, None] * LANES + settled).ravel()], spacing)
        if spacing * _SAMPLES * LANES > patience / 10:
            where = runner.description.text(features[-1, 0])
            raise OutOfPatience(f"gave up: the model does not settle within 'patience'; it is at {where}")
        spacing *= 2


def _settled_lanes(features: Matrix) -> NDArray[np.intp]:
    """Lanes that share one well and have mixed within it, or none yet. `features` are [sample, lane, feature]."""
    means = features.mean(axis=0)
    gaps = features - means
    variances = (gaps**2).mean(axis=0)
    is_steady = ((gaps[1:] * gaps[:-1]).mean(axis=0) <= 0.7 * variances + 1e-9).all(axis=1)
    if is_steady.sum() <= LANES / 2:
        return np.empty(0, np.intp)
    tolerance = np.sqrt(np.maximum(variances[:, None], variances)) + 0.25
    is_alike = (np.abs(means[:, None] - means) <= tolerance).all(axis=2) & is_steady & is_steady[:, None]
    lanes = np.flatnonzero(is_alike[is_alike.sum(axis=1).argmax()])
    # A slow sum of species can hide under the noise of each, so look at the slowest of all sums.
    size = features.shape[2]
    earlier, later = (part[:, lanes].reshape((_SAMPLES - 1) * len(lanes), size) for part in (gaps[:-1], gaps[1:]))
    covariance = earlier.T @ earlier + LEAST_VARIANCE * len(earlier) * np.eye(size)
    slowest = np.linalg.eigvals(np.linalg.solve(covariance, earlier.T @ later + later.T @ earlier) / 2).real
    return lanes if slowest.max(initial=0.0) <= 0.45 + np.sqrt(size / len(earlier)) else lanes[:0]


def _steps_in_a_segment(relaxation: int) -> int:
    """Short segments split at the right moment, but each costs a copy, which outweighs a few events."""
    wanted = relaxation // _MOST_SEGMENTS_IN_A_RELAXATION + _STEPS_WORTH_A_COPY
    return max(1, min(wanted, relaxation // _FEWEST_SEGMENTS_IN_A_RELAXATION))


def _well_of(sample: Particles, spacing: int) -> Well:
    home = int(np.bincount(sample.home, minlength=2).argmax())
    sample = sample[np.flatnonzero(sample.home == home)]
    core, steps = Core.of(sample.features), _steps_in_a_segment(spacing)
    inside = sample[np.flatnonzero(core.holds(sample.features))[-8 * LANES :]].compact()
    return Well(
        home=home,
        core=core,
        relaxation=spacing,
        steps=steps,
        longest_cycle=_RELAXATIONS_IN_A_LONG_CYCLE * spacing,
        importance=Importance.flat(len(core.centre), steps),
        walkers=inside,
        entries=inside,
    )
