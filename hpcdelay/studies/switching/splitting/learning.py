"""Learns a well's importance from the pilot's cycles."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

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
_FULL_RELEVANCE = 0.2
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

    def furthest(self, levels: NDArray[np.int16]) -> NDArray[np.int16]:
        """[segment, ...]: the greatest level along the way to each."""
        result = levels.astype(np.int16, order="C")
        _inherit_greatest(self.parent, result)
        return result

    def reach(self, furthest: NDArray[np.int16]) -> Matrix:
        """The chance that a cycle gets to each level, from the weights with which particles first do."""
        chances = np.zeros(CELLS)
        _add_first_visits(self.parent, furthest, self.weight, chances)
        return chances

    def sample(self) -> NDArray[np.intp]:
        """Enough of the segments in which no forced reaction fired."""
        natural = np.flatnonzero(self.likelihood > 0.5)
        return natural[:: 1 + len(natural) // _ENOUGH_SEGMENTS]


@loop
def _inherit_greatest(parent: NDArray[np.intp], levels: NDArray[np.int16]) -> None:
    for i in range(len(parent)):
        for column in range(levels.shape[1] if parent[i] >= 0 else 0):
            levels[i, column] = max(levels[i, column], levels[parent[i], column])


@loop
def _add_first_visits(parent: NDArray[np.intp], furthest: NDArray[np.int16], weight: Matrix, chances: Matrix) -> None:
    for i in range(len(parent)):
        for level in range(furthest[parent[i]] + 1 if parent[i] >= 0 else 0, furthest[i] + 1):
            chances[level] += weight[i]


def learn_direction(rounds: Sequence[Visits], steps: int, horizon: int) -> Matrix:
    """The sum of the features that best predicts the coordinate over the next `horizon` times `steps` events.

    The drift is fitted as a linear map, whose powers then reach further. What is pending, or a hidden species that is
    slow, so gets the weight that it will have later.
    """
    samples = [(visits, visits.sample()) for visits in rounds]
    before = np.concatenate([visits.before[chosen] for visits, chosen in samples])
    drift = np.concatenate(
        [(v.after[chosen] - v.before[chosen]) * (steps / v.steps[chosen, None]) for v, chosen in samples]
    )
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
    grid = replace(Importance.flat(len(learned), steps), directions=directions, lowest=lowest, cell_width=width)

    # Each direction has two rows, upwards and then downwards. The last row is for having another home.
    furthest = []
    for visits in rounds:
        cells = grid.cells(visits.after).astype(np.int16)
        furthest.append(visits.furthest(np.vstack([cells, CELLS - 1 - cells, visits.is_away]).T).T.copy())
    reach = np.mean([list(map(visits.reach, rows)) for visits, rows in zip(rounds, furthest, strict=True)], axis=0)
    wanted = np.r_[shares, shares, 1.0][:, None]
    if relevance:
        wanted = _by_relevance(wanted, reach, np.hstack(furthest), np.concatenate(relevance) / len(rounds))
    outwards = np.maximum.accumulate(np.where(reach > 0, wanted / np.maximum(reach, depth), 0.0), axis=1)
    table = np.maximum(outwards[: len(shares)], outwards[len(shares) : -1, ::-1])
    if len(interfaces):
        least, greatest = grid.coordinate_range
        zones = np.searchsorted(interfaces, np.linspace(least, greatest, CELLS), "right")
        table[ALONG_COORDINATE] = [table[ALONG_COORDINATE, zones == zone].min() for zone in zones]
    importance = replace(grid, table=rounded(table.clip(min=1.0)), away=rounded(outwards[-1, 1:2]))
    return replace(importance, steps=_segment_lengths(importance, rounds, steps))


def _by_relevance(shares: Matrix, reach: Matrix, furthest: NDArray[np.int16], relevance: Matrix) -> Matrix:
    """[row, cell]: less effort beyond where the cycles that matter go; more on a row that alone leads to some."""
    counted = np.flatnonzero(relevance)
    furthest, relevance = furthest[:, counted], relevance[counted]
    chances = np.take_along_axis(reach[:-1], furthest[:-1], axis=1)
    is_unforeseen = _FAR_RARER * chances.min(axis=0) < chances[[LEARNED, LEARNED + len(chances) // 2]].min(axis=0)
    needs = np.bincount(chances.argmin(axis=0), relevance * is_unforeseen, len(reach))
    beyond = np.array([_beyond(np.bincount(row, relevance, CELLS)) for row in furthest])
    return np.maximum(shares, np.minimum(1.0, needs[:, None])) * np.sqrt(np.minimum(1.0, beyond / _FULL_RELEVANCE))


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
        chosen = visits.sample()
        before, after = (importance.cells(features[chosen]) for features in (visits.before, visits.after))
        at_home = np.zeros(len(chosen), bool)
        change = np.log(importance.at(after, at_home) / importance.at(before, at_home)).clip(-3, 3)
        zone, age = before[LEARNED] // _CELLS_IN_A_ZONE, visits.age[chosen] - visits.steps[chosen]
        for total, values in ((count, None), (lengths, visits.steps[chosen]), (ages, age), (squares, change**2)):
            total += np.bincount(zone, values, len(total))
    known = np.flatnonzero(count)
    longest = np.maximum(steps, ages[known] / count[known] / _SEGMENTS_IN_AN_AGE)
    best = np.minimum(longest, _CHANGE_IN_A_SEGMENT**2 * lengths[known] / (squares[known] + 1e-9))
    by_cell = np.interp(np.arange(CELLS), (known + 0.5) * _CELLS_IN_A_ZONE, best)
    return np.maximum(1, np.rint(rounded(by_cell))).astype(np.int64)


def _beyond(mass: NDArray[Any]) -> Matrix:
    """The total in each cell and those after it."""
    return mass[::-1].cumsum()[::-1]
