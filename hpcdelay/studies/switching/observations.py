"""The tables of one study, gathered over its seeds."""

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.expression import number_text
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.studies.switching.records import PASS, TALLY, TRANSITION


class Observations:
    """Replicas are numbered through all seeds that are past their transient, in the order of `tallies`."""

    def __init__(self, archive: Archive, key: str) -> None:
        self.archive, self.study = archive, archive.contents.studies[key]
        self.tasks = dict(sorted(archive.contents.tasks[key].items()))

    @property
    def label(self) -> str:
        settings = ", ".join(f"{name} = {number_text(value)}" for name, value in self.study.settings.items())
        return self.study.model + (f" ({settings})" if settings else "")

    @cached_property
    def point(self) -> Point:
        return self.study.point(self.archive.contents.models[self.study.model_key])

    def by_seed(self, name: str) -> dict[int, NDArray[Any]]:
        tables = {seed: self.archive.table((self.study.key, seed), name) for seed in self.tasks}
        return {seed: table for seed, table in tables.items() if table is not None}

    @cached_property
    def tallies_by_seed(self) -> dict[int, NDArray[Any]]:
        return self.by_seed("tallies")

    @cached_property
    def tallies(self) -> NDArray[Any]:
        return np.concatenate([np.empty(0, TALLY), *self.tallies_by_seed.values()])

    @cached_property
    def passes(self) -> NDArray[Any]:
        """[pair of passes, origin]"""
        return np.concatenate([np.empty(0, PASS), *self.by_seed("passes").values()]).reshape(-1, 2)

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
