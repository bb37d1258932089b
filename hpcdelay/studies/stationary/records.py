"""What a stationary task is asked, and what it stores for each replica."""

from typing import Any, NamedTuple

import numpy as np

EFFORT_PER_TIME = 10**6
"""An effort is a whole number, so it counts millionths of the model's unit of time."""


class Lags(NamedTuple):
    until: float
    points: int

    @property
    def spacing(self) -> float:
        return self.until / (self.points - 1)


def tally_type(observables: int) -> np.dtype[Any]:
    """Integrals over the earlier and the later half of a replica's window, of each observable less its `centre`."""
    return np.dtype(
        [
            ("start", "f8"),
            ("is_settled", "u1"),  # whether the transient was seen to end before the start
            ("centre", "f8", (observables,)),
            ("time", "f8", (2,)),
            ("integral", "f8", (2, observables)),
            ("integral_of_square", "f8", (2, observables)),
            # The samples behind `products`, which are so far apart. Those of the lead-in serve only as a past.
            ("interval", "f8"),
            ("lead_in", "i8"),
            ("samples", "i8"),
            ("sum_of_samples", "f8", (observables,)),
        ]
    )
