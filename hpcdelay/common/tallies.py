"""Counts of how often each value was seen, in numbered groups such as times or replicas."""

import math

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import Cells, coarsen, merge_cells

_MAX_DENSE = 2**21


def count_cells(groups: NDArray[np.int64], values: NDArray[np.float64]) -> Cells:
    """[cell; the group, each value, the count]. `values` is [observable, ...], and `groups` broadcasts to the rest."""
    if not values.size:
        return np.empty((0, len(values) + 2))
    flat = values.reshape(len(values), -1)
    lows, highs = flat.min(axis=1), flat.max(axis=1)
    if np.isfinite([lows, highs]).all():
        shape = [int(groups.max()) + 1, *(int(high - low) + 1 for low, high in zip(lows, highs, strict=True))]
        is_dense = math.prod(shape) <= _MAX_DENSE and max(-lows.min(), highs.max()) < 2**53
        if is_dense and ((whole := values.astype(np.int64)) == values).all():
            position = groups
            for column, low, size in zip(whole, lows, shape[1:], strict=True):
                column += position * size - int(low)
                position = column
            counts = np.bincount(position.ravel())
            group, *offsets = np.unravel_index(seen := np.flatnonzero(counts), shape)
            return np.column_stack([group, *(np.array(offsets) + lows[:, None]), counts[seen]])
    every_group = np.broadcast_to(groups, values.shape[1:]).ravel()
    return merge_cells(np.column_stack([every_group, *map(coarsen, flat), np.ones(flat.shape[1])]))
