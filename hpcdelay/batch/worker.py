"""Computes tasks a slice at a time, so that its rank can attend to signals and messages in between."""

import time
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.batch.forecast import Advance
from hpcdelay.batch.job import Plan
from hpcdelay.common.tables import Arrays
from hpcdelay.store.archive import task_entry
from hpcdelay.store.packing import expand_state
from hpcdelay.studies.task import Task

if TYPE_CHECKING:
    pass

_MAX_BACKLOG = 4 * 2**20
_LONGEST_SLICE = 0.25


class Assignment(NamedTuple):
    key: str
    seed: int
    effort: int
    state: NDArray[np.uint8] | None
    cpu_seconds: float


class Report(NamedTuple):
    key: str
    seed: int
    effort: int
    advance: Advance
    idle_events: int
    entry: bytes | None
    """For the journal, if this is a checkpoint or a result."""
    is_finished: bool


class TimedRun:
    """A task under way, with the CPU time that it has used."""

    def __init__(self, task: Task, saved: Arrays | None, cpu_seconds: float) -> None:
        # Imported late, so that a bad job is refused before numba loads.
        from hpcdelay.studies.switching.direct.run import DirectRun
        from hpcdelay.studies.switching.splitting.run import SplittingRun

        began = time.thread_time()
        self.task = task
        self.run: DirectRun | SplittingRun = (SplittingRun if task.study.splitting else DirectRun)(task, saved)
        self.cpu_seconds = cpu_seconds + time.thread_time() - began
        self._slices: Iterator[object] = self.run.run()

    def step(self) -> bool:
        """Returns whether the task is finished."""
        began = time.thread_time()
        is_finished = next(self._slices, self) is self
        spent = time.thread_time() - began
        if spent < _LONGEST_SLICE:  # or else it loaded a kernel, which says nothing of the task's cost
            self.cpu_seconds += spent
        return is_finished


class Worker:
    def __init__(self, plans: dict[str, Plan], checkpoint_interval: float, report_interval: float) -> None:
        self.plans, self.queue = plans, deque[Assignment]()
        self.checkpoint_interval, self.report_interval = checkpoint_interval, report_interval
        self._current: TimedRun | None = None
        self._continues = False
        self._saved = self._reported = 0.0

    @property
    def is_busy(self) -> bool:
        return bool(self._current or self.queue)

    def step(self) -> Report | None:
        current = self._current or self._begin(self.queue.popleft())
        self._current = None  # a task that raises is in no state to be saved
        if current.step():
            return self._report(current, saves=True, is_finished=True)
        self._current, now = current, time.monotonic()
        saves = now > self._saved + self.checkpoint_interval or current.run.backlog > _MAX_BACKLOG
        return self._report(current, saves) if saves or now > self._reported + self.report_interval else None

    def halt(self) -> Report | None:
        current, self._current = self._current, None
        self.queue.clear()
        return self._report(current, saves=True) if current else None

    def _begin(self, assignment: Assignment) -> TimedRun:
        task = self.plans[assignment.key].task(assignment.seed, assignment.effort)
        saved = None if assignment.state is None else expand_state(assignment.state)
        self._continues = saved is not None
        self._saved = self._reported = time.monotonic()
        return TimedRun(task, saved, assignment.cpu_seconds)

    def _report(self, current: TimedRun, saves: bool, is_finished: bool = False) -> Report:
        task, run, entry = current.task, current.run, None
        if saves:
            entry = task_entry(task, run.snapshot(), current.cpu_seconds, self._continues)
            self._continues, self._saved = True, time.monotonic()
        self._reported = time.monotonic()
        advance = Advance(run.progress * task.effort, current.cpu_seconds)
        return Report(*task.key, task.effort, advance, run.idle_events, entry, is_finished)
