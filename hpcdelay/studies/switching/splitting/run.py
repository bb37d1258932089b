"""A splitting task: independent passes of forward flux sampling, out of each well in turn.

A pass measures the flux through the first interface, and then runs trials from each interface to the next. A
trial stands for its share of the weight that reached its interface. Weighted so, the trials give unbiased
totals of the switches from well to well, and also of the transitions between the regions on the way.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.paths import Points
from hpcdelay.engine.streams import Streams
from hpcdelay.model.regions import HIGH, LOW
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.switching.path_sample import PathSample
from hpcdelay.studies.switching.records import INTERFACE, PASS
from hpcdelay.studies.switching.splitting.pilot import Well, course_from, survey
from hpcdelay.studies.switching.splitting.states import take
from hpcdelay.studies.switching.splitting.trials import Abandoned, Leg, Sliced, TrialRunner, sign_of
from hpcdelay.studies.switching.splitting.watcher import States

_last_survey: dict[str, dict[int, Well]] = {}


class SplittingRun:
    """A snapshot holds whole passes only; a pass that is cut short is made again."""

    idle_events = backlog = 0

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, self.settings = task, task.study.settings.own
        self.runner = TrialRunner(task)
        self.outcome, self.note = Outcome.UNFINISHED, ""
        self.wells = _last_survey.get(task.study.key, {})
        self.passes: list[tuple[Any, ...]] = []
        self.crossings: dict[int, NDArray[np.int64]] = {}
        """[interface; trials, then those that reached the next]"""
        self.sample = PathSample(task.recording["paths"] + 1)
        self.events = 0
        if saved:
            self._restore(saved)

    @property
    def progress(self) -> float:
        return min(1.0, len(self.passes) / (2 * self.task.effort))

    def run(self) -> Iterator[None]:
        try:
            if not self.wells:
                # The same for every seed, so that all share their interfaces.
                self.runner.reseed(Streams.of(self.task.point, 0).branch("pilot"))
                self.wells = yield from survey(self.runner, self.settings.interfaces)
                _last_survey.clear()
                _last_survey[self.task.study.key] = self.wells
            while len(self.passes) < 2 * self.task.effort:
                yield from self._pass(len(self.passes))
            self.outcome = Outcome.DONE
        except Abandoned as reason:
            self.outcome, self.note = reason.outcome, reason.note

    def _pass(self, number: int) -> Sliced[None]:
        origin, runner, trials = number % 2, self.runner, self.settings.trials
        course, well = course_from(self.wells, origin), self.wells[origin]
        runner.reseed(Streams.of(self.task.point, self.task.seed).branch("pass", number))
        yield from runner.flux(course, well.states, well.interfaces[0], well.burn_in)
        legs = [(yield from runner.go_on(math.ceil(trials * well.steps_per_crossing)))]
        weights, ancestors = [1.0], np.arange(len(legs[0].ends.values))
        switches = legs[0].ends.marks["arrived"].astype(float)  # by ancestor at the first interface
        crossings = np.zeros((len(well.interfaces), 2), np.int64)
        for i, interface in enumerate([*well.interfaces[1:], math.inf]):
            onward = legs[-1].onward
            if not len(onward):
                break
            leg = yield from runner.trials(course, take(legs[-1].ends, onward), trials, interface)
            legs[-1].ends = legs[-1].ends._replace(pending=np.empty(0))  # the bulk, and no longer needed
            weights.append(weights[-1] * len(onward) / trials)
            ancestors = ancestors[onward[leg.order[leg.ends.marks["trial"]]]]
            np.add.at(switches, ancestors, weights[-1] * leg.ends.marks["arrived"])
            crossings[i] = trials, len(ancestors)
            legs.append(leg)
        total = switches.sum()
        transitions, time_away = np.dot(weights, [(leg.transitions, leg.time_away) for leg in legs])
        effective = 1 / ((switches / total) ** 2).sum() if total else 0.0
        arrivals, flux = sum(leg.ends.marks["arrived"].sum() for leg in legs), legs[0]
        rare = total, transitions, time_away, arrivals, effective
        self.passes.append((origin, flux.time, *rare, flux.time_in, flux.failures_from))
        self.crossings[origin] = self.crossings.get(origin, 0) + crossings
        self.events += runner.events
        if self.task.recording["paths"]:
            self._offer_paths(legs, weights, origin)

    def _offer_paths(self, legs: list[Leg], weights: list[float], origin: int) -> None:
        """Priority sampling: a path's chance of being kept is in proportion to its weight."""
        for depth, (leg, weight) in enumerate(zip(legs, weights, strict=True)):
            for end in np.flatnonzero(leg.ends.marks["arrived"]):
                priority = self.runner.generator.random() / weight
                if priority < self.sample.threshold(origin):
                    self.sample.offer(origin, priority, weight, origin, _whole_path(legs[: depth + 1], int(end)))

    def snapshot(self) -> Snapshot:
        tables = {"passes": np.array(self.passes[: len(self.passes) // 2 * 2], PASS)}
        rows = [
            (origin, sign_of(origin) * level, *counts)
            for origin, crossings in sorted(self.crossings.items())
            for level, counts in zip(self.wells[origin].interfaces, crossings, strict=True)
        ]
        tables["interfaces"] = np.array(rows, INTERFACE)
        tables |= self.sample.switches()
        return Snapshot(outcome=self.outcome, note=self.note, events=self.events, tables=tables, state=self._save())

    def _save(self) -> Arrays:
        saved = self.sample.save() | {
            "passes": np.array(self.passes, PASS),
            "events": np.array([self.events]),
        }
        for origin, well in sorted(self.wells.items()):
            saved[f"well {origin}"] = np.array([well.level, well.burn_in, well.steps_per_crossing, *well.interfaces])
            saved |= {f"well {origin} {name}": column for name, column in well.states._asdict().items()}
        return saved | {f"crossings {origin}": counts for origin, counts in sorted(self.crossings.items())}

    def _restore(self, saved: Arrays) -> None:
        self.passes, self.events = saved["passes"].tolist(), int(saved["events"][0])
        self.sample.restore(saved)
        self.wells = {}
        for origin in (HIGH, LOW) if "well 0" in saved else ():
            level, burn_in, steps_per_crossing, *interfaces = saved[f"well {origin}"].tolist()
            states = States(*(saved[f"well {origin} {name}"] for name in States._fields))
            self.wells[origin] = Well(states, level, int(burn_in), interfaces, steps_per_crossing)
            if f"crossings {origin}" in saved:
                self.crossings[origin] = saved[f"crossings {origin}"]


def _whole_path(legs: list[Leg], end: int) -> Points:
    """Follow an end of the last leg back through its ancestors to the well."""
    pieces = []
    for depth in reversed(range(len(legs))):
        leg = legs[depth]
        pieces.append(leg.segments[end])
        if depth:
            end = legs[depth - 1].onward[leg.order[leg.ends.marks["trial"][end]]]
    clock, joined = 0.0, list[Points]()
    for piece in reversed(pieces):
        shifted = piece.copy()
        shifted[:, 0] += clock - piece[0, 0]
        joined.append(shifted[1:] if joined else shifted)
        clock = shifted[-1, 0]
    return np.concatenate(joined)
