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
from hpcdelay.studies.switching.splitting.importance import Matrix
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.pools import Pool
from hpcdelay.studies.switching.splitting.records import TOTALS, cycle_record
from hpcdelay.studies.switching.splitting.resampling import Resampler
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.watcher import FAILURES_FROM, TALLIES, TIME_HOME, TRANSITIONS_FROM, Batch
from hpcdelay.studies.switching.splitting.wells import OUTSIDE, Cores, Well, core_of

_FORCED_SHARE = 0.02
"""Of the segments, in which each forced reaction fires."""
_ENTRIES = 256


def forced_share(runner: SegmentRunner) -> float:
    return _FORCED_SHARE / max(1.0, len(runner.forced) / 4)


class Observer(Protocol):
    keeps_trails: bool

    def see(self, generation: Batch) -> None:
        """The segments of all particles that are as many segments into their cycles. Its arrays will be used again."""


@dataclass
class Cycles:
    """Weighted totals. Each cycle begins with a weight of 1."""

    count: int
    transitions: Matrix
    """What each cycle gave."""
    arrivals: Pool
    """Particles that have reached the core of another well."""
    tallies: Matrix = field(default_factory=lambda: np.zeros(TALLIES))
    events: float = 0.0
    died: float = 0.0
    dead: Particles | None = None
    """An example."""
    strays: list[Particles] = field(default_factory=list)
    """Those that had reached no core in time."""
    stray_weight: float = 0.0

    @property
    def arrived(self) -> NDArray[Any]:
        """The lineage of the arrivals."""
        return self.arrivals.lineage[: self.arrivals.size]

    def row(self, wells: int) -> NDArray[Any]:
        """As a row of the table `cycles`, among so many wells."""
        by_cycle, arrived = np.zeros((wells, self.count)), self.arrived
        np.add.at(by_cycle, (arrived["arrival"], arrived["cycle"]), arrived["weight"])
        row = np.zeros((), cycle_record(wells))
        for name, tally in zip(
            TOTALS, np.split(self.tallies, [TIME_HOME, TRANSITIONS_FROM, FAILURES_FROM]), strict=True
        ):
            row[name] = tally
        row["cycles"], row["events"], row["died"], row["strays"] = self.count, self.events, self.died, self.stray_weight
        row["hops"], row["hop_squares"] = by_cycle.sum(axis=1), (by_cycle**2).sum(axis=1)
        row["transition_squares"] = (self.transitions**2).sum()
        row["arrivals"] = len(arrived)
        return row


class _Rules(NamedTuple):
    """How the cycles out of one well end, and what each is asked."""

    cores: Cores
    is_dead_end: NDArray[np.bool_]
    well: int
    longest: int
    transitions_tally: int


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
    well, count, generator = wells[number], len(starts), runner.generator
    is_dead_end = np.array([other.is_dead_end for other in wells])
    rules = _Rules(Cores.of(wells), is_dead_end, number, longest, TRANSITIONS_FROM + well.home)
    resampler, share = Resampler(well.importance, well.home, trials, count), forced_share(runner)
    runner.load(starts)
    lineage = runner.present.lineage[:count]
    lineage["weight"], lineage["cycle"], lineage["goes_on"] = 1.0, np.arange(count), True
    result, going_on = Cycles(count, np.zeros(count), runner.present.blank_for(int(trials))), count
    while going_on and (copies := resampler.count_copies(runner.present, generator.random(going_on))):
        runner.reserve(copies)
        resampler.hand_down(runner.present, runner.batch.parent, runner.batch.steps, runner.batch.ends.lineage)
        done = yield from runner.advance(copies, share, observer.keeps_trails)
        hopped = np.empty(copies, np.intp)
        events, going_on, hops, has_losses = _tally(done, rules, result.tallies, result.transitions, hopped)
        result.events += events
        observer.see(done)
        if hops:
            result.arrivals = result.arrivals.plus(done.ends, hopped[:hops])
        if has_losses:
            _note_losses(done, result)
    return result


@loop
def _tally(
    done: Batch, rules: _Rules, totals: Matrix, transitions: Matrix, hopped: NDArray[np.intp]
) -> tuple[float, int, int, bool]:
    """Brings each lineage up to date, adds to the totals, and lists the particles that have reached another well.

    Returns the weighted events, how many go on, how many are listed, and whether any has died or strayed.
    """
    ends, events, going_on, hops, has_losses = done.ends, 0.0, 0, 0, False
    for i in range(len(hopped)):
        own, arrival = ends.lineage[i], core_of(rules.cores, ends.features, i, ends.places[i]["home"])
        weight = own["weight"] = own["weight"] * done.likelihood[i]
        for tally in range(TALLIES):
            totals[tally] += weight * done.tallies[i, tally]
        transitions[own["cycle"]] += weight * done.tallies[i, rules.transitions_tally]
        events += weight * done.steps[i]
        own["age"] += done.steps[i]
        if done.is_dead[i] or (arrival != OUTSIDE and rules.is_dead_end[arrival]):
            done.is_dead[i], has_losses, arrival = True, True, rules.well
        is_out, is_young = arrival == OUTSIDE, own["age"] < rules.longest
        own["arrival"], own["goes_on"], hopped[hops] = arrival, is_out & is_young, i
        going_on += is_out & is_young
        hops += (not is_out) & (arrival != rules.well)
        has_losses |= is_out & (not is_young)
    return events, going_on, hops, has_losses


def _note_losses(done: Batch, result: Cycles) -> None:
    ends = done.ends.particles()
    lineage = done.ends.lineage[: len(ends)]
    if len(dead := np.flatnonzero(done.is_dead[: len(ends)])):
        result.died, result.dead = result.died + lineage["weight"][dead].sum(), ends[dead[:1]].compact()
    if len(strays := np.flatnonzero((lineage["arrival"] == OUTSIDE) & ~lineage["goes_on"])):
        result.strays.append(ends[strays].compact())
        result.stray_weight += lineage["weight"][strays].sum()


def renew_entries(
    generator: np.random.Generator, wells: Sequence[Well], cycles: Sequence[Cycles], rates: Matrix
) -> None:
    """Draw each well's entries from the arrivals of these cycles, of which each well has `rates` in a unit of time."""
    if not any(own.arrivals.size for own in cycles):
        return
    particles = Particles.joined([own.arrivals.particles() for own in cycles])
    scales = [rate / max(1, own.count) for own, rate in zip(cycles, rates, strict=True)]
    weight = np.concatenate([own.arrived["weight"] * scale for own, scale in zip(cycles, scales, strict=True)])
    reached = np.concatenate([own.arrived["arrival"] for own in cycles])
    for number, well in enumerate(wells):
        running = np.cumsum(weight * (reached == number))
        if running[-1] > 0:
            spokes = (np.arange(_ENTRIES) + generator.random()) * (running[-1] / _ENTRIES)
            well.entries = particles[np.searchsorted(running, spokes)].compact()
