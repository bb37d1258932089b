"""Advances particles by one segment: a set number of events, after which splitting looks at them again."""

from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.compiled.stepping import LANES, VARIABLES, Stop
from hpcdelay.engine.replicas import Replicas, lanes_in
from hpcdelay.engine.states import blank_states, capture, place, take
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import Expression, evaluate
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point
from hpcdelay.model.regions import BETWEEN, HIGH, LOW
from hpcdelay.studies.switching.splitting import watcher
from hpcdelay.studies.switching.splitting.coordinate import coordinate_of, margin_of
from hpcdelay.studies.switching.splitting.description import Description
from hpcdelay.studies.switching.splitting.forcing import FIRED, FLOOR, with_forcing
from hpcdelay.studies.switching.splitting.particles import Particles

_SLOWDOWN, _EVENTS_IN_A_COPY = 2, 100
"""Roughly what a segment costs: for each of its events, and besides."""
_WORK_IN_A_SLICE = 20_000

T = TypeVar("T")
Sliced = Generator[None, None, T]
"""Work that yields between slices, and then returns its result."""


@dataclass(frozen=True)
class Segments:
    """One for each particle that was advanced, in the same order. The fields are those of the watcher's `Batch`."""

    ends: Particles
    steps: NDArray[np.int64]
    tallies: NDArray[np.float64]
    likelihood: NDArray[np.float64]
    is_dead: NDArray[np.bool_]
    trails: list[NDArray[np.float64]]


