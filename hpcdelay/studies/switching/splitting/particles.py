"""Trajectories as splitting holds them between segments."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.states import join, take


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
        return Particles(take(self.states, self.index), np.arange(len(self)), self.places, self.features)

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
