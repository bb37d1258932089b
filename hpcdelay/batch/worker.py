"""Computes tasks a slice at a time, so that its rank can attend to signals and messages in between."""

import time
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.batch.forecast import Advance
from hpcdelay.batch.plan import Plan
from hpcdelay.common.tables import Arrays
from hpcdelay.store.archive import task_entry
from hpcdelay.store.contents import TaskRecord
from hpcdelay.store.packing import expand_state
from hpcdelay.studies.protocol import Task
from hpcdelay.version import ENGINE_VERSION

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
        began = time.thread_time()
        self.task, self.run = task, task.study.kind.start(task, saved)
        self.cpu_seconds = cpu_seconds
        self._charge(began)
        self._slices: Iterator[object] = self.run.run()

    def step(self) -> bool:
        """Returns whether the task is finished."""
        began = time.thread_time()
        is_finished = next(self._slices, self) is self
        self._charge(began)
        return is_finished

    def _charge(self, began: float) -> None:
        spent = time.thread_time() - began
        if spent < _LONGEST_SLICE:  # or else it loaded numba or a kernel, which says nothing of the task's cost
            self.cpu_seconds += spent

    def entry(self, continues: bool) -> bytes:
        """Its snapshot, for the journal."""
        task, snapshot = self.task, self.run.snapshot()
        record = TaskRecord(
            outcome=snapshot.outcome,
            note=snapshot.note,
            progress=self.run.progress,
            effort=task.effort,
            patience=task.patience,
            events=snapshot.events,
            transient_events=snapshot.transient_events,
            drops=snapshot.drops,
            cpu_seconds=self.cpu_seconds,
            recording=task.recording,
            engine=ENGINE_VERSION,
            stepper=task.study.kind.stepper(task).name,
        )
        return task_entry(
            task.key, record, tables=snapshot.tables, logs=snapshot.logs, state=snapshot.state, continues=continues
        )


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
            entry = current.entry(self._continues)
            self._continues, self._saved = True, time.monotonic()
        self._reported = time.monotonic()
        advance = Advance(run.progress * task.effort, current.cpu_seconds)
        return Report(*task.key, task.effort, advance, run.idle_events, entry, is_finished)
