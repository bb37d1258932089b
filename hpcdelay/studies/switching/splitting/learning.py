"""Learns a well's importance from the pilot's cycles."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.switching.splitting.compiling import loop
from hpcdelay.studies.switching.splitting.description import COORDINATE, COUNTS, MARGIN
from hpcdelay.studies.switching.splitting.importance import (
    ALONG_COORDINATE,
    CELLS,
    LEARNED,
    Importance,
    Matrix,
    rounded,
)

_MAX_SINGLE_FEATURES = 10
_FULL_RELEVANCE = 2.0
"""That of the only way out of a well, which makes both its transitions and its hops."""
_FAR_RARER = 10
_ENOUGH_SEGMENTS = 20_000
_CELLS_IN_A_ZONE = 8
_CHANGE_IN_A_SEGMENT = 1.0
"""The root mean square change of the logarithm of the importance that segments are cut for."""
_SEGMENTS_IN_AN_AGE = 6


@dataclass(frozen=True)
class Visits:
    """Every segment of some cycles. Each comes after its parent, the segment that it continues."""

    before: Matrix
    after: Matrix
    """The features at its start and at its end."""
    steps: NDArray[np.int64]
    age: NDArray[np.int64]
    """The events of its cycle up to its end."""
    is_away: NDArray[np.bool_]
    weight: Matrix
    """For each cycle."""
    likelihood: Matrix
    parent: NDArray[np.intp]
    """-1 for the first of a cycle."""
    tallies: Matrix
    arrival: NDArray[np.intp]
    """The well in whose core it ends, or OUTSIDE."""

    def furthest(self, grid: Importance) -> tuple[NDArray[np.uint8], Matrix]:
        """[row, segment]: the furthest cell on the way to each; and [row, cell]: the chance that a cycle gets so far.

        Each direction has two rows, upwards and then downwards. The last row is for having another home.
        """
        cells = grid.cells(self.after).astype(np.uint8)
        cells = np.vstack([cells, CELLS - 1 - cells, self.is_away])
        reach = np.zeros((len(cells), CELLS))
        _trace(self.parent, self.weight, cells, reach)
        return cells, reach

    @functools.cached_property
    def sample(self) -> "_Sample":
        """Enough of the segments in which no forced reaction fired."""
        natural = np.flatnonzero(self.likelihood > 0.5)
        chosen = natural[:: 1 + len(natural) // _ENOUGH_SEGMENTS]
        before, after = (features.T.take(chosen, axis=1).T for features in (self.before, self.after))
        return _Sample(before, after, self.steps[chosen], self.age[chosen])


class _Sample(NamedTuple):
    before: Matrix
    after: Matrix
    steps: NDArray[np.int64]
    age: NDArray[np.int64]


@loop
def _trace(parent: NDArray[np.intp], weight: Matrix, cells: NDArray[np.uint8], reach: Matrix) -> None:
    """Raises each segment's cell to its parent's, and adds its weight to the cells that it is the first to reach."""
    for row in range(len(cells)):
        for i in range(len(parent)):
            earlier = np.int64(cells[row, parent[i]]) if parent[i] >= 0 else -1
            if cells[row, i] <= earlier:
                cells[row, i] = earlier
                continue
            chances, own = reach[row, earlier + 1 : cells[row, i] + 1], weight[i]
            for cell in range(len(chances)):
                chances[cell] += own


def learn_direction(rounds: Sequence[Visits], steps: int, horizon: int) -> Matrix:
    """The sum of the features that best predicts the coordinate over the next `horizon` times `steps` events.

    The drift is fitted as a linear map, whose powers then reach further. What is pending, or a hidden species that is
    slow, so gets the weight that it will have later.
    """
    samples = [visits.sample for visits in rounds]
    before = np.concatenate([sample.before for sample in samples])
    drift = np.concatenate([(sample.after - sample.before) * (steps / sample.steps[:, None]) for sample in samples])
    before -= before.mean(axis=0)
    spread = before[:, COUNTS].std(axis=0)
    spread[spread < 1e-9] = np.inf
    inputs, identity = before[:, COUNTS] / spread, np.eye(len(spread))
    outputs = np.column_stack([drift[:, COUNTS] / spread, before[:, COORDINATE]])
    fit = np.linalg.solve(inputs.T @ inputs + 1e-6 * len(inputs) * identity, inputs.T @ outputs)
    step = identity + fit[:, :-1] / 4  # quarters, for stability
    prediction: NDArray[Any] = fit[:, -1]
    total: NDArray[Any] = np.zeros(len(spread))
    step /= max(1.0, np.abs(np.linalg.eigvals(step)).max(initial=0.0))
    for _ in range(4 * horizon):
        total, prediction = total + prediction, step @ prediction
    total = np.round(total / (np.abs(total).max(initial=0.0) or 1.0), 4)
    return rounded(np.append(total / spread, [0.0, 0.0]))


def fit_importance(
    rounds: Sequence[Visits],
    learned: Matrix,
    steps: int,
    depth: float,
    relevance: Sequence[Matrix] | None,
    interfaces: Sequence[float],
) -> Importance:
    """No importance is above 1 / `depth`, and `steps` suit a segment in the well itself.

    `relevance` is each segment's share in the figures. With it, a direction is followed only as far out as the cycles
    go that make up the figures; without it, as far as any has gone.
    """
    features = np.concatenate([visits.after.T for visits in rounds], axis=1).T
    directions, shares = _directions(features, learned)
    positions = directions.T @ features.T
    lowest, span = rounded(positions.min(axis=1)), rounded(np.ptp(positions, axis=1))
    width = np.where(span > 0, span, 1.0) / (CELLS - 1)
    grid = Importance.flat(len(learned), steps)._replace(directions=directions, lowest=lowest, cell_width=width)

    furthest, reaches = zip(*(visits.furthest(grid) for visits in rounds), strict=True)
    reach, wanted = np.mean(reaches, axis=0), np.r_[shares, shares, 1.0][:, None]
    if relevance:
        wanted = _by_relevance(wanted, reach, np.hstack(furthest), np.concatenate(relevance) / len(rounds))
    outwards = np.maximum.accumulate(np.where(reach > 0, wanted / np.maximum(reach, depth), 0.0), axis=1)
    table = np.maximum(outwards[: len(shares)], outwards[len(shares) : -1, ::-1])
    if len(interfaces):
        least, greatest = grid.coordinate_range
        zones = np.searchsorted(interfaces, np.linspace(least, greatest, CELLS), "right")
        table[ALONG_COORDINATE] = [table[ALONG_COORDINATE, zones == zone].min() for zone in zones]
    importance = grid._replace(table=rounded(table.clip(min=1.0)), away=rounded(outwards[-1, 1:2]))
    return importance._replace(steps=_segment_lengths(importance, rounds, steps))


def _by_relevance(shares: Matrix, reach: Matrix, furthest: NDArray[np.uint8], relevance: Matrix) -> Matrix:
    """[row, cell]: less effort beyond where the cycles that matter go; more on a row that alone leads to some."""
    needs, by_cell = np.zeros(len(reach)), np.zeros(reach.shape)
    _share_out(reach, furthest, relevance, needs, by_cell)
    beyond = by_cell[:, ::-1].cumsum(axis=1)[:, ::-1]
    return np.maximum(shares, np.minimum(1.0, needs[:, None])) * np.sqrt(np.minimum(1.0, beyond / _FULL_RELEVANCE))


@loop
def _share_out(reach: Matrix, furthest: NDArray[np.uint8], relevance: Matrix, needs: Matrix, by_cell: Matrix) -> None:
    """A segment needs the row by which it is rarest, if the learned direction takes it for far more common."""
    downwards = LEARNED + len(reach) // 2
    for i in range(len(relevance)):
        rarest, least = 0, np.inf
        for row in range(len(reach)):
            by_cell[row, furthest[row, i]] += relevance[i]
            if row < len(reach) - 1 and reach[row, furthest[row, i]] < least:
                rarest, least = row, reach[row, furthest[row, i]]
        if _FAR_RARER * least < min(reach[LEARNED, furthest[LEARNED, i]], reach[downwards, furthest[downwards, i]]):
            needs[rarest] += relevance[i]


def _directions(features: Matrix, learned: Matrix) -> tuple[Matrix, Matrix]:
    """The learned one, the coordinate, the margin, and single features; and the share of the effort for each."""
    identity, spread = np.eye(len(learned)), features[:, COUNTS].std(axis=0)
    is_seldom_changed = (features[:, COUNTS] == features[0, COUNTS]).mean(axis=0) > 0.9
    score = np.where(spread > 0, rounded(np.abs(learned[COUNTS]) * spread) + is_seldom_changed, -1.0)
    singles = [i for i in np.argsort(-score, kind="stable")[:_MAX_SINGLE_FEATURES] if score[i] >= 0]
    shares = np.array([1.0, 0.5, 0.25, *[min(0.15, 0.3 / max(1, len(singles)))] * len(singles)])
    return np.column_stack([learned, *identity[[COORDINATE, MARGIN, *singles]]]), shares


def _segment_lengths(importance: Importance, rounds: Sequence[Visits], steps: int) -> NDArray[np.int64]:
    """Short where the importance is steep; long where it is flat and cycles are old, as on the way down to a well."""
    count, lengths, ages, squares = np.zeros((4, CELLS // _CELLS_IN_A_ZONE))
    for visits in rounds:
        sample = visits.sample
        before, after = importance.cells(sample.before), importance.cells(sample.after)
        change = np.log(importance.at(after) / importance.at(before)).clip(-3, 3)
        zone, age = before[LEARNED] // _CELLS_IN_A_ZONE, sample.age - sample.steps
        for total, values in ((count, None), (lengths, sample.steps), (ages, age), (squares, change**2)):
            total += np.bincount(zone, values, len(total))
    known = np.flatnonzero(count)
    longest = np.maximum(steps, ages[known] / count[known] / _SEGMENTS_IN_AN_AGE)
    best = np.minimum(longest, _CHANGE_IN_A_SEGMENT**2 * lengths[known] / (squares[known] + 1e-9))
    by_cell = np.interp(np.arange(CELLS), (known + 0.5) * _CELLS_IN_A_ZONE, best)
    return np.maximum(1, np.rint(rounded(by_cell))).astype(np.int64)
