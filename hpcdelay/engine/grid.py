"""Trajectories on a grid of times, 32 at once."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.grid import Grid, watch
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.replicas import Replicas, aligned, lanes_in
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point

_FIRST_PACE_CHECK = 2**20


class GridRun:
    def __init__(self, point: Point, times: NDArray[np.float64], max_events: float) -> None:
        self.times, self.max_events = times, max_events
        self.replicas = Replicas(build_network(point), Watch(watch), Streams.of(point, 0))
        self.counts = np.empty((LANES, len(times), len(point.counts)))
        """[run, time, species], filled by `run`."""

    def run(self, streams: Streams, runs: int = LANES) -> Iterator[None]:
        """Yields between slices."""
        replicas, species = self.replicas, self.counts.shape[2]
        replicas.restart(streams)
        replicas.control["active"] = 2**runs - 1
        before = aligned(species * LANES)
        before[:] = replicas.values[:species].ravel()
        grid = Grid(self.times, np.zeros(LANES, np.int64), aligned(LANES, fill=self.times[0]), before, self.counts)
        check, reached = _FIRST_PACE_CHECK, np.zeros(LANES)
        while replicas.control["active"]:
            replicas.advance(grid, min(check, math.ceil(self.max_events)))
            if replicas.step >= min(check, self.max_events):
                self._check_pace(reached)
                check, reached = 2 * check, replicas.times()
            yield

    def _check_pace(self, reached: NDArray[np.float64]) -> None:
        """Stop a run that is hopeless now, rather than at the limit. `reached` is from half as many events."""
        step, now = self.replicas.step, self.replicas.times()
        for lane in lanes_in(self.replicas.control["active"]):
            # A hundredfold margin, since a run may calm down.
            affordable = 100 * (now[lane] - reached[lane]) * self.max_events / (step / 2)
            if step >= self.max_events or (step > _FIRST_PACE_CHECK and now[lane] + affordable < self.times[-1]):
                self.replicas.fail(
                    lane,
                    f"after {step:,} events, a run cannot reach time {self.times[-1]:g} within the limit of "
                    f"{self.max_events:.3g} events; does the model explode? If not, raise the limit",
                )
