"""How finely to split at each state. Any choice leaves the averages the same; a good one makes their errors small."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.vectors import inlined
from hpcdelay.studies.switching.splitting.compiling import loop, plain

Matrix = NDArray[np.float64]

CELLS = 256  # so that a byte can name one
LEARNED, ALONG_COORDINATE = 0, 1
"""The first two directions."""
_OFF_THE_EDGE = 0.500123  # so that no whole count lies where the last bit would decide its cell


def rounded(values: Matrix) -> Matrix:
    """Drops the last digits, in which the linear algebra of one CPU differs from that of another."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2**20) / 2**20, exponent)


class Importance(NamedTuple):
    """Along each of some directions, one over the chance that a cycle gets so far out; a state has the greatest.

    With weights that are the inverse of this, equally many particles reach every level, in all of the directions at
    once. So it is nearly as good as the best of them.
    """

    directions: Matrix
    """[feature, direction]"""
    lowest: Matrix
    cell_width: Matrix
    table: Matrix
    """[direction, cell]"""
    away: Matrix
    """One number: the least importance of a particle whose home is no longer that of its well."""
    steps: NDArray[np.int64]
    """The events in a segment, by the cell along the learned direction in which it starts."""

    @staticmethod
    def flat(features: int, steps: int) -> "Importance":
        one = np.ones(1)
        return Importance(np.zeros((features, 1)), one, one, np.ones((1, CELLS)), one, np.full(CELLS, steps))

    @property
    def coordinate_range(self) -> Matrix:
        """The least and the greatest value of the coordinate that the pilot met."""
        return self.lowest[ALONG_COORDINATE] + self.cell_width[ALONG_COORDINATE] * np.array([0, CELLS - 1])

    def cells(self, features: Matrix) -> NDArray[np.intp]:
        """[direction, particle]"""
        cells = np.empty((len(self.lowest), len(features)), np.intp)
        _find_cells(plain(self), features.T, np.empty(len(features)), cells)
        return cells

    def at(self, cells: NDArray[np.intp]) -> Matrix:
        """Of particles that have their well's home."""
        return np.max([row.take(own) for row, own in zip(self.table, cells, strict=True)], axis=0)


@inlined
def locate(importance: Importance, direction: int, features: Matrix, positions: Matrix) -> None:
    """In cells, for as many particles as `positions` has room. `features` are [feature, particle]."""
    width = importance.cell_width[direction]
    for i in range(len(positions)):
        positions[i] = _OFF_THE_EDGE - importance.lowest[direction] / width
    for feature in range(len(features)):
        slope = importance.directions[feature, direction] / width
        for i in range(len(positions) if slope else 0):
            positions[i] += slope * features[feature, i]


@inlined
def cell_at(position: float) -> Any:
    return np.uint32(min(position, CELLS - 1) if position > 0 else 0.0)


@inlined
def look_up(
    importance: Importance, features: Matrix, positions: Matrix, greatest: Matrix, steps: NDArray[np.int64]
) -> None:
    """Raises `greatest` to each particle's importance, and finds the events in its next segment."""
    for direction in range(len(importance.table)):
        locate(importance, direction, features, positions)
        for i in range(len(positions)):
            greatest[i] = max(greatest[i], importance.table[direction, cell_at(positions[i])])
        for i in range(len(positions) if direction == LEARNED else 0):
            steps[i] = importance.steps[cell_at(positions[i])]


@loop
def _find_cells(importance: Importance, features: Matrix, positions: Matrix, cells: NDArray[np.intp]) -> None:
    for direction in range(len(cells)):
        locate(importance, direction, features, positions)
        for i in range(len(positions)):
            cells[direction, i] = cell_at(positions[i])
