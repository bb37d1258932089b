"""The log of a first-passage task."""

import numpy as np

PASSAGE = np.dtype([("time", "f8"), ("target", "i1"), ("is_tie", "u1")])
"""A row for each run, in the order in which they began. `target` is the number of the one reached, or as below."""

CENSORED = -1
"""It had reached nothing at `until`, which is its time."""

STUCK = -2
"""Nothing more could happen, so its time is infinite."""
