"""Splits the particles that have become more important, and has the others play Russian roulette."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.switching.splitting.compiling import loop, plain
from hpcdelay.studies.switching.splitting.importance import Importance, Matrix, look_up
from hpcdelay.studies.switching.splitting.pools import Pool

_WINDOW = 1.5
"""A weight within this factor of what it should be is left alone."""
_MOST_PARTICLES = 30
"""For each trial."""
_MOST_PENDING = 2**25


class _Scratch(NamedTuple):
    """By particle."""

    positions: Matrix
    importance: Matrix
    steps: NDArray[np.int64]
    copies: NDArray[np.int64]
    shares: Matrix
    """The weight of each copy."""

    @staticmethod
    def blank(size: int) -> "_Scratch":
        return _Scratch(*map(np.empty, [size] * 5, (float, float, np.int64, np.int64, float)))


class Resampler:
    """It keeps each weight near 1 / max(1, importance x trials / cycles), and every expected weight as it was."""

    def __init__(self, importance: Importance, home: int, trials: float, cycles: int) -> None:
        self._importance, self._home, self._scratch = plain(importance), home, _Scratch.blank(0)
        self._trials_per_cycle, self._most = trials / max(1, cycles), float(cycles + _MOST_PARTICLES * trials)

    def count_copies(self, pool: Pool, draws: Matrix) -> int:
        """Decides the fate of each particle that goes on, with a uniform number each. Returns the copies in all."""
        size, items, _ = pool.fill.item()
        if size > len(self._scratch.copies):
            self._scratch = _Scratch.blank(2 * size)
        most = min(self._most, _MOST_PENDING * size / (items + 1))
        return _count_copies(pool, self._importance, self._home, self._trials_per_cycle, most, draws, self._scratch)

    def hand_down(
        self, pool: Pool, parent: NDArray[np.intp], steps: NDArray[np.int64], lineage: NDArray[np.void]
    ) -> None:
        """Fills in those three for each copy."""
        _hand_down(pool.lineage, pool.size, self._scratch, parent, steps, lineage)


@loop
def _count_copies(
    pool: Pool, importance: Importance, home: int, trials: float, most: float, draws: Matrix, scratch: _Scratch
) -> int:
    size, lineage, density = pool.fill[0]["particles"], pool.lineage, scratch.importance
    for i in range(size):
        density[i] = importance.away[0] if pool.places[i]["home"] != home else 0.0
    look_up(importance, pool.features, scratch.positions[:size], density, scratch.steps)
    total = 0.0
    for i in range(size):
        density[i] = max(1.0, density[i] * trials)
        total += lineage[i]["weight"] * density[i] if lineage[i]["goes_on"] else 0.0
    scale = most / total if total > most else 1.0
    drawn = count = 0
    for i in range(size):
        weight, copies = lineage[i]["weight"], 0
        if lineage[i]["goes_on"]:
            wanted = weight * density[i] * scale
            if wanted < 1 / _WINDOW:
                copies, scratch.shares[i] = int(draws[drawn] < wanted), weight / wanted
            else:
                copies = round(wanted) if wanted > _WINDOW else 1
                scratch.shares[i] = weight / copies
            drawn += 1
        scratch.copies[i] = copies
        count += copies
    return count


@loop
def _hand_down(
    old: NDArray[np.void],
    size: int,
    scratch: _Scratch,
    parent: NDArray[np.intp],
    steps: NDArray[np.int64],
    new: NDArray[np.void],
) -> None:
    copy = 0
    for i in range(size):
        for _ in range(scratch.copies[i]):
            parent[copy], steps[copy], new[copy] = i, scratch.steps[i], old[i]
            new[copy]["weight"] = scratch.shares[i]
            copy += 1
