"""Rank 0: it hands out tasks, journals what comes back, and computes in between."""

import time
from typing import NamedTuple

from hpcdelay.batch import launch
from hpcdelay.batch.agenda import Agenda
from hpcdelay.batch.forecast import Advance, forecasts, total
from hpcdelay.batch.progress import Progress
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.worker import Report, Worker
from hpcdelay.batch.world import World
from hpcdelay.common.errors import RunError
from hpcdelay.store.archive import TaskKey, effort_entry
from hpcdelay.store.contents import Outcome
from hpcdelay.store.lock import Lock
from hpcdelay.store.writer import Writer

HALT, HALTED = "halt", "halted"
"""Rank 0 sends the first to end a run. Each rank answers with the second, after its last checkpoint."""

_WORRYING_IDLENESS = 1e9
_SHOW_INTERVAL = 0.25


class HaltRequest(NamedTuple):
    """A rank asks for the run to end."""

    reason: str
    is_error: bool


class Coordinator:
    def __init__(
        self, world: World, agenda: Agenda, worker: Worker, writer: Writer, lock: Lock, progress: Progress
    ) -> None:
        self.world, self.agenda, self.worker, self.writer = world, agenda, worker, writer
        self.lock, self.progress, self.contents = lock, progress, writer.archive.contents
        self.stopped_by = ""
        self.error: Exception | None = None
        self.loads = [0] * world.size
        self.idle_ranks = list(range(world.size))
        self.running: dict[TaskKey, Advance] = {}
        self.unhalted_ranks = set(range(1, world.size))
        self._can_write = True
        self._mentioned: set[tuple[str, str]] = set()
        self._next_show = 0.0

    def run(self, stop: StopRequest) -> None:
        try:
            for key in self.agenda.plans:
                self._raise_effort(key)
            while (self.agenda.waiting or self.running) and not (self.stopped_by or self.error):
                self._turn()
                self.stopped_by = self.stopped_by or stop.reason
        except Exception as error:
            self.error = error
        for rank in range(1, self.world.size):
            self.world.send(rank, HALT)
        self._take(0, self.worker.halt())
        deadline = time.monotonic() + launch.WAIT_AFTER_STOP
        while self.unhalted_ranks and time.monotonic() < deadline:
            self._listen()
            self.world.pause()
        self.progress.close()

    def _turn(self) -> None:
        while self.idle_ranks and self.agenda.waiting:
            self._assign_to(self.idle_ranks.pop())
        if self.worker.is_busy:
            self._take(0, self.worker.step())
        else:
            self.world.pause()
        self._listen()
        self.writer.tend()
        if time.monotonic() > self._next_show:
            self._show()

    def _assign_to(self, rank: int) -> None:
        """A second task waits at a rank if tasks are short and many, so that it never waits for rank 0."""
        agenda = self.agenda
        while not self.loads[rank] or (
            rank and self.loads[rank] == 1 and agenda.waiting > 2 * self.world.size and agenda.is_next_short()
        ):
            assignment = agenda.take()
            self.loads[rank] += 1
            self.running[assignment.key, assignment.seed] = Advance(0.0, 0.0)
            if rank:
                self.world.send(rank, assignment)
            else:
                self.worker.queue.append(assignment)

    def _listen(self) -> None:
        while received := self.world.receive():
            rank, message = received
            if isinstance(message, Report):
                self._take(rank, message)
            elif not isinstance(message, HaltRequest):
                self.unhalted_ranks.discard(rank)
            elif message.is_error:
                self.error = self.error or RunError(message.reason)
            else:
                self.stopped_by = self.stopped_by or message.reason

    def _take(self, rank: int, report: Report | None) -> None:
        if not report:
            return
        key, seed, advance = report.key, report.seed, report.advance
        self.running[key, seed] = advance
        self.agenda.price(key, advance.cpu_seconds * report.effort / max(advance.effort_done, 0.5))
        if report.idle_events > _WORRYING_IDLENESS and not report.is_finished:
            plan = self.agenda.plans[key]
            waited = f"{report.idle_events:.1g} events; it gives up at {plan.patience:.1g}, its 'patience'"
            self._mention(key, "idle", f"a task has seen no {plan.study.kind.progress_noun} in {waited}")
        if report.entry and self._append(report.entry) and report.is_finished:
            del self.running[key, seed]
            self.loads[rank] -= 1
            if rank not in self.idle_ranks:
                self.idle_ranks.append(rank)
            if (task := self.contents.tasks[key][seed]).outcome != Outcome.DONE:
                self._mention(key, task.outcome, task.note)
            self.agenda.close(key)
            self._raise_effort(key)

    def _raise_effort(self, key: str) -> None:
        # Stored tasks may already be past the next rung, and then that one is judged at once.
        while (effort := self.agenda.raised_effort(key)) and self._append(effort_entry(key, effort)):
            self.agenda.enlist(key)

    def _append(self, entry: bytes) -> bool:
        """After one entry is lost no other may follow, or a log would have a gap."""
        try:
            if self._can_write:
                self.writer.append(entry)
        except RunError as error:
            self.error, self._can_write = self.error or error, False
        return self._can_write

    def _mention(self, key: str, topic: str, message: str) -> None:
        if (key, topic) not in self._mentioned:
            self._mentioned.add((key, topic))
            self.progress.warn(f"{self.agenda.plans[key].study.point.label}: {message}")

    def _show(self) -> None:
        began = time.monotonic()
        forecast = total(forecasts(self.contents, self.agenda.plans, self.running).values())
        running = [[*key, *advance] for key, advance in self.running.items()]
        self.lock.news = {"ranks": self.world.size, "running": running}
        self._next_show = began + max(_SHOW_INTERVAL, 200 * (time.monotonic() - began))
        self.progress.show(forecast, self.world.size)  # not timed, since the first bar loads its library
