"""Reads paths back from the kernel's ring of recent steps."""

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import RunError
from hpcdelay.common.tables import Arrays
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.history import CHECK_EVERY, History
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.replicas import Replicas

MAX_PATH_EVENTS = 2**20

Points = NDArray[np.float64]
"""[point; the time at which a state began, then the count of each species]"""


def no_history() -> History:
    return _history(0, 2, 0.0)


def _history(steps: int, rows: int, lead_in: float) -> History:
    began = np.full(LANES, -1)
    return History(
        aligned(steps, rows, LANES), np.zeros(LANES, np.int64), began, np.array([lead_in]), np.zeros(1, bool)
    )


class PathReader:
    """Each step leaves only its time and its effect. Counts are found by undoing effects from the present.

    If bursts or events make changes that are not fixed, each step leaves the counts that it found instead.
    """

    def __init__(self, replicas: Replicas, lead_in: float) -> None:
        self.replicas = replicas
        self.history = _history(4 * CHECK_EVERY, 1 + max(1, len(replicas.lanes.previous) // LANES), lead_in)
        species, effects = replicas.network.species, replicas.network.effects
        changes = [dict(effect.change) for effect in effects]
        self._changes = np.array([[change.get(name, 0) for name in species] for change in [{}, *changes]], float)

    def make_room(self) -> None:
        if not self.history.cramped[0]:
            return
        size = len(self.history.ring)
        if size >= MAX_PATH_EVENTS:
            raise RunError(
                f"{self.replicas.network.point.label}: a path with its lead-in is longer than the limit of "
                f"{MAX_PATH_EVENTS:,} events; shorten 'lead_in', bring the regions closer, or drop 'paths'"
            )
        self._rebuild(self._rows(self.replicas.step - size + 1), 2 * size)
        self.history.cramped[0] = False

    def _rows(self, first_step: int) -> NDArray[np.float64]:
        return self.history.ring.take(np.arange(first_step, self.replicas.step + 1), axis=0, mode="wrap")

    def _rebuild(self, rows: NDArray[np.float64], size: int) -> None:
        ring = aligned(size, *rows.shape[1:])
        ring[np.arange(self.replicas.step + 1 - len(rows), self.replicas.step + 1) % size] = rows
        self.history = self.history._replace(ring=ring)

    def _first_step(self, lane: int, began: int, lead_in: float) -> int:
        """The step that made the state which held `lead_in` before step `began`."""
        times, size = self.history.ring[:, 0, lane], len(self.history.ring)
        start = times[began % size] - lead_in
        early, late = max(int(self.history.born[lane]), self.replicas.step - size + 1), began
        while late - early > 1:
            middle = (early + late) // 2
            early, late = (middle, late) if times[middle % size] < start else (early, middle)
        return early

    def restart(self) -> History:
        """Forget the past, after the lanes have been given new states at time 0."""
        ring, step = self.history.ring, self.replicas.step
        self.history.born[:] = self.history.began[:] = step
        ring[step % len(ring)] = 0
        return self.history

    def trace_back(self, lane: int, first_step: int, values: NDArray[np.float64]) -> Points:
        """The lane's path from the state made by `first_step` to the present one, with these `values`."""
        ring = self.history.ring
        steps = ring[np.arange(first_step, self.replicas.step + 1) & (len(ring) - 1), :, lane]
        if len(self.replicas.lanes.previous):
            steps[:-1, 1:], steps[-1, 1:] = steps[1:, 1:].copy(), values[: steps.shape[1] - 1]
            kept = np.append(True, (np.diff(steps[:, 1:], axis=0) != 0).any(axis=1))
            kept[-1] = True
            return steps[kept]
        times, effects = steps.T
        changed = effects > 0
        changed[0] = changed[-1] = True
        counts = self._changes.take(effects[changed].astype(np.intp), axis=0).cumsum(axis=0)
        points = np.empty((len(counts), 1 + counts.shape[1]))
        points[:, 0], points[:, 1:] = times[changed], counts + (values[: counts.shape[1]] - counts[-1])
        return points

    def read(self, lane: int, began: int) -> Points:
        """The lane's path with its lead-in, with time 0 at step `began`."""
        ring, lead_in = self.history.ring, self.history.lead_in[0]
        points = self.trace_back(lane, self._first_step(lane, began, lead_in), self.replicas.values[:, lane])
        points[:, 0] = np.maximum(points[:, 0] - ring[began % len(ring), 0, lane], -lead_in)
        return points

    def save(self) -> Arrays:
        step, began = self.replicas.step, self.history.began
        lead_in = self.history.lead_in[0]
        first = min(self._first_step(i, began[i] if began[i] >= 0 else step, lead_in) for i in range(LANES))
        return {"history": self._rows(first), "history_began": began.copy()}

    def restore(self, saved: Arrays) -> None:
        self.history.began[:] = saved["history_began"]
        self._rebuild(saved["history"], 1 << (len(saved["history"]) + 2 * CHECK_EVERY).bit_length())
