"""Lasting switches: home changes only where a stay of at least `min_stay` begins in the other region."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.regions import BETWEEN
from hpcdelay.studies.switching.observations import Observations


class Stays(NamedTuple):
    """Sorted by replica, and then by time."""

    replica: NDArray[np.int64]
    home: NDArray[np.int64]
    start: NDArray[np.float64]
    length: NDArray[np.float64]


def stays_of(observations: Observations, min_stay: float = 0.0) -> Stays:
    """Every residence that lasted so long, counting the one still open at the end of each replica."""
    log, tallies = observations.transitions, observations.tallies
    ends = np.searchsorted(log["replica"], np.arange(len(tallies)), "right")
    has_switched = np.diff(ends, prepend=0) > 0
    last = np.where(has_switched, log["time"][ends - 1], 0.0) if len(log) else np.zeros(len(tallies))
    closed = log["replica"], log["origin"], log["time"] - log["residence"], log["residence"]
    still_open = np.arange(len(tallies)), tallies["home"], last, tallies["end"] - last
    stays = Stays(*(np.insert(done, ends, rest) for done, rest in zip(closed, still_open, strict=True)))
    kept = (stays.length >= min_stay) & (stays.home != BETWEEN)
    return Stays(*(column[kept] for column in stays))


def lasting_tallies(stays: Stays, start: NDArray[np.float64], end: NDArray[np.float64]) -> dict[str, NDArray[Any]]:
    """Time at home and switches, as [replica, home], within each replica's window from `start` to `end`."""
    replica, cells = stays.replica, 2 * stays.replica + stays.home
    is_last = np.append(replica[1:] != replica[:-1], True)[: len(replica)]
    until = np.where(is_last, np.inf, np.roll(stays.start, -1))
    time = np.maximum(0.0, np.minimum(until, end[replica]) - np.maximum(stays.start, start[replica]))
    switches = (np.roll(stays.home, -1) != stays.home) & (until > start[replica]) & (until <= end[replica])
    return {
        "time_home": np.bincount(cells, time, 2 * len(start)).reshape(-1, 2),
        "transitions_from": np.bincount(cells, switches, 2 * len(start)).reshape(-1, 2),
    }
