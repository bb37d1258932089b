"""A first-passage task. `engine.rounds` says why its runs are a fair sample."""

import sys
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.rounds import Rounds
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.network import build_network
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.first_passage import watcher
from hpcdelay.studies.first_passage.records import PASSAGE
from hpcdelay.studies.protocol import Snapshot, Task

_ROUND = 2**16


class FirstPassageRun:
    def __init__(self, task: Task, saved: Arrays | None) -> None:
        targets = {f"target {i}": formula for i, formula in enumerate(task.study.settings.targets.values())}
        network, streams = build_network(task.point, targets), Streams.of(task.point, task.seed).branch("passages")
        self.task, self.targets = task, [network.watched[label] for label in targets]
        self.rounds = Rounds(network, Watch(watcher.watch, tuple(targets)), streams, _ROUND, saved)
        self.unsent: list[NDArray[Any]] = []
        self.backlog, self.note = 0, ""
        self._begin_round()
        if saved:
            self.rounds.restore(saved)
            self.collected = saved["collected"].item()
            self.watcher.log[self.collected : self.rounds.control["started"]] = saved["uncollected"]

    def _begin_round(self) -> None:
        holds = self.rounds.begin(self.task.effort, self.targets)
        log = np.zeros(self.rounds.size, PASSAGE)
        log["target"], log["is_tie"] = holds.argmax(axis=0), holds.sum(axis=0) > 1
        until = np.array([self.task.study.settings.until or sys.float_info.max])
        self.watcher = watcher.Passages(self.rounds.refills, until, log)
        self.collected = 0
        """The runs of this round that are in the stored log, or on their way there."""

    @property
    def progress(self) -> float:
        return min(1.0, self.rounds.ended / self.task.effort)

    @property
    def idle_events(self) -> int:
        return self.rounds.idle_events

    def run(self) -> Iterator[None]:
        rounds = self.rounds
        while rounds.ended < self.task.effort:
            if not rounds.is_waiting:
                self._collect()
                rounds.end()
                self._begin_round()
            elif not rounds.advance(self.watcher, self.task.patience):
                self.note = (
                    f"gave up after {self.idle_events:.2g} events in which no run ended, at "
                    f"{rounds.replicas.state_text(rounds.oldest_lane)}; check the target, set 'until', or raise "
                    "'patience'"
                )
                return
            yield

    def _collect(self) -> None:
        rows = self.watcher.log[self.collected : self.rounds.ended_in_order].copy()
        self.unsent.append(rows)
        self.collected, self.backlog = self.collected + len(rows), self.backlog + rows.nbytes

    def snapshot(self) -> Snapshot:
        self._collect()
        log, self.unsent, self.backlog = np.concatenate(self.unsent), [], 0
        rounds = self.rounds
        is_done = rounds.ended >= self.task.effort
        own = {
            "collected": np.array(self.collected),
            "uncollected": self.watcher.log[self.collected : rounds.control["started"]].copy(),
        }
        return Snapshot(
            outcome=Outcome.GAVE_UP if self.note else Outcome.DONE if is_done else Outcome.UNFINISHED,
            note=self.note,
            events=rounds.events,
            drops=rounds.drops,
            tables={"waiting": np.array([rounds.run_times()[rounds.oldest_lane] if rounds.is_waiting else 0.0])},
            logs={"passages": log},
            state=rounds.save() | own,
        )
