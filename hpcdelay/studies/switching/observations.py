"""The tables of one study, gathered over its seeds."""

from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.switching.recording import Kept
from hpcdelay.studies.switching.records import TALLY, TRANSITION

_BATCH_TASKS = 256
_PIECE_ROWS = 2**16


class Observations(StoredStudy):
    """Replicas are numbered through all seeds that are past their transient, in the order of `tallies`."""

    @cached_property
    def method(self) -> str:
        """The one that was asked for; for "auto", the one that most seeds chose, once that is known."""
        if (asked := self.study.details["method"]) != "auto":
            return asked
        return max(self.choices, key=self.choices.__getitem__, default=asked)

    @cached_property
    def choices(self) -> Counter[str]:
        """How many seeds have run by each method. Near the break-even point, another release may choose otherwise."""
        methods = {"transitions": "direct", "cycles": "splitting"}
        names = (name for seed in self.tasks for name in self.archive.names((self.study.key, seed)))
        return Counter(methods[name] for name in names if name in methods)

    @property
    def transitions_asked(self) -> int:
        return self.study.effort // self.study.details.get("effort_per_transition", 1)

    @property
    def kept(self) -> Kept:
        return Kept(**self.study.recording)

    @cached_property
    def tallies_by_seed(self) -> dict[int, NDArray[Any]]:
        return self.by_seed("tallies")

    @cached_property
    def tallies(self) -> NDArray[Any]:
        return np.concatenate([np.empty(0, TALLY), *self.tallies_by_seed.values()])

    def batches(self) -> Iterator["Observations"]:
        """The same, some seeds at a time, so that memory does not grow with them. Each numbers its own replicas."""
        seeds = list(self.tasks)
        if len(seeds) <= _BATCH_TASKS:
            yield self
            return
        for start in range(0, len(seeds), _BATCH_TASKS):
            batch = Observations(self.archive, self.study.key)
            batch.tasks = {seed: self.tasks[seed] for seed in seeds[start : start + _BATCH_TASKS]}
            yield batch

    def log_pieces(self, name: str) -> Iterator[NDArray[Any]]:
        """A log, transient and all, some rows at a time. Replicas are mixed, but each one's rows come in order."""
        parts, rows, first = [], 0, 0
        for seed, tallies in self.tallies_by_seed.items():
            for piece in self.archive.pieces((self.study.key, seed), name):
                piece["replica"] += first
                parts.append(piece)
                if (rows := rows + len(piece)) >= _PIECE_ROWS:
                    yield np.concatenate(parts, dtype=piece.dtype)
                    parts, rows = [], 0
            first += len(tallies)
        if rows:
            yield np.concatenate(parts, dtype=parts[0].dtype)

    def observed_pieces(self) -> Iterator[NDArray[Any]]:
        """The transitions that came after the transient."""
        transient = self.step_windows()[0]
        return (log[log["step"] > transient[log["replica"]]] for log in self.log_pieces("transitions"))

    def log(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
        """A log, transient and all, sorted by replica and then by time."""
        log = np.concatenate([np.empty(0, dtype), *self.log_pieces(name)])
        return log[np.argsort(log["replica"], kind="stable")]

    @cached_property
    def transitions(self) -> NDArray[Any]:
        return self.log("transitions", TRANSITION)

    def step_windows(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """For each replica, the last step of its transient and its last step of all."""
        counts = list(map(len, self.tallies_by_seed.values()))
        events = np.array([(self.tasks[s].transient_events, self.tasks[s].events) for s in self.tallies_by_seed])
        first, last = np.repeat(events.reshape(-1, 2) // np.c_[counts], counts, axis=0).T
        return first, last

    @cached_property
    def is_observed(self) -> NDArray[np.bool_]:
        """Which of `transitions` came after the transient."""
        observed: NDArray[np.bool_] = self.transitions["step"] > self.step_windows()[0][self.transitions["replica"]]
        return observed
