"""A well: where a trajectory with a given home lingers. Each visit to its core ends one cycle and begins the next."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.vectors import inlined
from hpcdelay.studies.switching.splitting.compiling import loop, plain
from hpcdelay.studies.switching.splitting.description import COUNTS
from hpcdelay.studies.switching.splitting.importance import Importance, Matrix, rounded
from hpcdelay.studies.switching.splitting.particles import Particles

OUTSIDE = -1

LEAST_VARIANCE = 0.01
"""Added to that of each feature. A count that never changed in a well is then far outside it once it does."""


@dataclass(frozen=True)
class Core:
    """The half of a well's states that lie nearest to its centre, by Mahalanobis's distance."""

    centre: Matrix
    whitening: Matrix
    """Takes the core to the unit ball."""

    @staticmethod
    def of(features: Matrix) -> "Core":
        centre = rounded(features.mean(axis=0))
        gaps = (features - centre)[:, COUNTS]
        covariance = gaps.T @ gaps / len(gaps) + LEAST_VARIANCE * np.eye(gaps.shape[1])
        whitening = np.linalg.cholesky(np.linalg.inv(covariance))
        radius = np.sqrt(np.median(((gaps @ whitening) ** 2).sum(axis=1)))
        return Core(centre, rounded(whitening / (1.001 * radius + 0.1)))

    def holds(self, features: Matrix) -> NDArray[np.bool_]:
        alone = plain(Cores(np.zeros(1, np.int64), self.centre[None], self.whitening[None]))
        return alone.holding(features, np.zeros(len(features), np.int64)) != OUTSIDE


@dataclass
class Well:
    home: int
    core: Core
    relaxation: int
    """The events in which a trajectory forgets where in the well it was."""
    steps: int
    """The events in a segment, within the well."""
    longest_cycle: int
    """In events. A particle that has reached no core by then may be in a well that is not known."""
    importance: Importance
    walkers: Particles
    """Plain trajectories that stay with this well: one that reaches another core is replaced by one of `entries`."""
    entries: Particles
    """A sample of the states at which trajectories from other wells arrive in the core."""
    relevance: float = 0.0
    """Its greatest share in a residence time, as the pilot saw it."""
    is_dead_end: bool = False
    """No way out of it was found, so it counts as dying out."""

    def save(self) -> Arrays:
        parts = {
            "core": vars(self.core),
            "importance": self.importance._asdict(),
            "walkers": self.walkers.save(),
            "entries": self.entries.save(),
        }
        numbers = {item.name: np.array(getattr(self, item.name)) for item in fields(self) if item.name not in parts}
        return numbers | {f"{part}/{name}": array for part, arrays in parts.items() for name, array in arrays.items()}

    @staticmethod
    def restore(saved: Arrays) -> "Well":
        return Well(
            core=Core(**under("core", saved)),
            importance=Importance(**under("importance", saved)),
            walkers=Particles.restore(under("walkers", saved)),
            entries=Particles.restore(under("entries", saved)),
            **{name: array.item() for name, array in saved.items() if "/" not in name},
        )


def under(prefix: str, saved: Arrays) -> Arrays:
    return {name.removeprefix(f"{prefix}/"): array for name, array in saved.items() if name.startswith(f"{prefix}/")}


class Cores(NamedTuple):
    """Those of some wells."""

    homes: NDArray[np.int64]
    centres: Matrix
    whitenings: Matrix

    @staticmethod
    def of(wells: Sequence[Well]) -> "Cores":
        centres = np.array([well.core.centre for well in wells], ndmin=2)
        whitenings = np.array([well.core.whitening for well in wells], ndmin=3)
        return plain(Cores(np.array([well.home for well in wells], np.int64), centres, whitenings))

    def holding(self, features: Matrix, homes: NDArray[np.int64]) -> NDArray[np.intp]:
        found = np.empty(len(features), np.intp)
        _find_cores(self, features.T, homes, found)
        return found


@inlined
def core_of(cores: Cores, features: Matrix, particle: int, home: int) -> int:
    """The first well whose core it is in, or OUTSIDE. `features` are [feature, particle]."""
    size = cores.whitenings.shape[1]
    for well in range(len(cores.homes)):
        if home != cores.homes[well]:
            continue
        square = 0.0
        for axis in range(size):
            gap = 0.0
            for feature in range(axis, size):  # a whitening is triangular
                offset = features[feature, particle] - cores.centres[well, feature]
                gap += cores.whitenings[well, feature, axis] * offset
            square += gap * gap
            if not square <= 1:
                break
        if square <= 1:
            return well
    return OUTSIDE


@loop
def _find_cores(cores: Cores, features: Matrix, homes: NDArray[np.int64], found: NDArray[np.intp]) -> None:
    for i in range(len(found)):
        found[i] = core_of(cores, features, i, homes[i])
