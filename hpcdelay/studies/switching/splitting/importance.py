"""How finely to split at each state. Any choice leaves the averages the same; a good one makes their errors small."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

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
        position = (self.directions / self.cell_width).T @ features.T
        position -= (self.lowest / self.cell_width - _OFF_THE_EDGE)[:, None]
        return position.clip(0, CELLS - 1, out=position).astype(np.intp)

    def at(self, cells: NDArray[np.intp], is_away: NDArray[np.bool_]) -> Matrix:
        greatest = is_away * self.away
        for table, row in zip(self.table, cells, strict=True):
            np.maximum(greatest, table.take(row), out=greatest)
        return greatest
