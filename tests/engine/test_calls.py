"""A call skips numba's check of types only where that check has been made."""

import numpy as np
import pytest

from hpcdelay.engine.calls import Caller

SOURCE = "def advance(pair, more):\n    return pair[0][1] + pair[1][1] + more[1]\n"


def test_another_type_is_refused_and_another_layout_is_read_rightly():
    caller, numbers = Caller(lambda: SOURCE, most_kept=2), np.arange(6.0)
    pair = numbers, 10 * numbers
    for _ in range(2):
        assert caller.call(pair, numbers) == 12
        assert caller.call(pair, numbers[::3]) == 14
        with pytest.raises(TypeError):
            caller.call(pair, np.arange(6))
        with pytest.raises(TypeError):
            caller.call((numbers, np.arange(6)), numbers)
