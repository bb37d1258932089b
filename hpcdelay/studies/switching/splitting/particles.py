"""Trajectories as splitting holds them between segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.states import join, take
from hpcdelay.studies.switching.splitting.compiling import loop


@dataclass(frozen=True)
class Particles:
    """Particle i is in the state `index[i]`, so a copy costs nothing until it runs."""

    states: States
    index: NDArray[np.int64]
    places: NDArray[Any]
    """The region and the home of each."""
    features: NDArray[np.float64]
    """[particle, feature]: see `Description`. Each column lies together in memory, which suits numpy."""

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, chosen: NDArray[np.intp]) -> "Particles":
        features = self.features.T.take(chosen, axis=1).T
        return Particles(self.states, self.index.take(chosen), self.places.take(chosen), features)

    @property
    def home(self) -> NDArray[np.int64]:
        return self.places["home"]

    def compact(self) -> "Particles":
        """With states of their own, so that the others can be freed."""
        return Particles(_copied(self.states, self.index), np.arange(len(self)), self.places, self.features)

    @staticmethod
    def joined(parts: Sequence["Particles"]) -> "Particles":
        """Each part must be compact."""
        places = np.concatenate([part.places for part in parts])
        features = np.concatenate([part.features.T for part in parts], axis=1).T
        return Particles(join([part.states for part in parts]), np.arange(len(places)), places, features)

    def save(self) -> Arrays:
        return {**self.compact().states._asdict(), "places": self.places, "features": self.features}

    @staticmethod
    def restore(saved: Arrays) -> "Particles":
        states = States(**{name: saved[name] for name in States._fields})
        return Particles(states, np.arange(len(saved["places"])), saved["places"], saved["features"])


def _copied(states: States, chosen: NDArray[np.int64]) -> States:
    """The same as `take`, and quicker if the queues are sorted already."""
    sizes = states.sizes.take(chosen, axis=0)
    first, count = np.zeros(sizes.shape, np.int64), sizes.sum()
    pending, cargo = np.empty(count), np.empty((count, states.cargo.shape[1]))
    if count and not _copy_sorted(states.first, states.pending, states.cargo, chosen, sizes, first, pending, cargo):
        return take(states, chosen)
    return States(states.values.take(chosen, axis=0), first, sizes, pending, cargo)


@loop
def _copy_sorted(
    old_first: NDArray[np.int64],
    old_pending: NDArray[np.float64],
    old_cargo: NDArray[np.float64],
    chosen: NDArray[np.int64],
    sizes: NDArray[np.int64],
    first: NDArray[np.int64],
    pending: NDArray[np.float64],
    cargo: NDArray[np.float64],
) -> bool:
    used = 0
    for i in range(len(chosen)):
        for channel in range(sizes.shape[1]):
            first[i, channel], start = used, old_first[chosen[i], channel]
            for item in range(start, start + sizes[i, channel]):
                if item > start and old_pending[item] < old_pending[item - 1]:
                    return False
                pending[used] = old_pending[item]
                for k in range(cargo.shape[1]):
                    cargo[used, k] = old_cargo[item, k]
                used += 1
    return True
