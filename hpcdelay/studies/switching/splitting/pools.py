"""Particles as compiled loops hold them: in arrays with room to spare, which serve one generation after another."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import States, copy_shifted
from hpcdelay.engine.compiled.vectors import inlined
from hpcdelay.studies.switching.splitting.compiling import loop, plain
from hpcdelay.studies.switching.splitting.particles import Particles

FILL = np.dtype([(name, "i8") for name in ("particles", "items", "longest_queue")])

LINEAGE = np.dtype(
    [
        ("weight", "f8"),
        ("cycle", "i8"),
        ("age", "i8"),  # the events of its cycle so far
        ("levels_passed", "i8"),
        ("arrival", "i8"),  # the well in whose core it is, or OUTSIDE
        ("goes_on", "?"),
    ],
    align=True,
)
"""What a particle that follows a cycle hands down to its copies."""


class Pool(NamedTuple):
    fill: NDArray[Any]
    """One record: how many of the rows, and of the items of `states.pending`, are in use."""
    states: States
    places: NDArray[Any]
    features: NDArray[np.float64]
    """[feature, particle]"""
    lineage: NDArray[Any]

    @staticmethod
    def of(particles: Particles) -> "Pool":
        """To copy from. It shares what is pending with the particles."""
        states, index = particles.states, particles.index
        values, first, sizes = states.values[index], states.first[index], states.sizes[index]
        return Pool(
            np.array([(len(index), sizes.sum(), sizes.max(initial=0))], FILL),
            plain(States(values, first, sizes, states.pending, states.cargo)),
            np.array(particles.places),
            np.array(particles.features.T, order="C"),
            np.zeros(len(index), LINEAGE),
        )

    @property
    def size(self) -> int:
        return int(self.fill.item()[0])

    def particles(self) -> Particles:
        """A view, which changes with the pool."""
        size, items, _ = self.fill.item()
        values, first, sizes, pending, cargo = self.states
        states = States(values[:size], first[:size], sizes[:size], pending[:items], cargo[:items])
        return Particles(states, np.arange(size), self.places[:size], self.features[:, :size].T)

    def blank(self, size: int = 0, items: int = 0) -> "Pool":
        """An empty pool for particles like these."""
        states = States(
            *(
                np.empty((length, *array.shape[1:]), array.dtype)
                for array, length in zip(self.states, _lengths(size, items), strict=True)
            )
        )
        places, features = np.empty(size, self.places.dtype), np.empty((len(self.features), size))
        return Pool(np.zeros(1, FILL), states, places, features, np.empty(size, LINEAGE))

    def blank_for(self, size: int) -> "Pool":
        """An empty pool that will probably hold so many particles like these."""
        used, items, _ = self.fill.item()
        return self.blank(size, size * (1 + items // max(1, used)))

    def with_room(self, size: int, items: int) -> "Pool":
        """This pool, or a larger copy."""
        old_size, old_items = len(self.places), len(self.states.pending)
        if size <= old_size and items <= old_items:
            return self
        larger = self.blank(old_size if size <= old_size else 2 * size, old_items if items <= old_items else 2 * items)
        used, used_items, _ = larger.fill[0] = self.fill.item()
        for new, old, length in zip(larger.states, self.states, _lengths(used, used_items), strict=True):
            new[:length] = old[:length]
        larger.places[:used], larger.lineage[:used] = self.places[:used], self.lineage[:used]
        larger.features[:, :used] = self.features[:, :used]
        return larger

    def plus(self, source: "Pool", chosen: NDArray[np.intp]) -> "Pool":
        """This pool or a larger copy, with those added. Their queues are sorted, which suits every layout."""
        pool = self
        while items := _append(pool, source, chosen):
            pool = pool.with_room(pool.size + len(chosen), items)
        return pool

    def emptied(self) -> "Pool":
        self.fill.fill(0)
        return self


def _lengths(size: int, items: int) -> tuple[int, ...]:
    """Of the arrays of `States`."""
    return size, size, size, items, items


@loop
def _append(pool: Pool, source: Pool, chosen: NDArray[np.intp]) -> int:
    """Returns 0; or, if there is too little room to begin, more items than are needed."""
    fill, new, old = pool.fill[0], pool.states, source.states
    items = fill["items"]
    for i in chosen:
        for channel in range(old.sizes.shape[1]):
            items += old.sizes[i, channel]
    if items > len(new.pending) or fill["particles"] + len(chosen) > len(pool.places):
        return int(items + 1)
    for i in chosen:
        row = fill["particles"]
        pool.places[row], pool.lineage[row] = source.places[i], source.lineage[i]
        for feature in range(len(pool.features)):
            pool.features[feature, row] = source.features[feature, i]
        for variable in range(old.values.shape[1]):
            new.values[row, variable] = old.values[i, variable]
        for channel in range(old.sizes.shape[1]):
            first, size = fill["items"], old.sizes[i, channel]
            _copy_sorted(old, old.first[i, channel], size, new, first)
            new.first[row, channel], new.sizes[row, channel] = first, size
            fill["items"], fill["longest_queue"] = first + size, max(size, fill["longest_queue"])
        fill["particles"] = row + 1
    return 0


@inlined
def _copy_sorted(old: States, old_first: int, size: int, new: States, first: int) -> None:
    """By Shell's sort, which needs no memory. Only a heap is ever out of order."""
    pending, cargo, is_out_of_order = new.pending, new.cargo, False
    copy_shifted(old.pending, old_first, size, 0.0, pending, first)
    for i in range(size if cargo.shape[1] else 0):
        for k in range(cargo.shape[1]):
            cargo[first + i, k] = old.cargo[old_first + i, k]
    for i in range(old_first + 1, old_first + size):
        is_out_of_order |= old.pending[np.uint64(i)] < old.pending[np.uint64(i - 1)]
    gap = size if is_out_of_order else 0
    while gap > 1:
        gap = gap // 3 + 1
        for last in range(first + gap, first + size):
            i = last
            while i >= first + gap and pending[i] < pending[i - gap]:
                pending[i], pending[i - gap] = pending[i - gap], pending[i]
                for k in range(cargo.shape[1]):
                    cargo[i, k], cargo[i - gap, k] = cargo[i - gap, k], cargo[i, k]
                i -= gap
