"""Evenly spaced times that are the numbers that people mean."""

from fractions import Fraction

import numpy as np
from numpy.typing import NDArray


def grid_times(until: float, points: int) -> NDArray[np.float64]:
    """From 0 to `until`, each rounded once. `np.linspace` would put 0.8999999999999999 before an event at 0.9.

    >>> float(grid_times(3, 11)[3])
    0.9
    """
    numerator, denominator = (Fraction(repr(float(until))) / max(1, points - 1)).as_integer_ratio()
    if max(numerator * points, denominator) < 2**53:
        return np.arange(points) * float(numerator) / denominator
    return np.array([i * numerator / denominator for i in range(points)])
