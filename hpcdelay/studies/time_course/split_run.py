"""A task of `simulate`: its share of the batches. Each has streams of its own, so any rank can make any of them."""

from collections.abc import Iterator

import numpy as np

from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import Arrays
from hpcdelay.engine.grid import GridRun
from hpcdelay.engine.streams import Streams
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.moments import Moments, Values
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.time_course.settings import BATCH, Split, formulas_of
from hpcdelay.studies.time_course.sums import CourseSums


class SplitRun:
    """If there are several parts, each logs the mean and the squares of every batch, to be added in their order."""

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, self.sums, point, settings = task, CourseSums(task, saved), task.point, task.study.settings
        split: Split = settings.split
        self.streams = Streams.of(point, split.seed)
        self.batches = range(split.first_batch + task.seed, -(-task.effort // BATCH), split.parts)
        times = grid_times(settings.until, settings.points)
        self.grid = GridRun(point, times, task.patience, formulas_of(point), most_runs=task.effort)
        self.remainder: Values = np.empty((0, *self.sums.shape))
        self.unsent: list[Values] = []
        totals: list[int] = saved["totals"].tolist() if saved else [0, 0, 0]
        self.events, self.drops, open_runs = totals
        """The first two are of the whole batches."""
        self.is_under_way = 0 < open_runs == self._runs_in_batch
        if saved and self.is_under_way:
            self.grid.restore(self.streams.branch("ensemble", self._batch), open_runs, saved)

    @property
    def _batch(self) -> int:
        """The number of the next."""
        return self.batches.start + self.sums.moments.runs // BATCH * self.batches.step

    @property
    def _runs_in_batch(self) -> int:
        return min(BATCH, self.task.effort - self._batch * BATCH)

    @property
    def _is_done(self) -> bool:
        return self._runs_in_batch <= len(self.remainder)

    @property
    def backlog(self) -> int:
        return self.sums.backlog + (len(self.unsent) and len(self.unsent) * self.unsent[0].nbytes)

    @property
    def progress(self) -> float:
        begun = self.grid.progress if self.is_under_way else 0.0
        return 1.0 if self._is_done else (self.sums.moments.runs // BATCH + begun) / len(self.batches)

    @property
    def idle_events(self) -> int:
        """The grid has its own limit, on the events of one run."""
        return 0

    def run(self) -> Iterator[None]:
        while not self._is_done:
            if not self.is_under_way:
                self.grid.begin(self.streams.branch("ensemble", self._batch), self._runs_in_batch)
            self.grid.advance()
            self.is_under_way = not self.grid.is_over
            if self.grid.is_over:
                self._end_batch(self.grid.columns())
            yield

    def _end_batch(self, runs: Values) -> None:
        if len(runs) < BATCH:
            self.remainder = runs
            return
        moments = self.sums.add(runs, self._batch * BATCH)
        if self.batches.step > 1:
            self.unsent.append(_logged(moments))
        self.events += self.grid.replicas.events
        self.drops += int(self.grid.replicas.control["drops"])

    def snapshot(self) -> Snapshot:
        tables, logs = self.sums.tables(self.remainder, self._batch * BATCH), self.sums.take_logs()
        if self.batches.step > 1:
            tables["last_batch"] = _logged(Moments.of(self.remainder)) if len(self.remainder) else np.empty(0)
            logs["batches"], self.unsent = np.concatenate([np.empty(0), *self.unsent]), []
        replicas, has_open_batch = self.grid.replicas, self.is_under_way or len(self.remainder) > 0
        state = self.sums.save() | {"totals": np.array([self.events, self.drops, self.grid.runs * self.is_under_way])}
        return Snapshot(
            outcome=Outcome.DONE if self._is_done else Outcome.UNFINISHED,
            note="",
            events=self.events + has_open_batch * replicas.events,
            drops=self.drops + has_open_batch * int(replicas.control["drops"]),
            tables=tables,
            logs=logs,
            state=state | self.grid.save() if self.is_under_way else state,
        )


def _logged(moments: Moments) -> Values:
    return np.ravel([moments.mean, moments.squares])
