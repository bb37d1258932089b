"""Advances particles by one segment: a set number of events, after which splitting looks at them again."""

import weakref
from collections.abc import Generator, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.cloning import States, copy_in
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, VARIABLES, Lanes, Stop
from hpcdelay.engine.replicas import Replicas, lanes_in
from hpcdelay.engine.states import capture, place
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import Expression, evaluate
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point
from hpcdelay.model.regions import BETWEEN, HIGH, LOW
from hpcdelay.studies.switching.splitting import watcher
from hpcdelay.studies.switching.splitting.compiling import loop, plain, release_arguments
from hpcdelay.studies.switching.splitting.coordinate import coordinate_of, margin_of
from hpcdelay.studies.switching.splitting.description import Description
from hpcdelay.studies.switching.splitting.forcing import FIRED, FLOOR, with_forcing
from hpcdelay.studies.switching.splitting.memoryless import with_counted_delays
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.pools import Pool
from hpcdelay.studies.switching.splitting.watcher import Batch

_SLOWDOWN, _EVENTS_IN_A_COPY = 2, 100
"""Roughly what a segment costs: for each of its events, and besides."""
_NO_RATES, _NO_TRAILS = np.empty((0, 0)), np.empty((0, 0))

T = TypeVar("T")
Sliced = Generator[None, None, T]
"""Work that yields between slices, and then returns its result."""


