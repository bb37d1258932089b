"""The tables of one study, gathered over its seeds."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.switching.recording import Kept
from hpcdelay.studies.switching.records import TALLY, TRANSITION


class Observations(StoredStudy):
    """Replicas are numbered through all seeds that are past their transient, in the order of `tallies`."""

    @cached_property
    def method(self) -> str:
        """The one that was asked for; for "auto", the one that its pilot chose, once that is known."""
        if (asked := self.study.details["method"]) != "auto":
            return asked
        names = {name for seed in self.tasks for name in self.archive.names((self.study.key, seed))}
        return "direct" if "transitions" in names else "splitting" if "cycles" in names else asked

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

    def log(self, name: str, dtype: np.dtype[Any]) -> NDArray[Any]:
        """A log, transient and all, sorted by replica and then by time."""
        parts, first = [np.empty(0, dtype)], 0
        for seed, tallies in self.tallies_by_seed.items():
            log = self.archive.table((self.study.key, seed), name)
            if log is not None:
                log = log[np.argsort(log["replica"], kind="stable")]
                log["replica"] += first
                parts.append(log)
            first += len(tallies)
        return np.concatenate(parts)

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
