"""Sparse histograms of one or two observables, weighted by time."""

import numpy as np
from numpy.typing import NDArray

Cells = NDArray[np.float64]
"""[cell; each observable, then the time spent there], sorted by the observables."""

_MAX_DENSE = 2**18


def coarsen(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Keep whole numbers, and round the others to three digits so that the cells stay few."""
    result = values + 0.0
    fractional = (values != np.rint(values)) & np.isfinite(values)
    scale = 10.0 ** (2 - np.floor(np.log10(np.abs(values[fractional]))))
    result[fractional] = np.rint(values[fractional] * scale) / scale
    return result


def merge_cells(*parts: Cells) -> Cells:
    """Add up equal cells, strictly in the order given: the bits do not depend on how the parts were cut."""
    cells = np.concatenate(parts)
    cells = cells[cells[:, -1] > 0]
    if not len(cells):
        return cells
    axes, positions = zip(*map(_axis, cells.T[:-1]), strict=True)
    shape = tuple(map(len, axes))
    flat = np.ravel_multi_index(positions, shape)
    if np.prod(shape) <= _MAX_DENSE:
        totals = np.bincount(flat, cells[:, -1])
        visited = np.flatnonzero(totals)
        totals = totals[visited]
    else:
        visited, flat = np.unique(flat, return_inverse=True)
        totals = np.bincount(flat, cells[:, -1])
    columns = [axis[index] for axis, index in zip(axes, np.unravel_index(visited, shape), strict=True)]
    return np.column_stack([*columns, totals])


def _axis(values: NDArray[np.float64]) -> tuple[NDArray[np.float64], NDArray[np.intp]]:
    """The sorted values along an axis, and where each given one stands. Counts need no sorting."""
    low, high = values.min(), values.max()
    if np.isfinite([low, high]).all() and high - low < _MAX_DENSE and (values == np.rint(values)).all():
        return low + np.arange(high - low + 1), (values - low).astype(np.intp)
    return np.unique(values, return_inverse=True)
