"""A splitting task: after the pilot, passes that each follow a fresh set of cycles out of every well."""

import copy
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.streams import Streams
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.switching.path_sample import PathSample
from hpcdelay.studies.switching.splitting.chain import rates_from
from hpcdelay.studies.switching.splitting.cycles import follow, renew_entries
from hpcdelay.studies.switching.splitting.description import COORDINATE
from hpcdelay.studies.switching.splitting.observers import LevelCounts, SwitchTrails
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.records import LEVEL, WELL, columns_of
from hpcdelay.studies.switching.splitting.segments import SegmentRunner, Sliced
from hpcdelay.studies.switching.splitting.settings import SplittingSettings
from hpcdelay.studies.switching.splitting.settling import Abandoned
from hpcdelay.studies.switching.splitting.surveys import shared_survey
from hpcdelay.studies.switching.splitting.walking import walk
from hpcdelay.studies.switching.splitting.wells import Well, under

_TRIALS_FOR_A_WALKER = 8
_FEWEST_WALKERS, _MOST_WALKERS = 32, 4096
_LONGER_THAN_IN_THE_PILOT = 32


def _longest_cycle(well: Well) -> int:
    return _LONGER_THAN_IN_THE_PILOT * well.longest_cycle


class SplittingRun:
    """A snapshot holds whole passes only; a pass that is cut short is made again."""

    idle_events = backlog = 0

    def __init__(self, task: Task, settings: SplittingSettings, saved: Arrays | None) -> None:
        self.task, self.settings = task, settings
        # A checkpoint of engine 2 has a queue for every delay, and its cores and importance read those.
        has_every_queue = bool(saved and "passes" in saved and "counts_delays" not in saved)
        self.runner = SegmentRunner(task.point, settings.coordinate, counts_delays=not has_every_queue)
        self.outcome, self.note = Outcome.UNFINISHED, ""
        self.wells: list[Well] = []
        self.pilot_rates = np.empty(0)
        self.passes: list[NDArray[Any]] = []
        """Each has a row for each well but the dead ends."""
        self.levels = np.empty(0, LEVEL)
        self.sample = PathSample(task.recording["paths"] + 1)
        self.events = 0
        if saved and "passes" in saved:
            self._restore(saved)

    @property
    def progress(self) -> float:
        return min(1.0, len(self.passes) / self.task.effort)

    def run(self) -> Iterator[None]:
        try:
            if not self.wells:
                found = yield from shared_survey(self.task, self.settings)
                self.wells, self.pilot_rates = found.wells, found.cycle_rates
                self.runner.force(found.forced)
            while len(self.passes) < self.task.effort:
                yield from self._pass()
            self.outcome = Outcome.DONE
        except Abandoned as reason:
            self.outcome, self.note = reason.outcome, reason.note

    def _pass(self) -> Sliced[None]:
        runner, settings, count = self.runner, self.settings, len(self.pilot_rates)
        wells, events = list(map(copy.copy, self.wells)), runner.events
        streams = Streams.of(self.task.point, self.task.seed).branch("pass", len(self.passes))
        runner.reseed(streams)
        walkers = min(max(settings.trials // _TRIALS_FOR_A_WALKER, _FEWEST_WALKERS), _MOST_WALKERS)
        if not self.passes:
            yield from self._forget_pilot(wells, walkers)
        rows, followed, levels, all_starts = [], [], [], []
        for number, well in enumerate(wells[:count]):
            work = runner.work
            starts, walked, _ = yield from walk(runner, wells, number, walkers)
            counts = LevelCounts(wells, number, settings.interfaces)
            longest = _longest_cycle(well)
            cycles = yield from follow(runner, wells, number, starts, settings.trials, longest, counts)
            row = cycles.row(count)
            row["walked"], row["work"] = walked, runner.work - work
            rows.append(row)
            followed.append(cycles)
            levels.append(counts.table())
            all_starts.append(starts)
        passes, events = [*self.passes, np.array(rows)], runner.events - events
        rates = self._cycle_rates(passes)
        renew_entries(runner.generator, wells, followed, rates)
        if self.task.recording["paths"]:
            runner.reseed(streams.branch("paths"))
            self.sample = yield from self._with_more_paths(wells, all_starts, rates)
        self.wells, self.passes, self.events = wells, passes, self.events + events
        earlier, self.levels = self.levels, np.concatenate(levels)
        for name in ("trials", "reached", "onward") if len(earlier) else ():
            self.levels[name] += earlier[name]

    def _forget_pilot(self, wells: list[Well], walkers: int) -> Sliced[None]:
        """All seeds share its walkers and its entries. The entries matter only if walkers are ever replaced."""
        runner, walks, followed = self.runner, [], []
        for number in range(len(self.pilot_rates)):
            walks.append((yield from walk(runner, wells, number, walkers)))
        if not any(own.replaced for own in walks):
            return
        for number, (well, own) in enumerate(zip(wells, walks, strict=False)):
            counts, longest = LevelCounts(wells, number, ()), _longest_cycle(well)
            followed.append(
                (yield from follow(runner, wells, number, own.starts, self.settings.trials, longest, counts))
            )
        renew_entries(runner.generator, wells, followed, self.pilot_rates)

    def _cycle_rates(self, passes: list[NDArray[Any]]) -> NDArray[np.float64]:
        sums = {name: column.sum(axis=0, keepdims=True) for name, column in columns_of(np.array(passes)).items()}
        homes = np.array([well.home for well in self.wells[: len(self.pilot_rates)]])
        with np.errstate(all="ignore"):
            rates = rates_from(sums, homes)["cycles"][0]
        return rates if (rates > 0).all() else self.pilot_rates

    def _with_more_paths(
        self, wells: list[Well], all_starts: list[Particles], rates: NDArray[np.float64]
    ) -> Sliced[PathSample]:
        """From cycles of their own, which are fewer, since each must keep every step. Weights are rates of switches.

        Priority sampling keeps a path with a chance in proportion to its weight.
        """
        sample = copy.deepcopy(self.sample)
        for number, (starts, rate) in enumerate(zip(all_starts, rates, strict=True)):
            well, trails = wells[number], SwitchTrails(wells, number, len(starts))
            yield from follow(
                self.runner, wells, number, starts, self.settings.trials / 8, _longest_cycle(well), trails
            )
            for weight, trail in trails:
                weight *= rate / len(starts)
                if (priority := self.runner.generator.random() / weight) < sample.threshold(well.home):
                    sample.offer(well.home, priority, weight, well.home, trail.path())
        return sample

    def snapshot(self) -> Snapshot:
        if not self.passes:
            return Snapshot(outcome=self.outcome, note=self.note, events=0, tables={}, state={})
        wells = np.zeros(len(self.pilot_rates), WELL)
        for row, well in zip(wells, self.wells, strict=False):
            row["home"], row["coordinate"] = well.home, well.core.centre[COORDINATE]
            row["steps"], row["relaxation"], row["relevance"] = well.steps, well.relaxation, well.relevance
        tables = {"wells": wells, "cycles": np.array(self.passes), "levels": self.levels} | self.sample.switches()
        return Snapshot(outcome=self.outcome, note=self.note, events=self.events, tables=tables, state=self._save())

    def _save(self) -> Arrays:
        saved = self.sample.save() | {
            "passes": np.array(self.passes),
            "levels": self.levels,
            "events": np.array(self.events),
            "pilot_rates": self.pilot_rates,
            "forced": np.array(self.runner.forced, np.int64),
        }
        if self.runner.counts_delays:
            saved["counts_delays"] = np.array(True)
        for number, well in enumerate(self.wells):
            saved |= {f"well {number}/{name}": array for name, array in well.save().items()}
        return saved

    def _restore(self, saved: Arrays) -> None:
        self.sample.restore(saved)
        self.passes, self.levels, self.events = list(saved["passes"]), saved["levels"], int(saved["events"])
        self.pilot_rates = saved["pilot_rates"]
        self.runner.force(saved["forced"].tolist())
        while own := under(f"well {len(self.wells)}", saved):
            self.wells.append(Well.restore(own))
