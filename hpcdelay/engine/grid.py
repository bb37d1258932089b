"""Trajectories on a grid of times, 32 at once."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.grid import Grid, watch
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.replicas import Replicas, lanes_in
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Expression, evaluate, names
from hpcdelay.model.network import build_network
from hpcdelay.model.point import Point

_FIRST_PACE_CHECK = 2**20


class Recorder:
    """What a grid must record, to give the species and some formulas at each time. Those may read the clock too."""

    def __init__(self, point: Point, times: NDArray[np.float64], formulas: Mapping[str, Expression]) -> None:
        self.times, self._formulas = times, {label: point.resolve(formula) for label, formula in formulas.items()}
        # The grid knows its own times. As a watched formula, a comparison with the clock would add steps to a run.
        self.network = build_network(point, {label: f for label, f in self._formulas.items() if CLOCK not in names(f)})
        self._formulas |= self.network.watched
        read = set(self.network.species).union(*map(names, self._formulas.values())) - {CLOCK}
        self.width = max((i + 1 for i, name in enumerate(self.network.variables) if name in read), default=0)
        """So many of the variables are recorded."""

    def new_grid(self, runs: int) -> Grid:
        return Grid(
            times=self.times,
            filled=np.zeros(LANES, np.int64),
            next_time=aligned(LANES),
            before=aligned(self.width * LANES),
            values=np.zeros((runs, len(self.times), self.width)),
        )

    def aim(self, grid: Grid, replicas: Replicas, filled: NDArray[np.int64] | int) -> None:
        """Go on from the replicas' present state, with so many times of each lane filled in."""
        grid.filled[:] = filled
        grid.next_time[:] = np.where(grid.filled < len(self.times), self.times.take(grid.filled, mode="clip"), math.inf)
        grid.before[:] = replicas.values[: self.width].ravel()

    def columns(self, values: NDArray[np.float64]) -> NDArray[np.float64]:
        """From some of a grid's runs: [run, time; each species, then each formula]."""
        state = dict(zip(self.network.variables, np.moveaxis(values, 2, 0), strict=False)) | {CLOCK: self.times}
        results = [np.broadcast_to(evaluate(formula, state), values.shape[:2]) for formula in self._formulas.values()]
        counts = values[:, :, : len(self.network.species)]
        return np.dstack([counts, *results]) if results else counts.copy()


class GridRun:
    """One run in each lane."""

    def __init__(
        self,
        point: Point,
        times: NDArray[np.float64],
        max_events: float,
        formulas: Mapping[str, Expression] | None = None,
        most_runs: int = LANES,
    ) -> None:
        self.times, self.max_events = times, max_events
        self._recorder = Recorder(point, times, formulas or {})
        self._grid, network = self._recorder.new_grid(LANES), self._recorder.network
        self.replicas = Replicas(network, Watch(watch), Streams.of(point, 0), most_runs)
        self.counts = self._grid.values[:, :, : len(network.species)]
        """[run, time, species], filled by `run`."""
        self.runs = 0
        self._check, self._reached = _FIRST_PACE_CHECK, np.zeros(LANES)

    def run(self, streams: Streams, runs: int = LANES) -> Iterator[None]:
        """Yields between slices."""
        self.begin(streams, runs)
        while not self.is_over:
            self.advance()
            yield

    def begin(self, streams: Streams, runs: int) -> None:
        self.replicas.restart(streams)
        self.runs, self.replicas.control["active"] = runs, 2**runs - 1
        self._recorder.aim(self._grid, self.replicas, 0)
        self._check, self._reached = _FIRST_PACE_CHECK, np.zeros(LANES)

    @property
    def is_over(self) -> bool:
        return not self.replicas.control["active"]

    @property
    def progress(self) -> float:
        """From 0 to 1, of the run that is furthest behind."""
        return min(1.0, float(self.replicas.times()[: self.runs].min() / self.times[-1]))

    def advance(self) -> None:
        """One slice."""
        replicas = self.replicas
        replicas.advance(self._grid, min(self._check, math.ceil(self.max_events)))
        if replicas.step >= min(self._check, self.max_events):
            self._check_pace()
            self._check, self._reached = 2 * self._check, replicas.times()

    def columns(self) -> NDArray[np.float64]:
        """[run, time; each species, then each formula]"""
        return self._recorder.columns(self._grid.values[: self.runs])

    def save(self) -> Arrays:
        """Runs that are under way."""
        grid = self._grid
        own = {
            "grid_counters": np.array([self.replicas.control["active"], self._check]),
            "grid_reached": self._reached.copy(),
            "grid_filled": grid.filled.copy(),
            "grid_values": grid.values[self._is_filled()],
        }
        return self.replicas.save() | own

    def restore(self, streams: Streams, runs: int, saved: Arrays) -> None:
        self.begin(streams, runs)
        replicas, grid = self.replicas, self._grid
        replicas.restore(saved)
        replicas.control["active"], self._check = saved["grid_counters"].tolist()
        self._reached = saved["grid_reached"]
        self._recorder.aim(grid, replicas, saved["grid_filled"])
        grid.values[self._is_filled()] = saved["grid_values"]

    def _is_filled(self) -> NDArray[np.bool_]:
        """[run, time]"""
        return (np.arange(len(self.times)) < self._grid.filled[:, None]) & (np.arange(LANES) < self.runs)[:, None]

    def _check_pace(self) -> None:
        """Stop a run that is hopeless now, rather than at the limit. `_reached` is from half as many events."""
        step, now = self.replicas.step, self.replicas.times()
        for lane in lanes_in(self.replicas.control["active"]):
            # A hundredfold margin, since a run may calm down.
            affordable = 100 * (now[lane] - self._reached[lane]) * self.max_events / (step / 2)
            if step >= self.max_events or (step > _FIRST_PACE_CHECK and now[lane] + affordable < self.times[-1]):
                self.replicas.fail(
                    lane,
                    f"after {step:,} events, a run cannot reach time {self.times[-1]:g} within the limit of "
                    f"{self.max_events:.3g} events; does the model explode? If not, raise the limit",
                )
