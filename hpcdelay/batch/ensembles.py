"""Many runs of one point on a grid of times, over any ranks. They are summed in one order, so the bits agree."""

import functools
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.batch.local_ranks import on_ranks
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.world import World
from hpcdelay.common.errors import InputError, RunError
from hpcdelay.common.tables import Arrays
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import evaluate
from hpcdelay.model.fields import Field
from hpcdelay.model.point import Point

if TYPE_CHECKING:
    from hpcdelay.engine.grid import GridRun

MAX_EVENTS = 1e9
MAX_GRID_VALUES = 10**7
MAX_KEPT_VALUES = 2 * 10**8
MAX_RUNS = 10**9
_VALUES_IN_A_ROUND = 2**20

Counts = NDArray[np.float64]


class Moments(NamedTuple):
    runs: int
    mean: Counts
    squares: Counts
    """The sum of squared deviations from the mean."""

    def plus(self, other: "Moments") -> "Moments":
        runs, gap = self.runs + other.runs, other.mean - self.mean
        squares = self.squares + other.squares + gap**2 * (self.runs * other.runs / runs)
        return Moments(runs, self.mean + gap * (other.runs / runs), squares)


class Ensemble(NamedTuple):
    times: NDArray[np.float64]
    mean: Counts
    sd: Counts
    """[time, species]; NaN for one run."""
    counts: Counts
    """[run, time, species], of the runs that were kept."""


@dataclass(frozen=True)
class Order:
    point: Point
    until: float
    points: int
    runs: int
    seed: int
    kept_runs: int
    max_events: float

    @property
    def values(self) -> int:
        return self.points * len(self.point.columns)


def read_order(point: Point, given: Field, kept_runs: int) -> Order:
    fields = given.table()
    runs = fields["runs"].count(1, MAX_RUNS)
    grid = fields["until"].positive(), fields["points"].count(2)
    return Order(point, *grid, runs, fields["seed"].count(), min(runs, int(kept_runs)), fields["max_events"].positive())


def summary_columns(species: list[str], times: Counts, mean: Counts, sd: Counts) -> Arrays:
    columns = {"time": times}
    for i, name in enumerate(species):
        columns |= {f"{name}_mean": mean[:, i], f"{name}_sd": sd[:, i]}
    return columns


def simulate(order: Order, ranks: int | None) -> Ensemble:
    """Under a launcher, only rank 0 gets the kept runs."""
    if order.values > MAX_GRID_VALUES:
        raise InputError(f"points = {order.points}: times by species is above the limit of {MAX_GRID_VALUES:,}")
    if order.values * order.kept_runs > MAX_KEPT_VALUES:
        raise InputError(f"runs = {order.runs}: keeping them takes more than the limit of {MAX_KEPT_VALUES:,} counts")
    return on_ranks(functools.partial(_take_part, order), ranks, StopRequest())


def _take_part(order: Order, world: World, stop: StopRequest) -> Ensemble:
    from hpcdelay.engine.grid import GridRun

    times = np.linspace(0, order.until, order.points)
    grid = GridRun(order.point, times, order.max_events)
    batches = range(-(-order.runs // len(grid.counts)))
    each = max(1, min(len(batches) // world.size, 64, _VALUES_IN_A_ROUND // order.values))
    moments, kept = Moments(0, *np.zeros((2, order.points, len(order.point.columns)))), []
    for first in batches[:: each * world.size]:
        result: list[tuple[Moments, Counts]] | str
        try:
            result = [_batch(order, grid, batch, stop) for batch in batches[first + world.rank * each :][:each]]
        except RunError as error:
            result = str(error)
        results = world.gather(result)
        world.from_root(functools.partial(_raise_first, [text for text in results if isinstance(text, str)]))
        for part, counts in (item for items in results if not isinstance(items, str) for item in items):
            moments = moments.plus(part)
            kept += [counts] if len(counts) else []
    moments = world.from_root(lambda: moments)
    sd = np.sqrt(moments.squares / (order.runs - 1)) if order.runs > 1 else np.full_like(moments.mean, np.nan)
    return Ensemble(times, moments.mean, sd, np.concatenate([np.empty((0, *sd.shape)), *kept]))


def _raise_first(messages: list[str]) -> None:
    if messages:
        raise RunError(messages[0])


def _batch(order: Order, grid: "GridRun", batch: int, stop: StopRequest) -> tuple[Moments, Counts]:
    from hpcdelay.engine.streams import Streams

    first = batch * len(grid.counts)
    counts = grid.counts[: order.runs - first]
    for _ in grid.run(Streams.of(order.point, order.seed).branch("ensemble", batch), len(counts)):
        if stop.reason:
            raise RunError(f"stopped by {stop.reason}; an ensemble keeps no checkpoints")
    state = {CLOCK: grid.times, **dict(zip(order.point.counts, np.moveaxis(counts, -1, 0), strict=True))}
    outputs = [evaluate(order.point.resolve(formula), state) for formula in order.point.model.outputs.values()]
    counts = np.dstack([counts, *(np.broadcast_to(output, counts.shape[:2]) for output in outputs)])
    mean = counts.mean(axis=0)
    moments = Moments(len(counts), mean, ((counts - mean) ** 2).sum(axis=0))
    return moments, counts[: max(0, order.kept_runs - first)].copy()
