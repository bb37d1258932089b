"""What is noted of cycles besides their totals: every segment for the pilot, levels for the report, and paths."""

from collections.abc import Iterator, Sequence
from dataclasses import fields
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.regions import HIGH
from hpcdelay.studies.switching.splitting.compiling import loop
from hpcdelay.studies.switching.splitting.cycles import Generation
from hpcdelay.studies.switching.splitting.description import COORDINATE
from hpcdelay.studies.switching.splitting.importance import Matrix
from hpcdelay.studies.switching.splitting.learning import Visits
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.records import LEVEL
from hpcdelay.studies.switching.splitting.wells import Well

_LEVELS = 12
_EXAMPLES = 256


class VisitLog:
    keeps_trails = False

    def __init__(self, well: Well, cycles: int) -> None:
        self.home, self.cycles = well.home, cycles
        self.examples: list[Particles] = []
        """A few particles from some of the generations."""
        self._columns: dict[str, list[NDArray[Any]]] = {item.name: [] for item in fields(Visits)}
        self._bounds = [0]

    def see(self, generation: Generation) -> None:
        segments, number = generation.segments, len(self._bounds)
        columns = {
            "before": generation.starts.features,
            "after": segments.ends.features,
            "steps": segments.steps,
            "age": generation.age,
            "is_away": segments.ends.home != self.home,
            "weight": generation.weight / self.cycles,
            "likelihood": segments.likelihood,
            "parent": generation.parent + self._bounds[-2] if number > 1 else np.full(len(generation.parent), -1),
            "tallies": segments.tallies,
            "arrival": generation.arrival,
        }
        for name, column in columns.items():
            self._columns[name].append(column)
        self._bounds.append(self._bounds[-1] + len(generation.weight))
        if number.bit_count() <= 2:
            self.examples.append(
                segments.ends[np.arange(0, len(segments.ends), 1 + len(segments.ends) // _EXAMPLES)].compact()
            )

    def visits(self) -> Visits:
        return Visits(**{name: np.concatenate(parts) for name, parts in self._columns.items()})


class LevelCounts:
    """How many cycles get how far along the coordinate, on the way from a well's home to the other region."""

    keeps_trails = False

    def __init__(self, wells: Sequence[Well], number: int, interfaces: Sequence[float], cycles: int) -> None:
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
        self.passed = np.zeros(cycles, np.intp)
        """By particle: how many levels it has passed."""
        self.trials, self.reached = np.zeros(len(self.levels)), np.zeros(len(self.levels))

    def see(self, generation: Generation) -> None:
        progress = self.sign * generation.segments.ends.features[:, COORDINATE]
        progress[self.is_ahead[generation.arrival]] = np.inf
        self.passed = self.passed.take(generation.parent)
        _count_crossings(self.levels, progress, generation.weight, self.passed, self.trials, self.reached)

    def table(self) -> NDArray[Any]:
        table = np.zeros(len(self.levels) - 1, LEVEL)
        table["origin"], table["level"], table["trials"] = self.home, self.sign * self.levels[:-1], self.trials[:-1]
        table["reached"], table["onward"] = self.reached[:-1], self.reached[1:]
        return table


@loop
def _count_crossings(
    levels: Matrix, progress: Matrix, weight: Matrix, passed: NDArray[np.intp], trials: Matrix, reached: Matrix
) -> None:
    for i in range(len(passed)):
        while passed[i] < len(levels) and levels[passed[i]] <= progress[i]:
            trials[passed[i]] += 1
            reached[passed[i]] += weight[i]
            passed[i] += 1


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

    def see(self, generation: Generation) -> None:
        pairs = zip(generation.parent.tolist(), generation.segments.trails, strict=True)
        self._trails = trails = [Trail(self._trails[parent], points.copy()) for parent, points in pairs]
        self._switches += [
            (generation.weight[i], trails[i]) for i in np.flatnonzero(self.is_switch[generation.arrival])
        ]

    def __iter__(self) -> Iterator[tuple[float, Trail]]:
        """The weight and the last segment of each cycle that ended in a well with the other home."""
        return iter(self._switches)