class SegmentRunner:
    """It holds the present particles. Its user fills in `parent` and `steps` of its `batch`, and has that advanced.

    Two batches take turns, each starting from the pool in which the other ends.
    """

    batch: Batch
    _last: Batch

    def __init__(self, point: Point, coordinate: str, counts_delays: bool = True) -> None:
        watched = point.model.regions | {
            "margin": margin_of(point.model),
            "coordinate": coordinate_of(point.model, coordinate),
        }
        network, self.counts_delays = build_network(point, watched), counts_delays
        self.network = with_counted_delays(network) if counts_delays else network
        self.description = Description(self.network)
        self.events = self.work = 0
        """The work is in events of a direct run that would take as long."""
        self.streams = Streams.of(point, 0)
        self.forced: tuple[int, ...] = ()
        self._start_engine()
        weakref.finalize(self, release_arguments)

    def force(self, reactions: Sequence[int]) -> None:
        """From now on these reactions can be forced. That takes another kernel."""
        if tuple(reactions) != self.forced:
            self.forced = tuple(reactions)
            self._start_engine()

    def _start_engine(self) -> None:
        network, labels = with_forcing(self.network, self.forced)
        self._rates = [network.watched[label] for label in labels]
        self.replicas = Replicas(network, Watch(watcher.watch, ("H", "L"), labels), self.streams)
        self._scratch = aligned(watcher.RATES + len(labels) * LANES)
        self._final_steps = self._scratch[watcher.FINAL_STEP :][:LANES]
        self._control = np.zeros(1, watcher.CONTROL)
        # Plain views, since a field of a record is slow to reach.
        self._progress, self._culprits = self._control.view(np.int64)[:3], self.replicas.lanes.control["culprits"]
        for field, name in (("floor_row", FLOOR), ("fired_row", FIRED)):
            self._control[field] = VARIABLES + list(network.variables).index(name) * LANES
        self.reseed(self.streams.branch("forcing", *self.forced))
        like = Pool.of(self.at_start())
        self._lay_out(like.blank(), like.blank(), LANES)

    def reseed(self, streams: Streams) -> None:
        self.streams, self.generator = streams, streams.generator("splitting")
        self.replicas.restart(streams)
        self._room = self.replicas.control["active"] = 0

    def at_start(self) -> Particles:
        """The lanes as `reseed` left them. One that starts between the regions is said to come from L."""
        in_high, in_low = (self.replicas.evaluate(self.network.watched[name]) > 0 for name in "HL")
        places, states = np.zeros(LANES, watcher.PLACE), capture(self.replicas)
        places["region"] = np.select([in_high, in_low], [HIGH, LOW], BETWEEN)
        places["home"] = np.where(in_high, HIGH, LOW)
        features = np.empty((self.description.size, LANES))
        self.description.write(states, LANES, np.zeros(states.sizes.shape), features)
        return Particles(states, np.arange(LANES), places, features.T)

    def evaluate(self, formulas: Sequence[Expression], particles: Particles) -> NDArray[np.float64]:
        """[particle, formula]"""
        result = np.empty((len(particles), len(formulas)))
        if formulas:
            state = dict(zip(self.network.variables, particles.states.values[particles.index].T, strict=False))
            for column, formula in zip(result.T, formulas, strict=True):
                column[:] = evaluate(formula, state)
        return result

    @property
    def present(self) -> Pool:
        return self.batch.starts

    def load(self, particles: Particles) -> None:
        """These become the present particles."""
        self._make_queues_fit(particles.states)
        self.regroup((Pool.of(particles), np.arange(len(particles))))

    def regroup(self, *groups: tuple[Pool, NDArray[np.intp]]) -> None:
        """The chosen particles of some pools, of which the present one may be one, become the present particles."""
        pool = self.batch.ends.emptied()
        for source, chosen in groups:
            pool = pool.plus(source, chosen)
        if pool is not self.batch.ends:
            self._use(self.present, pool)
        self.batch, self._last = self._last, self.batch
        self.reserve(pool.size)

    def reserve(self, segments: int) -> None:
        if segments > len(self.batch.steps):
            self._lay_out(self.present, self.batch.ends, 2 * segments)

    def _lay_out(self, starts: Pool, ends: Pool, segments: int) -> None:
        self.batch = Batch(
            control=self._control,
            scratch=self._scratch,
            starts=starts,
            parent=np.empty(segments, np.intp),
            steps=np.empty(segments, np.int64),
            draws=np.empty(segments),
            start_rates=_NO_RATES,
            ends=ends,
            tallies=np.empty((segments, watcher.TALLIES)),
            likelihood=np.empty(segments),
            is_dead=np.empty(segments, bool),
            mean_delays=self.description.mean_delays,
            waits=np.empty((segments, len(self.network.channels))),
            trails=_NO_TRAILS,
            trail_ends=np.empty(segments, np.int64),
        )
        self._use(starts.with_room(segments, 0), ends.with_room(segments, 0))

    def _use(self, starts: Pool, ends: Pool) -> None:
        self.batch = self.batch._replace(starts=starts, ends=ends)
        self._last = self.batch._replace(starts=ends, ends=starts)

    def advance(self, count: int, forced_share: float = 0.0, keeps_trails: bool = False) -> Sliced[Batch]:
        """Run so many segments, whose ends become the present particles. What it returns holds until the next change.

        Each forced reaction fires in about `forced_share` of the segments at least.
        """
        replicas, batch = self.replicas, self.batch
        self.generator.random(out=batch.draws[:count])
        if batch.starts.fill.item()[2] > self._room:
            self._make_queues_fit(batch.starts.particles().states)
        batch.ends.fill[0] = count, 0, 0
        self._progress.fill(0)
        self._final_steps.fill(0)
        extras = self._extras(count, forced_share, keeps_trails) if self.forced or keeps_trails else {}
        first_layouts = layouts = replicas.program.layouts
        while True:
            self._make_room_for_ends()
            batch = self.batch._replace(**extras) if extras else self.batch
            stop = replicas.advance(batch, 2**62)
            if culprits := self._culprits.item():
                if not stop & Stop.DIED_OUT:
                    replicas.fail(lanes_in(culprits)[0], "this state is in both regions, H and L")
                self._culprits.fill(0)
            if replicas.program.layouts != layouts:
                layouts = replicas.program.layouts
                self._use(_sorted(batch.starts), batch.ends)
            _, finished, events = self._progress.tolist()
            if finished == count:
                break
            yield
        self.description.write(batch.ends.states, count, batch.waits, batch.ends.features)
        if layouts != first_layouts:
            self._use(self.present, _sorted(batch.ends))
            batch = self.batch._replace(**extras)
        self.batch, self._last, earlier = self._last, self.batch, self.work
        self.events, self.work = self.events + events, earlier + _SLOWDOWN * events + _EVENTS_IN_A_COPY * count
        # A yield costs as much as a small batch, so many of those make one slice.
        work_in_a_slice = replicas.slice_steps * LANES // 4
        if earlier // work_in_a_slice < self.work // work_in_a_slice:
            yield
        return batch

    def _extras(self, count: int, forced_share: float, keeps_trails: bool) -> dict[str, Any]:
        """The fields of the batch that are usually empty."""
        extras, self._control["forced_share"] = {}, forced_share if self.forced else 0.0
        if forced_share and self.forced:
            extras["start_rates"] = self.evaluate(self._rates, self.present.particles())
        if keeps_trails:
            extras["trails"] = np.empty((self.batch.steps[:count].sum() + 2 * count, 1 + len(self.network.species)))
        return extras

    def _make_queues_fit(self, states: States) -> None:
        """Every lane gets a state even if its queues have room. Idle lanes draw delays, so the bits would show that."""
        if (longest_queue := int(states.sizes.max(initial=0))) <= self._room:
            return
        self._room, state = longest_queue, int(states.sizes.argmax()) // states.sizes.shape[1]
        if self.replicas.has_room_for(longest_queue):
            _fill_lanes(self.replicas.lanes, plain(states), state)
        else:
            place(self.replicas, states, np.full(LANES, state))
            self.replicas.control["active"] = 0

    def _make_room_for_ends(self) -> None:
        ends = self.batch.ends
        items = ends.fill.item()[1] + self.replicas.lanes.queues.size
        if items > len(ends.states.pending):
            self._use(self.present, ends.with_room(0, items))


def _sorted(pool: Pool) -> Pool:
    """What was stored as a heap must be sorted to suit any other layout."""
    return pool.blank(len(pool.places), len(pool.states.pending)).plus(pool, np.arange(pool.size))


@loop
def _fill_lanes(lanes: Lanes, states: States, state: int) -> None:
    for lane in range(LANES):
        lanes.rows[EPOCH + lane] = lanes.rows[NOW + lane] = 0.0
        copy_in(lanes, lane, states, state)
