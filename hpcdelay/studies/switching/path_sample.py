"""A bounded, unbiased sample of paths: those of each of two kinds whose random priorities are lowest."""

import bisect
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.paths import Points
from hpcdelay.studies.switching.records import PATH


class _Entry(NamedTuple):
    priority: float
    tag: float
    """In a direct run, the step at which the path began; in splitting, its weight."""
    home: int
    points: Points


def path_tables(paths: Sequence[tuple[int, bool, float, Points]]) -> Arrays:
    """The two tables that hold paths, from the home, success, weight and points of each."""
    if not paths:
        return {}
    rows = [(home, successful, len(points), points[-1, 0], weight) for home, successful, weight, points in paths]
    return {"paths": np.array(rows, PATH), "path_points": np.concatenate([path[-1] for path in paths])}


class PathSample:
    def __init__(self, size: int) -> None:
        self.size = size
        self.kinds: tuple[list[_Entry], list[_Entry]] = ([], [])

    def threshold(self, kind: int) -> float:
        """The priority that a path of this kind must beat."""
        entries = self.kinds[kind]
        return entries[-1].priority if entries and len(entries) == self.size else math.inf

    def offer(self, kind: int, priority: float, tag: float, home: int, points: Points) -> None:
        bisect.insort(self.kinds[kind], _Entry(priority, tag, home, points), key=lambda entry: entry.priority)
        del self.kinds[kind][self.size :]

    def attempts(self, first_step: int, counts: Sequence[int]) -> Arrays:
        """The failed and successful paths after the transient, weighted to stand for `counts` of each."""
        paths = []
        for successful, entries in enumerate(self.kinds):
            observed = [entry for entry in entries if entry.tag > first_step]
            paths += [(e.home, bool(successful), counts[successful] / len(observed), e.points) for e in observed]
        return path_tables(paths)

    def switches(self) -> Arrays:
        """Paths whose priorities were uniform numbers over their weights. The last kept sets the scale."""
        return path_tables(
            [
                (entry.home, True, max(entry.tag, 1 / self.threshold(kind)), entry.points)
                for kind, entries in enumerate(self.kinds)
                for entry in entries[: self.size - 1]
            ]
        )

    def save(self) -> Arrays:
        entries = [(kind, entry) for kind, entries in enumerate(self.kinds) for entry in entries]
        return {
            "sample": np.array([(kind, *entry[:3], len(entry.points)) for kind, entry in entries], float),
            "sample_points": np.concatenate([entry.points for _, entry in entries] or [np.empty(0)]),
        }

    def restore(self, saved: Arrays) -> None:
        start = 0
        for kind, priority, tag, home, length in saved["sample"]:
            points = saved["sample_points"][start : start + int(length)]
            self.kinds[int(kind)].append(_Entry(priority, tag, int(home), points))
            start += int(length)