class SegmentRunner:
    def __init__(self, point: Point, coordinate: str) -> None:
        watched = point.model.regions | {
            "margin": margin_of(point.model),
            "coordinate": coordinate_of(point.model, coordinate),
        }
        self.network = build_network(point, watched)
        self.description = Description(self.network)
        self.events = self.work = 0
        """The work is in events of a direct run that would take as long."""
        self.streams = Streams.of(point, 0)
        self.force(())

    def force(self, reactions: Sequence[int]) -> None:
        """From now on these reactions can be forced. That takes another kernel."""
        self.forced = tuple(reactions)
        network, labels = with_forcing(self.network, self.forced)
        self._rates = [network.watched[label] for label in labels]
        self.replicas = Replicas(network, Watch(watcher.watch, ("H", "L"), labels), self.streams)
        self._scratch = aligned(watcher.RATES + len(labels) * LANES)
        self._control = np.zeros(1, watcher.CONTROL)
        for field, name in (("floor_row", FLOOR), ("fired_row", FIRED)):
            self._control[field] = VARIABLES + list(network.variables).index(name) * LANES
        self.reseed(self.streams.branch("forcing", *self.forced))

    def reseed(self, streams: Streams) -> None:
        self.streams, self.generator = streams, streams.generator("splitting")
        self.replicas.restart(streams)
        self._room = 0

    def at_start(self) -> Particles:
        """The lanes as `reseed` left them. One that starts between the regions is said to come from L."""
        in_high, in_low = (self.replicas.evaluate(self.network.watched[name]) > 0 for name in "HL")
        places, states = np.zeros(LANES, watcher.PLACE), capture(self.replicas)
        places["region"] = np.select([in_high, in_low], [HIGH, LOW], BETWEEN)
        places["home"] = np.where(in_high, HIGH, LOW)
        features = self.description.features(states, np.zeros(states.sizes.shape))
        return Particles(states, np.arange(LANES), places, features)

    def evaluate(self, formulas: Sequence[Expression], particles: Particles) -> NDArray[np.float64]:
        """[particle, formula]"""
        result = np.empty((len(particles), len(formulas)))
        if formulas:
            state = dict(zip(self.network.variables, particles.states.values[particles.index].T, strict=False))
            for column, formula in zip(result.T, formulas, strict=True):
                column[:] = evaluate(formula, state)
        return result

    def advance(
        self,
        particles: Particles,
        steps: NDArray[np.int64] | int,
        forced_share: float = 0.0,
        keeps_trails: bool = False,
    ) -> Sliced[Segments]:
        """Each forced reaction fires in about `forced_share` of the segments at least."""
        count, replicas, control = len(particles), self.replicas, self._control[0]
        # One step more at random, or a count that changes by one at each would keep its parity.
        steps = np.add(steps, self.generator.random(count) < 0.5, dtype=np.int64)
        events, starts = int(steps.sum()), particles.states
        trail_ends = (steps + 1).cumsum() - 1 if keeps_trails else steps[:0]
        self._make_queues_fit(particles)
        control["started"] = control["finished"] = control["used"] = 0
        control["forced_share"], self._scratch[watcher.FINAL_STEP :][:LANES] = forced_share, 0
        replicas.control["active"] = replicas.control["culprits"] = 0
        batch = watcher.Batch(
            control=self._control,
            scratch=self._scratch,
            starts=starts,
            start_index=particles.index,
            steps=steps,
            start_rates=self.evaluate(self._rates if forced_share else [], particles),
            places=particles.places.copy(),
            ends=self._blank_ends(starts, count, 0),
            tallies=np.zeros((count, watcher.TALLIES)),
            likelihood=np.empty(count),
            is_dead=np.empty(count, bool),
            mean_delays=self.description.mean_delays,
            waits=np.empty((count, len(self.network.channels))),
            trails=np.empty(((events + count) * keeps_trails, 1 + len(self.network.species))),
            trail_ends=trail_ends,
        )
        layouts, has_new_layout = replicas.program.layouts, False
        while control["finished"] < count:
            batch = self._with_room_for_ends(batch)
            stop = replicas.advance(batch, 2**62)
            if replicas.control["culprits"] and not stop & Stop.DIED_OUT:
                replicas.fail(lanes_in(replicas.control["culprits"])[0], "this state is in both regions, H and L")
            replicas.control["culprits"] = 0
            if replicas.program.layouts != layouts:  # what was stored as a heap must be sorted to suit any layout
                layouts, has_new_layout = replicas.program.layouts, True
                batch = batch._replace(starts=take(batch.starts, np.arange(len(batch.starts.values))))
            if control["finished"] < count:
                yield
        self.events += events
        earlier, self.work = self.work, self.work + _SLOWDOWN * events + _EVENTS_IN_A_COPY * count
        # A yield costs as much as a small batch, so several of those make one slice.
        if earlier // _WORK_IN_A_SLICE < self.work // _WORK_IN_A_SLICE:
            yield
        ends = Particles(batch.ends, np.arange(count), batch.places, self.description.features(batch.ends, batch.waits))
        return Segments(
            ends=ends.compact() if has_new_layout else ends,
            steps=steps,
            tallies=batch.tallies,
            likelihood=batch.likelihood,
            is_dead=batch.is_dead,
            trails=np.split(batch.trails, trail_ends[:-1] + 1) if keeps_trails else [],
        )

    def _make_queues_fit(self, particles: Particles) -> None:
        sizes = particles.states.sizes
        if sizes.size and sizes.max() > self._room:
            self._room = sizes.max()
            place(self.replicas, particles.states, np.full(LANES, sizes.max(axis=1).argmax()))

    def _with_room_for_ends(self, batch: watcher.Batch) -> watcher.Batch:
        control, count = self._control[0], len(batch.steps)
        used, slots = int(control["used"]), self.replicas.lanes.queues.size
        if len(batch.ends.pending) - used >= slots:
            return batch
        ends = self._blank_ends(batch.starts, count, used)
        for larger, smaller in zip(ends, batch.ends, strict=True) if control["finished"] else ():
            larger[: len(smaller)] = smaller
        return batch._replace(ends=ends)

    def _blank_ends(self, starts: States, count: int, used: int) -> States:
        expected = int(1.2 * count * int(starts.sizes.sum()) / len(starts.sizes))
        return blank_states(self.replicas, count, max(expected, 2 * used) + 2 * self.replicas.lanes.queues.size)
