"""Many runs from the model's start, with no idle lane: each takes the next run as soon as its own has ended.

Runs are numbered as they begin, and the caller waits for the first so many, however long they take. To count the first
that end would favour short ones. Later runs go on meanwhile, so the course does not depend on how many are wanted.
They are cut into rounds, which bounds what must be held.
"""

import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.refilling import CONTROL, Refills
from hpcdelay.engine.compiled.stepping import ALL_LANES, EPOCH, LANES
from hpcdelay.engine.replicas import Replicas
from hpcdelay.engine.states import place, starting_states
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import Expression, evaluate
from hpcdelay.model.network import Network

_MOST_RANDOM_STARTS = 2**10
_BYTES_OF_STARTS = 2**25
_SAVED_CONTROL = ("started", "last_progress", "resting")


class _RefilledReplicas(Replicas):
    origins: NDArray[np.float64] = np.zeros(LANES)

    def fail(self, lane: int, cause: str) -> NoReturn:
        """With the time of the run, and not that of the lane."""
        self.row(EPOCH)[:] -= self.origins
        super().fail(lane, cause)


class Rounds:
    """The watcher calls `refilling.next_run` with `refills`, and returns to Python once no wanted run is missing."""

    def __init__(self, network: Network, watch: Watch, streams: Streams, most: int, saved: Arrays | None) -> None:
        """A round has `most` runs, or fewer by a power of 2. Then call `begin`, and after that `restore`."""
        self.replicas, self._streams = _RefilledReplicas(network, watch, streams), streams
        totals: list[int] = saved["round_totals"].tolist() if saved else [self._size(most), 0, 0, 0]
        self.size, self.first, self._events, self._drops = totals
        """`first` is the number of this round's first run. The last two are of earlier rounds."""

    def _size(self, most: int) -> int:
        if self.replicas.network.has_random_start:
            states = starting_states(self.replicas, self._streams.branch("size"), LANES)
            affordable = min(_MOST_RANDOM_STARTS, LANES * _BYTES_OF_STARTS // sum(part.nbytes for part in states))
            while most > max(LANES, affordable):
                most //= 2
        return most

    def begin(self, wanted: int, ending: list[Expression]) -> NDArray[np.bool_]:
        """`wanted` counts from the first round. A run that starts where a formula in `ending` holds is over at once.

        Returns where they hold, as [formula, run].
        """
        replicas, streams = self.replicas, self._streams.branch(self.first)
        starts = starting_states(replicas, streams.branch("starts"), self.size)
        state = dict(zip(replicas.network.variables, starts.values.T, strict=False))
        holds = np.array([np.broadcast_to(evaluate(f, state), self.size) for f in ending], bool).reshape(-1, self.size)
        has_ended = holds.sum(axis=0) > 0
        first = np.flatnonzero(~has_ended)[:LANES]
        runs = np.append(first, np.full(LANES - len(first), self.size))
        replicas.restart(streams)
        place(replicas, starts, runs.clip(max=len(starts.values) - 1))
        self.refills = Refills(np.zeros(1, CONTROL), runs, aligned(LANES), has_ended, starts)
        self.control, replicas.origins = self.refills.control[0], self.refills.origins
        self.control["started"] = first[-1] + 1 if len(first) == LANES else self.size
        self.control["wanted"] = max(0, min(self.size, wanted - self.first))
        self._count_missing()
        return holds

    def _count_missing(self) -> None:
        self.control["missing"] = np.count_nonzero(~self.refills.has_ended[: self.control["wanted"]])

    def end(self) -> None:
        """Close a round, all of which has ended. Then call `begin`."""
        self._events, self._drops, self.first = self.events, self.drops, self.first + self.size

    @property
    def events(self) -> int:
        return self._events + self.replicas.events

    @property
    def drops(self) -> int:
        return self._drops + int(self.replicas.control["drops"])

    @property
    def idle_events(self) -> int:
        return (self.replicas.step - int(self.control["last_progress"])) * LANES

    @property
    def is_waiting(self) -> bool:
        """For a wanted run of this round."""
        return bool(self.control["missing"])

    @property
    def ended(self) -> int:
        """The wanted runs that have, in all rounds."""
        return int(self.first + self.control["wanted"] - self.control["missing"])

    @property
    def ended_in_order(self) -> int:
        """The wanted runs of this round, up to the first that has not ended."""
        return int(np.append(self.refills.has_ended[: self.control["wanted"]], False).argmin())

    @property
    def oldest_lane(self) -> int:
        return int(self.refills.runs.argmin())

    def run_times(self) -> NDArray[np.float64]:
        return self.replicas.times() - self.refills.origins

    def advance(self, watcher: Any, patience: float) -> bool:
        """One slice, unless `patience` events have passed with no progress. Returns whether it ran."""
        last_step = int(self.control["last_progress"]) + math.ceil(min(patience / LANES, 2**62))
        if has_patience := self.replicas.step < last_step:
            self.replicas.advance(watcher, last_step)
        return has_patience

    def save(self) -> Arrays:
        return self.replicas.save() | {
            "round_totals": np.array([self.size, self.first, self._events, self._drops]),
            "round_control": np.array([self.control[name] for name in _SAVED_CONTROL]),
            "round_runs": self.refills.runs.copy(),
            "round_origins": self.refills.origins.copy(),
            "round_ended": self.refills.has_ended[: self.control["started"]].copy(),
        }

    def restore(self, saved: Arrays) -> None:
        refills = self.refills
        self.replicas.restore(saved)
        for name, value in zip(_SAVED_CONTROL, saved["round_control"], strict=True):
            self.control[name] = value
        self.replicas.control["active"] = ALL_LANES & ~self.control["resting"]
        refills.runs[:], refills.origins[:] = saved["round_runs"], saved["round_origins"]
        refills.has_ended[: self.control["started"]] = saved["round_ended"]
        self._count_missing()
