"""The pilot of splitting: it finds the wells, and learns how to split on the way out of each. No estimate uses it."""

from collections import deque
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.splitting.chain import MOST_DEATHS, deaths_per_switch, rates_from, sensitivities
from hpcdelay.studies.switching.splitting.cycles import Cycles, follow, forced_share, renew_entries
from hpcdelay.studies.switching.splitting.forcing import can_be_forced, true_rate
from hpcdelay.studies.switching.splitting.importance import Matrix, rounded
from hpcdelay.studies.switching.splitting.learning import Visits, fit_importance, learn_direction
from hpcdelay.studies.switching.splitting.observers import VisitLog
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.records import TOTALS, columns_of
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.settings import SplittingSettings
from hpcdelay.studies.switching.splitting.settling import (
    Abandoned,
    OutOfPatience,
    dying_out,
    settle,
    time_to_forget_start,
)
from hpcdelay.studies.switching.splitting.walking import walk
from hpcdelay.studies.switching.splitting.wells import Well

MAX_WELLS = 16
_WALKERS = 64
_EXPLORING_TRIALS = 100
_TUNING_SHARE = 0.4
"""Of the trials of a pass."""
_TUNING_ROUNDS = 3
_ROUNDS_KEPT = 3
_FIRST_DEPTH, _DEEPENING, _DEEPEST = 1e-3, 1e-2, 1e-100
_MARGIN = 1e-8
"""A way out of a well is looked for until it would carry less than this share of the switches."""
_LEAST_RELEVANCE_OF_LEAVING = 0.005
_RELAXATIONS_TO_PREDICT = 4


@dataclass
class Survey:
    wells: list[Well]
    """The busiest first, and dead ends last."""
    forced: tuple[int, ...]
    cycle_rates: Matrix
    """Roughly, for each well but the dead ends."""
    events_per_switch: float
    """What a direct run would need for each of the rarest hops that matter."""
    work_per_trial: float
    """What a pass costs for each of its trials, in events of a direct run."""


@dataclass
class _Search:
    """What is known of one well."""

    depth: float = _FIRST_DEPTH
    """The least chance that the next round looks for."""
    rounds: deque[tuple[Visits, Cycles]] = field(default_factory=lambda: deque(maxlen=_ROUNDS_KEPT))
    work: float = 0.0


class _TooManyWells(Exception):
    pass


def survey(runner: SegmentRunner, settings: SplittingSettings, patience: float) -> Sliced[Survey]:
    spacing = 2
    while True:
        pilot = _Pilot(runner, settings, patience, spacing)
        try:
            return (yield from pilot.run())
        except _TooManyWells:
            # A slow species with many values makes a well of each. Seen over a longer time, they are one.
            spacing = 16 * max(well.relaxation for well in pilot.wells)


