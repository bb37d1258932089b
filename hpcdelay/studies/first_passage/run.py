"""A first-passage task: each lane takes the next run as soon as its own ends.

Runs are numbered as they begin, and the task waits for the first so many, however long they take. To count the first
that end would favour short ones. Later runs go on meanwhile, so the course does not depend on how many are wanted.
They are cut into rounds, which bounds what must be held.
"""

import math
import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.stepping import ALL_LANES, LANES
from hpcdelay.engine.replicas import Replicas
from hpcdelay.engine.states import place, starting_states
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import evaluate
from hpcdelay.model.network import build_network
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.first_passage import watcher
from hpcdelay.studies.first_passage.records import OPEN, PASSAGE
from hpcdelay.studies.protocol import Snapshot, Task

_ROUND = 2**16
_ROUND_OF_RANDOM_STARTS = 2**10
_BYTES_OF_STARTS = 2**25
_SAVED_CONTROL = ("started", "last_end", "resting")


class FirstPassageRun:
    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, settings = task, task.study.settings
        targets = {f"target {i}": formula for i, formula in enumerate(settings.targets.values())}
        self.streams = Streams.of(task.point, task.seed).branch("passages")
        self.replicas = Replicas(build_network(task.point, targets), Watch(watcher.watch, tuple(targets)), self.streams)
        self.round_size = saved["round_size"].item() if saved else self._round_size()
        self.round, self.logged, self.events, self.drops = saved["totals"].tolist() if saved else (0, 0, 0, 0)
        """`logged` counts the runs that are in the log or on their way there. The last two are of earlier rounds."""
        self.unsent: list[NDArray[Any]] = []
        self.backlog, self.note = 0, ""
        self._begin_round()
        if saved:
            self._restore(saved)
        self._count_missing()

    def _round_size(self) -> int:
        if not self.replicas.network.has_random_start:
            return _ROUND
        size = sum(part.nbytes for part in starting_states(self.replicas, self.streams.branch("size"), LANES))
        return min(_ROUND_OF_RANDOM_STARTS, LANES * max(1, _BYTES_OF_STARTS // size))

    def _begin_round(self) -> None:
        replicas, streams = self.replicas, self.streams.branch(self.round)
        starts = starting_states(replicas, streams.branch("starts"), self.round_size)
        state = dict(zip(replicas.network.variables, starts.values.T, strict=False)) | {CLOCK: 0.0}
        holds = np.array(
            [np.broadcast_to(evaluate(target, state), self.round_size) for target in replicas.network.watched.values()]
        )
        log = np.zeros(self.round_size, PASSAGE)
        log["target"], log["is_tie"] = np.where(holds.any(axis=0), holds.argmax(axis=0), OPEN), holds.sum(axis=0) > 1
        first = np.flatnonzero(log["target"] == OPEN)[:LANES]
        runs = np.append(first, np.full(LANES - len(first), watcher.SPARE))
        replicas.restart(streams)
        place(replicas, starts, runs.clip(0, len(starts.values) - 1))
        self.watcher = watcher.Passages(np.zeros(1, watcher.CONTROL), log, runs, starts)
        self.control = self.watcher.control[0]
        self.control["started"] = first[-1] + 1 if len(first) == LANES else self.round_size
        self.control["until"] = self.task.study.settings.until or sys.float_info.max

    @property
    def _first(self) -> int:
        """The number of this round's first run."""
        return self.round * self.round_size

    def _count_missing(self) -> None:
        wanted = self.control["wanted"] = max(0, min(self.round_size, self.task.effort - self._first))
        self.control["missing"] = np.count_nonzero(self.watcher.log["target"][:wanted] == OPEN)

    @property
    def progress(self) -> float:
        return min(1.0, float(self._first + self.control["wanted"] - self.control["missing"]) / self.task.effort)

    @property
    def idle_events(self) -> int:
        return (self.replicas.step - int(self.control["last_end"])) * LANES

    def run(self) -> Iterator[None]:
        replicas, patience = self.replicas, math.ceil(min(self.task.patience / LANES, 2**62))
        while self.control["missing"] or self._first + self.round_size < self.task.effort:
            if not self.control["missing"]:
                self._next_round()
            elif replicas.step - self.control["last_end"] >= patience:
                self.note = (
                    f"gave up after {self.idle_events:.2g} events in which no run ended, at "
                    f"{replicas.state_text(self._oldest_lane())}; check the target, set 'until', or raise 'patience'"
                )
                return
            else:
                replicas.advance(self.watcher, int(self.control["last_end"]) + patience)
            yield

    def _next_round(self) -> None:
        self._collect()
        self.events += self.replicas.step * LANES
        self.drops += int(self.replicas.control["drops"])
        self.round += 1
        self._begin_round()
        self._count_missing()

    def _oldest_lane(self) -> int:
        return int(np.where(self.watcher.runs == watcher.SPARE, self.round_size, self.watcher.runs).argmin())

    def _collect(self) -> None:
        """The wanted runs, up to the first that has not ended."""
        rows = self.watcher.log[self.logged - self._first : self.control["wanted"]]
        rows = rows[: np.append(rows["target"] == OPEN, True).argmax()]
        self.unsent.append(rows.copy())
        self.logged, self.backlog = self.logged + len(rows), self.backlog + rows.nbytes

    def snapshot(self) -> Snapshot:
        self._collect()
        log, self.unsent, self.backlog = np.concatenate(self.unsent), [], 0
        is_done, replicas = self.logged >= self.task.effort, self.replicas
        return Snapshot(
            outcome=Outcome.GAVE_UP if self.note else Outcome.DONE if is_done else Outcome.UNFINISHED,
            note=self.note,
            events=self.events + replicas.step * LANES,
            drops=self.drops + int(replicas.control["drops"]),
            tables={"waiting": np.array([0.0 if is_done else replicas.times()[self._oldest_lane()]])},
            logs={"passages": log},
            state=self._save(),
        )

    def _save(self) -> Arrays:
        return self.replicas.save() | {
            "totals": np.array([self.round, self.logged, self.events, self.drops]),
            "control": np.array([self.control[name] for name in _SAVED_CONTROL]),
            "runs": self.watcher.runs.copy(),
            "unlogged": self.watcher.log[self.logged - self._first : self.control["started"]].copy(),
            "round_size": np.array(self.round_size),
        }

    def _restore(self, saved: Arrays) -> None:
        self.replicas.restore(saved)
        for name, value in zip(_SAVED_CONTROL, saved["control"], strict=True):
            self.control[name] = value
        self.replicas.control["active"] = ALL_LANES & ~self.control["resting"]
        self.watcher.runs[:] = saved["runs"]
        log, logged = self.watcher.log, self.logged - self._first
        log["target"][:logged] = 0  # any code but OPEN
        log[logged : logged + len(saved["unlogged"])] = saved["unlogged"]
