"""Arrays that suit vector code."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray


def aligned(*shape: int, fill: float = 0.0, dtype: type = np.float64) -> NDArray[Any]:
    """An array of 8-byte items that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare: NDArray[Any] = np.full(size + 8, fill, dtype) if fill else np.zeros(size + 8, dtype)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)
