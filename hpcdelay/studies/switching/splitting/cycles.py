"""Follows cycles out of one well's core until each reaches a core again, splitting those that go somewhere rare.

A particle that becomes more important is split, and one that becomes less so plays Russian roulette. Either keeps its
expected weight, so the weighted totals are unbiased for those of plain cycles from the same starts.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.switching.splitting.compiling import loop
from hpcdelay.studies.switching.splitting.importance import LEARNED, Matrix
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.records import TOTALS, cycle_record
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Segments, Sliced
from hpcdelay.studies.switching.splitting.watcher import FAILURES_FROM, TALLIES, TIME_HOME, TRANSITIONS_FROM
from hpcdelay.studies.switching.splitting.wells import OUTSIDE, Cores, Well

_FORCED_SHARE = 0.02
"""Of the segments, in which each forced reaction fires."""
_RELAXATIONS_IN_A_WALK = 5
_LEAST_WALK = 32
_ENTRIES = 256
_WINDOW = 1.5
"""A weight within this factor of what it should be is left alone."""
_MOST_PARTICLES = 30
"""For each trial."""
_MOST_PENDING = 2**25


def forced_share(runner: SegmentRunner) -> float:
    return _FORCED_SHARE / max(1.0, len(runner.forced) / 4)


@dataclass(frozen=True)
class Generation:
    """The segments of all particles that are as many segments into their cycles."""

    starts: Particles
    segments: Segments
    parent: NDArray[np.intp]
    """Which segment of the last generation each continues; in the first, which cycle it begins."""
    weight: Matrix
    """At its end."""
    age: NDArray[np.int64]
    arrival: NDArray[np.intp]


class Observer(Protocol):
    keeps_trails: bool

    def see(self, generation: Generation) -> None: ...


@dataclass(frozen=True)
class Arrivals:
    """Particles that have reached the core of another well."""

    particles: Particles
    well: NDArray[np.intp]
    weight: Matrix
    cycle: NDArray[np.intp]


@dataclass
class Cycles:
    """Weighted totals. Each cycle begins with a weight of 1."""

    count: int
    transitions: Matrix
    """What each cycle gave."""
    tallies: Matrix = field(default_factory=lambda: np.zeros(TALLIES))
    events: float = 0.0
    arrivals: list[Arrivals] = field(default_factory=list)
    died: float = 0.0
    dead: Particles | None = None
    """An example."""
    strays: list[Particles] = field(default_factory=list)
    """Those that had reached no core in time."""
    stray_weight: float = 0.0

    def row(self, wells: int) -> NDArray[Any]:
        """As a row of the table `cycles`, among so many wells."""
        by_cycle = np.zeros((wells, self.count))
        for arrived in self.arrivals:
            np.add.at(by_cycle, (arrived.well, arrived.cycle), arrived.weight)
        row = np.zeros((), cycle_record(wells))
        for name, tally in zip(
            TOTALS, np.split(self.tallies, [TIME_HOME, TRANSITIONS_FROM, FAILURES_FROM]), strict=True
        ):
            row[name] = tally
        row["cycles"], row["events"], row["died"], row["strays"] = self.count, self.events, self.died, self.stray_weight
        row["hops"], row["hop_squares"] = by_cycle.sum(axis=1), (by_cycle**2).sum(axis=1)
        row["transition_squares"] = (self.transitions**2).sum()
        row["arrivals"] = sum(len(arrived.well) for arrived in self.arrivals)
        return row


class Walk(NamedTuple):
    starts: Particles
    """The walkers' visits to the core, which are where cycles begin."""
    time: float
    replaced: int


def _where(flags: NDArray[Any]) -> NDArray[np.intp]:
    """Several times quicker than `np.flatnonzero` on short arrays."""
    return flags.nonzero()[0]


