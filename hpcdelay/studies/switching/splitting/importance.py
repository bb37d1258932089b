"""How finely to split at each state. Any choice leaves the averages the same; a good one makes their errors small."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hpcdelay.studies.switching.splitting.compiling import loop

Matrix = NDArray[np.float64]

CELLS = 256
LEARNED, ALONG_COORDINATE = 0, 1
"""The first two directions."""
_OFF_THE_EDGE = 0.500123  # so that no whole count lies where the last bit would decide its cell


def rounded(values: Matrix) -> Matrix:
    """Drops the last digits, in which the linear algebra of one CPU differs from that of another."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(np.rint(fraction * 2**20) / 2**20, exponent)


@dataclass(frozen=True)
class Importance:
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
        cells, position = np.empty((len(self.lowest), len(features)), np.intp), np.empty(len(features))
        _locate(features.T, self.directions, self.lowest, self.cell_width, _OFF_THE_EDGE, CELLS - 1, position, cells)
        return cells

    def at(self, cells: NDArray[np.intp], is_away: NDArray[np.bool_]) -> Matrix:
        greatest = is_away * self.away
        _raise_to(self.table, cells, greatest)
        return greatest


@loop
def _locate(
    columns: Matrix,
    directions: Matrix,
    lowest: Matrix,
    width: Matrix,
    shift: float,
    last: int,
    position: Matrix,
    cells: NDArray[np.intp],
) -> None:
    for direction in range(len(cells)):
        for i in range(len(position)):
            position[i] = shift - lowest[direction] / width[direction]
        for feature in range(len(columns)):
            slope = directions[feature, direction] / width[direction]
            for i in range(len(position) if slope else 0):
                position[i] += slope * columns[feature, i]
        for i in range(len(position)):
            cells[direction, i] = int(min(position[i], last) if position[i] > 0 else 0.0)


@loop
def _raise_to(table: Matrix, cells: NDArray[np.intp], greatest: Matrix) -> None:
    for direction in range(len(table)):
        for i in range(len(greatest)):
            greatest[i] = max(greatest[i], table[direction, cells[direction, i]])
