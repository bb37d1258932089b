"""What is noted of cycles besides their totals: every segment for the pilot, levels for the report, and paths."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.regions import HIGH
from hpcdelay.studies.switching.splitting.compiling import loop
from hpcdelay.studies.switching.splitting.description import COORDINATE
from hpcdelay.studies.switching.splitting.importance import Matrix
from hpcdelay.studies.switching.splitting.learning import Visits
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.pools import Pool
from hpcdelay.studies.switching.splitting.records import LEVEL
from hpcdelay.studies.switching.splitting.watcher import Batch
from hpcdelay.studies.switching.splitting.wells import Well

_LEVELS = 12
_EXAMPLES = 256


class VisitLog:
    keeps_trails = False

    def __init__(self, well: Well, cycles: int) -> None:
        self.home, self.cycles = well.home, cycles
        self._examples = Pool.of(well.entries).blank()
        self._columns: dict[str, list[NDArray[Any]]] = {item.name: [] for item in fields(Visits)}
        self._bounds = [0]

    def see(self, generation: Batch) -> None:
        ends, count, number = generation.ends, generation.ends.size, len(self._bounds)
        parent, lineage = generation.parent[:count], ends.lineage[:count]
        columns = {
            "before": generation.starts.features.take(parent, axis=1).T,
            "after": ends.features[:, :count].copy().T,
            "steps": generation.steps[:count].copy(),
            "age": lineage["age"].copy(),
            "is_away": ends.places["home"][:count] != self.home,
            "weight": lineage["weight"] / self.cycles,
            "likelihood": generation.likelihood[:count].copy(),
            "parent": parent + self._bounds[-2] if number > 1 else np.full(count, -1),
            "tallies": generation.tallies[:count].copy(),
            "arrival": lineage["arrival"].copy(),
        }
        for name, column in columns.items():
            self._columns[name].append(column)
        self._bounds.append(self._bounds[-1] + count)
        if number.bit_count() <= 2:
            self._examples = self._examples.plus(ends, np.arange(0, count, 1 + count // _EXAMPLES))

    def examples(self) -> Particles:
        """A few particles from some of the generations."""
        return self._examples.particles()

    def visits(self) -> Visits:
        return Visits(**{name: np.concatenate(parts) for name, parts in self._columns.items()})


class LevelCounts:
    """How many cycles get how far along the coordinate, on the way from a well's home to the other region."""

    keeps_trails = False

    def __init__(self, wells: Sequence[Well], number: int, interfaces: Sequence[float]) -> None:
        well = wells[number]
        self.home, self.sign = well.home, -1.0 if well.home == HIGH else 1.0
        centres = self.sign * np.array([other.core.centre[COORDINATE] for other in wells])
        self.is_ahead = np.append(centres > centres[number], False)  # the last is for OUTSIDE
        ends = self.sign * well.importance.coordinate_range
        goal = centres[self.is_ahead[:-1]].min() if self.is_ahead.any() else ends.max()
        levels = (
            np.sort(self.sign * np.array(interfaces)) if interfaces else np.linspace(centres[number], goal, _LEVELS + 2)
        )
        self.levels = np.append(levels[(levels > centres[number]) & (levels < goal)], goal)
        self.trials, self.reached = np.zeros(len(self.levels)), np.zeros(len(self.levels))

    def see(self, generation: Batch) -> None:
        ends = generation.ends
        coordinates, lineage = ends.features[COORDINATE], ends.lineage[: ends.size]
        _count_crossings(self.levels, self.sign, self.is_ahead, coordinates, lineage, self.trials, self.reached)

    def table(self) -> NDArray[Any]:
        table = np.zeros(len(self.levels) - 1, LEVEL)
        table["origin"], table["level"], table["trials"] = self.home, self.sign * self.levels[:-1], self.trials[:-1]
        table["reached"], table["onward"] = self.reached[:-1], self.reached[1:]
        return table


@loop
def _count_crossings(
    levels: Matrix,
    sign: float,
    is_ahead: NDArray[np.bool_],
    coordinates: Matrix,
    lineage: NDArray[Any],
    trials: Matrix,
    reached: Matrix,
) -> None:
    for i, own in enumerate(lineage):
        progress = np.inf if is_ahead[own["arrival"]] else sign * coordinates[i]
        while own["levels_passed"] < len(levels) and levels[own["levels_passed"]] <= progress:
            trials[own["levels_passed"]] += 1
            reached[own["levels_passed"]] += own["weight"]
            own["levels_passed"] += 1


class Trail(NamedTuple):
    """A segment, which shares those before it with its siblings."""

    earlier: "Trail | None"
    points: Matrix

    def path(self) -> Matrix:
        """From the start of the cycle, with a point for each change of the species."""
        pieces, trail = [self.points], self.earlier
        while trail:
            pieces.append(trail.points)
            trail = trail.earlier
        pieces.reverse()
        points = np.concatenate([pieces[0][:1], *(piece[1:] for piece in pieces)])
        points[1:, 0] = np.concatenate([np.diff(piece[:, 0]) for piece in pieces]).cumsum()
        return points[np.append(True, np.diff(points[:, 1:], axis=0).any(axis=1))]


class SwitchTrails:
    keeps_trails = True

    def __init__(self, wells: Sequence[Well], number: int, cycles: int) -> None:
        self.is_switch = np.array([other.home != wells[number].home for other in wells] + [False])
        self._trails: Sequence[Trail | None] = [None] * cycles
        self._switches: list[tuple[float, Trail]] = []

    def see(self, generation: Batch) -> None:
        count = generation.ends.size
        lineage, pieces = (
            generation.ends.lineage[:count],
            np.split(generation.trails, generation.trail_ends[:count] + 1),
        )
        pairs = zip(generation.parent[:count].tolist(), pieces[:count], strict=True)
        self._trails = trails = [Trail(self._trails[parent], points.copy()) for parent, points in pairs]
        self._switches += [
            (lineage["weight"][i], trails[i]) for i in np.flatnonzero(self.is_switch[lineage["arrival"]])
        ]

    def __iter__(self) -> Iterator[tuple[float, Trail]]:
        """The weight and the last segment of each cycle that ended in a well with the other home."""
        return iter(self._switches)