def walk(runner: SegmentRunner, wells: Sequence[Well], number: int, walkers: int) -> Sliced[Walk]:
    """Advance a well's walkers."""
    well, generator = wells[number], runner.generator
    particles, starts, time = well.walkers[np.arange(walkers) % len(well.walkers)], [], 0.0
    importance, cores, replaced = well.importance, Cores(wells), 0
    typical = importance.steps[importance.cells(well.core.centre[None])[LEARNED, 0]]
    stride = max(1, _RELAXATIONS_IN_A_WALK * well.relaxation // (_LEAST_WALK * typical))
    for segment in range(1, _LEAST_WALK * stride + 1):
        segments = yield from runner.advance(particles, importance.steps[importance.cells(particles.features)[LEARNED]])
        particles, arrival = segments.ends, cores.of(segments.ends)
        time += float(segments.tallies[~segments.is_dead, :TIME_HOME].sum())
        is_lost = segments.is_dead | ((arrival != number) & (arrival != OUTSIDE))
        if lost := int(np.count_nonzero(is_lost)):
            replaced += lost
            entries = well.entries[generator.integers(len(well.entries), size=lost)]
            particles = Particles.joined([particles[_where(~is_lost)].compact(), entries.compact()])
            arrival = np.concatenate([arrival[~is_lost], np.full(lost, number)])
        if segment % stride == 0:
            starts.append(particles[_where(arrival == number)].compact())
    well.walkers = particles.compact()
    return Walk(Particles.joined(starts), time, replaced)


def follow(
    runner: SegmentRunner,
    wells: Sequence[Well],
    number: int,
    starts: Particles,
    trials: float,
    longest: int,
    observer: Observer,
) -> Sliced[Cycles]:
    """About `trials` particles reach each level, however rare. One that is `longest` events old is a stray."""
    well, count = wells[number], len(starts)
    result = Cycles(count, np.zeros(count))
    cores, dead_ends = Cores(wells), [i for i, other in enumerate(wells) if other.is_dead_end]
    particles, weight, age = starts, np.ones(count), np.zeros(count, np.int64)
    cycle = alive = np.arange(count)
    while len(alive):
        cells, states = well.importance.cells(particles.features), particles.states
        importance = well.importance.at(cells, particles.home != well.home)
        most = min(count + _MOST_PARTICLES * trials, _MOST_PENDING * len(states.sizes) / (states.sizes.sum() + 1))
        parent, weight = _resample(runner.generator, alive, weight, importance * (trials / count), most)
        if not len(parent):
            break
        particles, steps = particles[parent], well.importance.steps.take(cells[LEARNED].take(parent))
        segments = yield from runner.advance(particles, steps, forced_share(runner), observer.keeps_trails)
        weight, cycle, age = weight * segments.likelihood, cycle[parent], age[parent] + segments.steps
        ends, arrival = segments.ends, cores.of(segments.ends)
        if len(dead := _where(segments.is_dead | np.isin(arrival, dead_ends) if dead_ends else segments.is_dead)):
            result.died, result.dead, arrival[dead] = result.died + weight[dead].sum(), ends[dead[:1]], number
        made = TRANSITIONS_FROM + well.home
        result.events += _tally(
            weight, cycle, segments.steps, segments.tallies, made, result.tallies, result.transitions
        )
        observer.see(Generation(particles, segments, parent, weight, age, arrival))
        is_out = arrival == OUTSIDE
        if len(hopped := _where(~is_out & (arrival != number))):
            result.arrivals.append(Arrivals(ends[hopped].compact(), arrival[hopped], weight[hopped], cycle[hopped]))
        if len(strays := _where(is_out & (age >= longest))):
            result.strays.append(ends[strays].compact())
            result.stray_weight += weight[strays].sum()
            is_out[strays] = False
        particles, alive = ends, _where(is_out)
    return result


@loop
def _tally(
    weight: Matrix,
    cycle: NDArray[np.intp],
    steps: NDArray[np.int64],
    tallies: Matrix,
    column: int,
    totals: Matrix,
    by_cycle: Matrix,
) -> float:
    """Add the weighted tallies to `totals`, and one column of them to `by_cycle`. Returns the weighted steps."""
    events = 0.0
    for i in range(len(weight)):
        for k in range(len(totals)):
            totals[k] += weight[i] * tallies[i, k]
        by_cycle[cycle[i]] += weight[i] * tallies[i, column]
        events += weight[i] * steps[i]
    return events


def _resample(
    generator: np.random.Generator, alive: NDArray[np.intp], weight: Matrix, density: Matrix, most: float
) -> tuple[NDArray[np.intp], Matrix]:
    """Which of the living go on, some several times, and their weights: each near 1 / max(1, `density`)."""
    copies, shared = np.empty(len(alive), np.intp), np.empty(len(alive))
    _count_copies(alive, weight, density, float(most), generator.random(len(alive)), _WINDOW, copies, shared)
    return alive.repeat(copies), shared.repeat(copies)


@loop
def _count_copies(
    alive: NDArray[np.intp],
    weight: Matrix,
    density: Matrix,
    most: float,
    draws: Matrix,
    window: float,
    copies: NDArray[np.intp],
    shared: Matrix,
) -> None:
    total = 0.0
    for particle in alive:
        total += weight[particle] * max(1.0, density[particle])
    scale = most / total if total > most else 1.0
    for i, particle in enumerate(alive):
        wanted = weight[particle] * max(1.0, density[particle]) * scale
        if wanted < 1 / window:
            copies[i], shared[i] = draws[i] < wanted, weight[particle] / wanted
        else:
            copies[i] = round(wanted) if wanted > window else 1
            shared[i] = weight[particle] / copies[i]


def renew_entries(
    generator: np.random.Generator, wells: Sequence[Well], cycles: Sequence[Cycles], rates: Matrix
) -> None:
    """Draw each well's entries from the arrivals of these cycles, of which each well has `rates` in a unit of time."""
    arrivals = [(part, rate / own.count) for own, rate in zip(cycles, rates, strict=True) for part in own.arrivals]
    if not arrivals:
        return
    particles = Particles.joined([part.particles for part, _ in arrivals])
    weight = np.concatenate([part.weight * scale for part, scale in arrivals])
    reached = np.concatenate([part.well for part, _ in arrivals])
    for number, well in enumerate(wells):
        running = np.cumsum(weight * (reached == number))
        if running[-1] > 0:
            spokes = (np.arange(_ENTRIES) + generator.random()) * (running[-1] / _ENTRIES)
            well.entries = particles[np.searchsorted(running, spokes)].compact()
