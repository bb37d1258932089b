"""A task of a time course: batches of 32 runs, one after another, summed as they end."""

from collections.abc import Iterator

import numpy as np

from hpcdelay.common.cells import Cells, merge_cells
from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import Arrays
from hpcdelay.common.tallies import count_cells
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.grid import GridRun, TooManyEvents
from hpcdelay.engine.streams import Streams
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.moments import Moments, Values
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.time_course.settings import BATCH, Settings, Split, columns_of, formulas_of

_BUFFERED_VALUES = 2**18


class TimeCourseRun:
    """A last batch of fewer than 32 runs is in the tables but not in the state, so that more runs fill it up."""

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, point = task, task.point
        self.settings: Settings = task.study.settings
        split = self.settings.split or Split(task.seed, 1)
        self.streams, self.is_one_of_several = Streams.of(point, split.seed), split.parts > 1
        first = split.first_batch + (task.seed if self.settings.split else 0)
        self.batches = range(first, -(-task.effort // BATCH), split.parts)
        times, columns = grid_times(self.settings.until, self.settings.points), columns_of(point)
        self.grid = GridRun(point, times, task.patience, formulas_of(point))
        self.shape = len(times), len(columns)
        self.tallied = [columns.index(name) for name in point.model.observables if self.settings.has_distribution]
        self.whole = Moments.none(*self.shape)
        self.cells: list[Cells] = [np.empty((0, 3)) for _ in self.tallied]
        self.events = self.drops = 0
        """These four are of the whole batches."""
        self.untallied: list[Values] = []
        self.remainder: Values = np.empty((0, *self.shape))
        self.is_under_way = False
        self.logs: dict[str, list[Values]] = {"trajectories": [], "batches": []}
        self.backlog, self.note = 0, ""
        if saved:
            self._restore(saved)

    @property
    def _batch(self) -> int:
        """The number of the next."""
        return self.batches.start + self.whole.runs // BATCH * self.batches.step

    @property
    def _runs_in_batch(self) -> int:
        return min(BATCH, self.task.effort - self._batch * BATCH)

    @property
    def _is_done(self) -> bool:
        return self._runs_in_batch <= len(self.remainder)

    @property
    def progress(self) -> float:
        begun = self.grid.progress if self.is_under_way else 0.0
        return 1.0 if self._is_done else (self.whole.runs // BATCH + begun) / len(self.batches)

    @property
    def idle_events(self) -> int:
        return self.grid.replicas.step if self.is_under_way else 0

    def run(self) -> Iterator[None]:
        grid = self.grid
        while not self._is_done:
            if not self.is_under_way:
                grid.begin(self.streams.branch("ensemble", self._batch), self._runs_in_batch)
                self.is_under_way = True
            try:
                grid.advance()
            except TooManyEvents as error:
                if self.settings.split:
                    raise
                cause = str(error).removeprefix(f"{self.task.point.label}: ")
                self.note, self.is_under_way = f"gave up {cause}, which is 'patience'", False
                return
            if grid.is_over:
                self._end_batch()
            yield

    def _end_batch(self) -> None:
        runs, self.is_under_way = self.grid.columns(), False
        if len(runs) < BATCH:
            self.remainder = runs
            return
        moments = Moments.of(runs)
        if len(kept := self._kept(runs)):
            self._log("trajectories", kept.copy())
        if self.is_one_of_several:
            self._log("batches", np.ravel([moments.mean, moments.squares]))
        self.whole = self.whole.plus(moments)
        self.events += self.grid.replicas.step * LANES
        self.drops += int(self.grid.replicas.control["drops"])
        if self.tallied:
            self.untallied.append(runs[:, :, self.tallied])
            # Joining cells costs by their number, so with many of them it waits longer.
            if len(self.untallied) * self.untallied[0].size >= max(_BUFFERED_VALUES, 4 * sum(map(len, self.cells))):
                self._tally()

    def _kept(self, runs: Values) -> Values:
        return runs[: max(0, self.task.recording["trajectories"] - self._batch * BATCH)]

    def _log(self, name: str, rows: Values) -> None:
        self.logs[name].append(rows)
        self.backlog += rows.nbytes

    def _tally(self) -> None:
        if self.untallied:
            self.cells, self.untallied = self._cells_with(np.concatenate(self.untallied)), []

    def _cells_with(self, observed: Values) -> list[Cells]:
        times = np.arange(self.shape[0])
        return [merge_cells(cells, count_cells(times, observed[None, :, :, i])) for i, cells in enumerate(self.cells)]

    def snapshot(self) -> Snapshot:
        self._tally()
        remainder, replicas = self.remainder, self.grid.replicas
        last = Moments.of(remainder) if len(remainder) else Moments.none(*self.shape)
        tables = {"moments": self.whole.plus(last).to_array()}
        if self.tallied:
            tables["distribution"] = _stacked(self._cells_with(remainder[:, :, self.tallied]))
        logs = {}
        if self.task.recording["trajectories"]:
            tables["last_trajectories"] = self._kept(remainder)
            logs["trajectories"] = np.concatenate([remainder[:0], *self.logs["trajectories"]])
        if self.is_one_of_several:
            tables["last_batch"] = np.ravel([last.mean, last.squares] if len(remainder) else [])
            logs["batches"] = np.concatenate([np.empty(0), *self.logs["batches"]])
        self.logs, self.backlog = {name: [] for name in self.logs}, 0
        has_open_batch = bool(self.is_under_way or len(remainder) or self.note)
        return Snapshot(
            outcome=Outcome.GAVE_UP if self.note else Outcome.DONE if self._is_done else Outcome.UNFINISHED,
            note=self.note,
            events=self.events + has_open_batch * replicas.step * LANES,
            drops=self.drops + has_open_batch * int(replicas.control["drops"]),
            tables=tables,
            logs=logs,
            state=self._save(),
        )

    def _save(self) -> Arrays:
        saved = {
            "totals": np.array([self.events, self.drops, self.grid.runs * self.is_under_way]),
            "whole": self.whole.to_array(),
            "cells": _stacked(self.cells),
        }
        return saved | self.grid.save() if self.is_under_way else saved

    def _restore(self, saved: Arrays) -> None:
        self.events, self.drops, open_runs = saved["totals"].tolist()
        self.whole = Moments.from_array(saved["whole"])
        self.cells = [saved["cells"][saved["cells"][:, 0] == i, 1:] for i in range(len(self.tallied))]
        if 0 < open_runs == self._runs_in_batch:
            self.grid.restore(self.streams.branch("ensemble", self._batch), open_runs, saved)
            self.is_under_way = True


def _stacked(cells: list[Cells]) -> Values:
    """[cell; the observable's number, the time's number, the value, the runs]"""
    return np.concatenate([np.empty((0, 4)), *(np.insert(part, 0, i, axis=1) for i, part in enumerate(cells))])
