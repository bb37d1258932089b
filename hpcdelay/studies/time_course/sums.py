"""What a task of a time course keeps of its runs."""

import numpy as np

from hpcdelay.common.cells import Cells, merge_cells
from hpcdelay.common.tables import Arrays
from hpcdelay.common.tallies import count_cells
from hpcdelay.studies.moments import Moments, Values
from hpcdelay.studies.protocol import Task
from hpcdelay.studies.time_course.settings import columns_of

_BUFFERED_VALUES = 2**18


class CourseSums:
    """Runs are [run, time, column], and are added in whole blocks.

    The runs after the last whole block are in the tables but not in the state. So more runs give the bits of a task
    that was asked for them all at once.
    """

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        settings, columns = task.study.settings, columns_of(task.point)
        self.shape, self.kept_runs = (settings.points, len(columns)), task.recording["trajectories"]
        self.tallied = [columns.index(name) for name in task.point.model.observables if settings.has_distribution]
        self.moments = Moments.from_array(saved["moments"]) if saved else Moments.none(*self.shape)
        cells = saved["cells"] if saved else np.empty((0, 4))
        self.cells: list[Cells] = [cells[cells[:, 0] == i, 1:] for i in range(len(self.tallied))]
        self.untallied: list[Values] = []
        self.unsent: list[Values] = []
        self.backlog = 0

    def add(self, runs: Values, first: int) -> Moments:
        """`first` is the number of the first run. Returns the block's own moments."""
        moments = Moments.of(runs)
        self.moments = self.moments.plus(moments)
        if len(kept := self._kept(runs, first)):
            self.unsent.append(kept.copy())
            self.backlog += kept.nbytes
        if self.tallied:
            self.untallied.append(runs[:, :, self.tallied])
            # Joining cells costs by their number, so with many of them it waits longer.
            if len(self.untallied) * self.untallied[0].size >= max(_BUFFERED_VALUES, 16 * sum(map(len, self.cells))):
                self._tally()
        return moments

    def _kept(self, runs: Values, first: int) -> Values:
        return runs[: max(0, self.kept_runs - first)]

    def _tally(self) -> None:
        if self.untallied:
            self.cells, self.untallied = self._cells_with(np.concatenate(self.untallied)), []

    def _cells_with(self, observed: Values) -> list[Cells]:
        times = np.arange(self.shape[0])
        return [merge_cells(cells, count_cells(times, observed[None, :, :, i])) for i, cells in enumerate(self.cells)]

    def tables(self, remainder: Values, first: int) -> Arrays:
        self._tally()
        tables = {"moments": (self.moments.plus(Moments.of(remainder)) if len(remainder) else self.moments).to_array()}
        if self.tallied:
            tables["distribution"] = _stacked(self._cells_with(remainder[:, :, self.tallied]))
        return tables | {"last_trajectories": self._kept(remainder, first)} if self.kept_runs else tables

    def take_logs(self) -> Arrays:
        kept, self.unsent, self.backlog = np.concatenate([np.empty((0, *self.shape)), *self.unsent]), [], 0
        return {"trajectories": kept} if self.kept_runs else {}

    def save(self) -> Arrays:
        self._tally()
        return {"moments": self.moments.to_array(), "cells": _stacked(self.cells)}


def _stacked(cells: list[Cells]) -> Values:
    """[cell; the observable's number, the time's number, the value, the runs]"""
    return np.concatenate([np.empty((0, 4)), *(np.insert(part, 0, i, axis=1) for i, part in enumerate(cells))])
