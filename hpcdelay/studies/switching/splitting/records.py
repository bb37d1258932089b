"""The tables that a splitting task stores. docs/results-file.md says what their columns mean."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

ESTIMATOR = 2
"""Its version. Studies by different ones have different keys, and so are never pooled."""

TOTALS = ("time_in", "time_home", "transitions_from", "failures_from")

WELL = np.dtype([("home", "i8"), ("coordinate", "f8"), ("steps", "i8"), ("relaxation", "i8"), ("relevance", "f8")])

LEVEL = np.dtype([("origin", "i8"), ("level", "f8"), ("trials", "i8"), ("reached", "f8"), ("onward", "f8")])


def cycle_record(wells: int) -> np.dtype[Any]:
    return np.dtype(
        [
            ("cycles", "f8"),
            ("time_in", "f8", (3,)),
            *[(name, "f8", (2,)) for name in TOTALS[1:]],
            *[(name, "f8", (wells,)) for name in ("hops", "hop_squares")],
            *[
                (name, "f8")
                for name in ("transition_squares", "events", "died", "strays", "arrivals", "walked", "work")
            ],
        ]
    )


def columns_of(cycles: NDArray[Any]) -> dict[str, NDArray[np.float64]]:
    return {name: cycles[name] for name in cycles.dtype.names or ()}
