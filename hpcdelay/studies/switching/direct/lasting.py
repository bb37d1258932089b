"""Lasting switches: home changes only where a stay of at least `min_stay` begins in the other region."""

from collections.abc import Iterable, Iterator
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


def stays_of(observations: Observations, min_stay: float = 0.0) -> Iterator[Stays]:
    """Every residence that lasted so long, some at a time. The last part has those still open at the end."""
    tallies = observations.tallies
    last = np.zeros(len(tallies))
    for log in observations.log_pieces("transitions"):
        np.maximum.at(last, log["replica"], log["time"])
        closed = Stays(log["replica"], log["origin"], log["time"] - log["residence"], log["residence"])
        yield _lasting(closed, min_stay)
    yield _lasting(Stays(np.arange(len(tallies)), tallies["home"], last, tallies["end"] - last), min_stay)


def _lasting(stays: Stays, min_stay: float) -> Stays:
    kept = np.flatnonzero((stays.length >= min_stay) & (stays.home != BETWEEN))
    kept = kept[np.argsort(stays.replica[kept], kind="stable")]
    return Stays._make(column[kept] for column in stays)


class LastingTallies:
    """Time at home and switches, as [replica, home], within each replica's window from `start` to `end`."""

    def __init__(self, parts: Iterable[Stays], start: NDArray[np.float64], end: NDArray[np.float64]) -> None:
        self._start, self._end = start, end
        self.time_home, self.transitions_from = np.zeros((2, len(start), 2))
        self.first_homes = np.full(len(start), BETWEEN)
        self.length = 0.0
        """Of all the stays together."""
        self._home, self._since = self.first_homes.copy(), np.zeros(len(start))
        for stays in parts:
            self._add(stays)
        begun = np.flatnonzero(self._home != BETWEEN)
        self._tally(begun, self._home[begun], self._since[begun], np.inf, self._home[begun])

    def _add(self, stays: Stays) -> None:
        """Each stay ends the time at home that began with the one before it."""
        replica = stays.replica
        is_first, is_last = np.diff(replica, prepend=-1) > 0, np.diff(replica, append=len(self._start)) > 0
        home = np.where(is_first, self._home[replica], np.roll(stays.home, 1))
        since = np.where(is_first, self._since[replica], np.roll(stays.start, 1))
        follows = home != BETWEEN
        self._tally(replica[follows], home[follows], since[follows], stays.start[follows], stays.home[follows])
        self.first_homes[replica[~follows]] = stays.home[~follows]
        self._home[replica[is_last]], self._since[replica[is_last]] = stays.home[is_last], stays.start[is_last]
        self.length += stays.length.sum()

    def _tally(
        self, replica: NDArray[Any], home: NDArray[Any], since: NDArray[Any], until: Any, next_home: NDArray[Any]
    ) -> None:
        start, end, cells = self._start[replica], self._end[replica], 2 * replica + home
        np.add.at(self.time_home.reshape(-1), cells, np.maximum(0.0, np.minimum(until, end) - np.maximum(since, start)))
        np.add.at(self.transitions_from.reshape(-1), cells[(next_home != home) & (until > start) & (until <= end)], 1.0)
