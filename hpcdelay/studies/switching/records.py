"""The tables that a switching task stores. docs/results-file.md says what their columns mean."""

import numpy as np

TRANSITION = np.dtype(
    [
        ("replica", "i4"),
        ("origin", "i4"),
        ("step", "i8"),
        ("time", "f8"),
        ("residence", "f8"),
        ("failures", "i8"),
        ("failure_time", "f8"),
        ("crossing", "f8"),
    ]
)

FAILURE = np.dtype([("replica", "i4"), ("home", "i4"), ("time", "f8"), ("length", "f8")])

TALLY = np.dtype(
    [
        ("start", "f8"),
        ("end", "f8"),
        ("home", "i8"),
        ("time_in", "f8", 3),
        ("time_home", "f8", 2),
        ("transitions_from", "i8", 2),
        ("failures_from", "i8", 2),
    ]
)

PATH = np.dtype([("home", "i4"), ("successful", "i4"), ("points", "i8"), ("length", "f8"), ("weight", "f8")])