class _Pilot:
    def __init__(self, runner: SegmentRunner, settings: SplittingSettings, patience: float, spacing: int) -> None:
        self.runner, self.settings, self.patience, self.spacing = runner, settings, patience, spacing
        self.wells: list[Well] = []
        self.searches: list[_Search] = []

    def run(self) -> Sliced[Survey]:
        runner = self.runner
        runner.reseed(runner.streams.branch("pilot", self.spacing))
        yield from self._look_for_well(runner.at_start(), time_to_forget_start(runner.network))
        yield from self._explore()
        for _ in range(_TUNING_ROUNDS):
            yield from self._tune()
        return self._result()

    def _look_for_well(self, starts: Particles, least_time: float) -> Sliced[bool]:
        well = yield from settle(self.runner, starts, self.wells, self.spacing, least_time, self.patience)
        if well:
            self.wells.append(well)
            self.searches.append(_Search())
        if len(self.wells) > MAX_WELLS:
            raise _TooManyWells
        return well is not None

    def _explore(self) -> Sliced[None]:
        """Look ever further out of each well, in every direction, until no way that matters can have been missed."""
        while (number := self._next_to_explore()) is not None:
            yield from self._round(number, _EXPLORING_TRIALS)
            self.searches[number].depth *= _DEEPENING
            self._fit(number)

    def _tune(self) -> Sliced[None]:
        """Spend the effort only where the figures come from."""
        recurrent = self._fit_to_figures()
        for number in recurrent:
            yield from self._round(number, max(_EXPLORING_TRIALS, _TUNING_SHARE * self.settings.trials))
        yield from self._explore()
        recurrent = self._recurrent()
        latest = [self.searches[number].rounds[-1][1] for number in recurrent]
        renew_entries(self.runner.generator, self.wells, latest, self._rates(recurrent)["cycles"][0])

    def _round(self, number: int, trials: float) -> Sliced[None]:
        runner, well, search = self.runner, self.wells[number], self.searches[number]
        while True:
            if runner.events > self.patience:
                raise OutOfPatience(
                    f"gave up: the pilot has not found how the model switches in {runner.events:.2g} events; "
                    f"it was looking beyond {self._text(number)}; check the regions, or raise 'patience'"
                )
            starts = (yield from walk(runner, self.wells, number, _WALKERS)).starts
            if not len(starts):  # it was no more than a stop on the way
                well.walkers, starts = well.entries, well.entries
            log, work = VisitLog(well, len(starts)), runner.work
            cycles = yield from follow(runner, self.wells, number, starts, trials, well.longest_cycle, log)
            examples = log.examples()
            if not (yield from self._finds_new_well(well, cycles.strays, examples)):
                break
        search.work = (runner.work - work) / trials
        search.rounds.append((log.visits(), cycles))
        self._force_slow_reactions(well, [starts, examples])

    def _finds_new_well(self, well: Well, strays: list[Particles], examples: Particles) -> Sliced[bool]:
        """Among particles that reached no core in time; or among those with a home that has no well yet."""
        if strays:
            is_found = yield from self._look_for_well(Particles.joined(strays), 0.0)
            well.longest_cycle *= 1 if is_found else 4
            return is_found
        homeless = np.flatnonzero(~np.isin(examples.home, [other.home for other in self.wells]))
        return bool(len(homeless)) and (yield from self._look_for_well(examples[homeless], 0.0))

    def _force_slow_reactions(self, well: Well, samples: list[Particles]) -> None:
        runner, network = self.runner, self.runner.network
        slow, candidates = set(runner.forced), set(can_be_forced(network))
        for sample in samples if candidates else ():
            rates = runner.evaluate([true_rate(network, firing) for firing in network.firings], sample)
            is_slow = (rates > 0) & (rates < rates.sum(axis=1, keepdims=True) * forced_share(runner) / well.steps / 4)
            slow |= candidates & set(np.flatnonzero(2 * is_slow.sum(axis=0) > (rates > 0).sum(axis=0)).tolist())
        if len(slow) > len(runner.forced):
            runner.force(sorted(slow))

    def _fit(self, number: int, relevance: list[Matrix] | None = None) -> None:
        well, search = self.wells[number], self.searches[number]
        rounds = [visits for visits, _ in search.rounds]
        learned = learn_direction(rounds, well.steps, _RELAXATIONS_TO_PREDICT * well.relaxation // well.steps)
        well.importance = fit_importance(rounds, learned, well.steps, search.depth, relevance, self.settings.interfaces)

    def _fit_to_figures(self) -> list[int]:
        recurrent = self._recurrent()
        weights = sensitivities(self._sums(recurrent), self._homes(recurrent))
        for i, number in enumerate(recurrent):
            rounds = [visits for visits, _ in self.searches[number].rounds]
            tallies = sum(np.einsum("s,st->t", visits.weight, visits.tallies) for visits in rounds) / len(rounds)
            hops = self._rows(number)["hops"].sum(axis=0) / self._rows(number)["cycles"].sum()
            hop_weights = _LEAST_RELEVANCE_OF_LEAVING * hops / (hops.sum() or 1.0)
            hop_weights[recurrent] += weights["hops"][i]
            by_tally = _quotient(np.concatenate([weights[name][i] for name in TOTALS]), np.asarray(tallies))
            by_arrival = np.append(_quotient(hop_weights, hops), 0.0)  # the last is for OUTSIDE
            shares = [v.weight * (np.einsum("st,t->s", v.tallies, by_tally) + by_arrival[v.arrival]) for v in rounds]
            self._fit(number, shares)
        return recurrent

    def _rows(self, number: int) -> NDArray[Any]:
        return np.array([cycles.row(len(self.wells)) for _, cycles in self.searches[number].rounds])

    def _sums(self, numbers: list[int]) -> dict[str, Matrix]:
        """[well, ...], as if there were no other wells."""
        rows = [columns_of(self._rows(number)) for number in numbers]
        sums = {name: np.array([row[name].sum(axis=0) for row in rows]) for name in rows[0]}
        return sums | {"hops": sums["hops"][:, numbers]}

    def _homes(self, numbers: list[int]) -> NDArray[np.int64]:
        return np.array([self.wells[number].home for number in numbers])

    def _rates(self, numbers: list[int]) -> dict[str, Matrix]:
        return rates_from({name: value[None] for name, value in self._sums(numbers).items()}, self._homes(numbers))

    def _text(self, number: int) -> str:
        return self.runner.description.text(self.wells[number].core.centre)

    def _closed_classes(self) -> list[list[int]]:
        """The sets of wells that lead to one another and to no other, as far as is known."""
        numbers = [number for number, well in enumerate(self.wells) if not well.is_dead_end]
        reaches = (self._sums(numbers)["hops"] > 0) | np.eye(len(numbers), dtype=bool)
        for _ in numbers:
            reaches = reaches @ reaches
        classes = {
            tuple(np.flatnonzero(row)) for row, column in zip(reaches, reaches.T, strict=True) if column[row].all()
        }
        return [[numbers[i] for i in members] for members in sorted(classes)]

    def _recurrent(self) -> list[int]:
        return self._closed_classes()[0]

    def _next_to_explore(self) -> int | None:
        for number, search in enumerate(self.searches):
            if not search.rounds:
                return number
        classes = self._closed_classes()
        stuck = [members for members in classes if not self._sums(members)["transitions_from"].sum(axis=0).all()]
        if len(classes) > 1 or stuck:
            return self._next_in_closed([number for members in stuck or classes for number in members])
        rates = self._rates(classes[0])
        transitions = rates["transitions_from"].min()
        # With no lasting switch in sight, the transitions may be mere dips on the way to a well not yet found.
        flux = min(transitions, rates["switches"][0] or transitions * _MARGIN)
        if deaths_per_switch(rates) > MOST_DEATHS:
            raise self._death(classes[0])
        for number, cycles in zip(classes[0], rates["cycles"][0], strict=True):
            if self.searches[number].depth * cycles > _MARGIN * flux and self.searches[number].depth > _DEEPEST:
                return number
        return None

    def _next_in_closed(self, numbers: list[int]) -> int | None:
        """No way on from these wells is known yet."""
        number = max(numbers, key=lambda number: self.searches[number].depth)
        sums = self._sums([number])
        if sums["died"][0] * _MARGIN > self.searches[number].depth * sums["cycles"][0]:
            raise self._death([number])
        if self.searches[number].depth > _DEEPEST:
            return number
        if 0 in numbers:
            raise Abandoned(self._no_way(number))
        for number in numbers:
            self.wells[number].is_dead_end = True
        for well, search in zip(self.wells, self.searches, strict=True):
            if not well.is_dead_end:
                search.rounds.clear()  # they took the dead ends for wells
        return self._next_to_explore()

    def _no_way(self, number: int) -> str:
        other = REGION_NAMES[1 - self.wells[number].home]
        return f"gave up: found no way from the well at {self._text(number)} to {other}; check the regions"

    def _death(self, numbers: list[int]) -> Abandoned:
        if dead_ends := [number for number, well in enumerate(self.wells) if well.is_dead_end]:
            return Abandoned(self._no_way(dead_ends[0]))
        dead = next(cycles.dead for n in numbers for _, cycles in self.searches[n].rounds if cycles.dead is not None)
        return dying_out(self.runner.description.text(dead.features[0]))

    def _result(self) -> Survey:
        recurrent = self._fit_to_figures()
        cycle_rates = self._rates(recurrent)["cycles"][0]
        recurrent = [recurrent[i] for i in np.argsort(-cycle_rates, kind="stable")]
        rates = self._rates(recurrent)
        weights = sensitivities(self._sums(recurrent), self._homes(recurrent))
        for number, relevance in zip(recurrent, weights["time_home"].max(axis=1), strict=True):
            self.wells[number].relevance = round(float(relevance), 4)
        matters = weights["hops"] > 0.1
        rarest = rates["hops"][0][matters].min(initial=rates["transitions_from"].min())
        return Survey(
            wells=[self.wells[number] for number in recurrent] + [well for well in self.wells if well.is_dead_end],
            forced=self.runner.forced,
            cycle_rates=rounded(rates["cycles"][0]),
            events_per_switch=float(rates["events"][0] / rarest),
            work_per_trial=sum(self.searches[number].work for number in recurrent),
        )


def _quotient(numerator: Matrix, denominator: Matrix) -> Matrix:
    return np.divide(numerator, denominator, out=np.zeros(len(numerator)), where=denominator > 0)
