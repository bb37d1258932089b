"""The recent past of each lane, as a ring of times and effects from which paths can be read back."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import EFFECT, EPOCH, LANES, NOW, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, inlined, load, store

CHECK_EVERY = 256


class History(NamedTuple):
    ring: NDArray[np.float64]
    """[step modulo its length, row, lane]. The rows are the time, and then the effect or else `Lanes.previous`."""
    born: NDArray[np.int64]
    """The step before which a lane has no past."""
    began: NDArray[np.int64]
    """The step at which a lane's open path began, or -1."""
    lead_in: NDArray[np.float64]
    cramped: NDArray[np.bool_]


@inlined
def remember(history: History, lanes: Lanes, step: int) -> Any:
    """Record a step, and ask for a longer ring before anything that may be needed is overwritten."""
    ring, rows = history.ring, lanes.rows
    mask = len(ring) - 1
    offset = (step & mask) * ring.shape[1] * LANES
    for lane in range(0, LANES, WIDTH):
        store(ring, offset + lane, load(rows, EPOCH + lane) + load(rows, NOW + lane))
        store(ring, offset + LANES + lane, load(rows, EFFECT + lane))
    for i in range(0, len(lanes.previous), WIDTH):
        store(ring, offset + LANES + i, load(lanes.previous, i))
    if step & (CHECK_EVERY - 1):
        return 0
    oldest_kept = step + CHECK_EVERY - mask
    for lane in range(LANES):
        began = history.began[lane] if history.began[lane] >= 0 else step
        if lanes.control[0]["active"] >> lane & 1 and oldest_kept > history.born[lane]:
            needed_from = ring[began & mask, 0, lane] - history.lead_in[0]
            if oldest_kept >= began or ring[oldest_kept & mask, 0, lane] >= needed_from:
                history.cramped[0] = True
    return WATCHER if history.cramped[0] else 0
