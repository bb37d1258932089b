"""`simulate`: a time course of one point and one seed, dealt out to the ranks as tasks of an ordinary job."""

import contextlib
import functools
import math
import tempfile
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hpcdelay.batch.driver import CHECKPOINT_INTERVAL, Options, take_part
from hpcdelay.batch.job import Job
from hpcdelay.batch.local_ranks import on_ranks
from hpcdelay.batch.plan import Plan
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.world import World
from hpcdelay.common.errors import InputError, RunError, StoppedError
from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import Arrays
from hpcdelay.model.fields import Field
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.writer import open_existing
from hpcdelay.studies.moments import Moments, Values
from hpcdelay.studies.protocol import Study
from hpcdelay.studies.time_course.course import Course
from hpcdelay.studies.time_course.kind import TimeCourse
from hpcdelay.studies.time_course.settings import (
    BATCH,
    MAX_GRID_VALUES,
    MAX_KEPT_VALUES,
    MAX_RUNS,
    Settings,
    Split,
    columns_of,
)
from hpcdelay.studies.time_course.split import added_in_order

MAX_EVENTS = 1e9
EVERY_RUN = MAX_RUNS

_LEAST_STORED_PARTS = 32
"""A file may be resumed on more ranks than began it."""
_VALUES_IN_A_ROUND = 2**22
"""Several parts log each batch's moments. Rounds keep a temporary file small."""


class Ensemble(NamedTuple):
    times: Values
    mean: Values
    sd: Values
    """[time, species]; NaN for one run."""
    counts: Values
    """[run, time, species], of the runs that were kept."""


@dataclass(frozen=True, kw_only=True)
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

    def study(self, parts: int, first_batch: int = 0) -> Study:
        return Study(TimeCourse(), self.point, Settings(self.until, self.points, Split(self.seed, parts, first_batch)))


def read_order(point: Point, given: Field, kept_runs: int) -> Order:
    fields = given.table()
    order = Order(
        point=point,
        runs=fields["runs"].count(1, MAX_RUNS),
        until=fields["until"].positive(),
        points=fields["points"].count(2),
        seed=fields["seed"].count(),
        kept_runs=kept_runs,
        max_events=fields["max_events"].positive(),
    )
    if not order.values:
        point.fail("it has no species, so there is nothing to record; name a formula with --output")
    if order.values > MAX_GRID_VALUES:
        raise InputError(f"points = {order.points}: times by species is above the limit of {MAX_GRID_VALUES:,}")
    if order.values * min(order.runs, kept_runs) > MAX_KEPT_VALUES:
        raise InputError(f"runs = {order.runs}: keeping them takes more than the limit of {MAX_KEPT_VALUES:,} counts")
    return order


def summary_columns(species: list[str], times: Values, mean: Values, sd: Values) -> Arrays:
    columns = {"time": times}
    for i, name in enumerate(species):
        columns |= {f"{name}_mean": mean[:, i], f"{name}_sd": sd[:, i]}
    return columns


def simulate(order: Order, ranks: int | None, stop: StopRequest, output: Path | None = None) -> Ensemble:
    """With an `output`, it resumes or extends what is there. Under a launcher, only rank 0 gets the kept runs."""
    return on_ranks(functools.partial(_take_part, order, output), ranks, stop)


def _take_part(order: Order, output: Path | None, world: World, stop: StopRequest) -> Ensemble:
    gathered, batches = _Gathered(order), -(-order.runs // BATCH)
    if output:
        study = order.study(world.from_root(lambda: _stored_parts(order, output, world.size)))
        ending = take_part(
            _job(order, study, order.runs), Options(output, CHECKPOINT_INTERVAL, is_quiet=True), world, stop
        )
        if ending.tasks_left:
            raise StoppedError(ending.message)
        world.from_root(lambda: gathered.add(output, study, order.runs))
    else:
        each_round = (
            batches if world.size == 1 else world.size * max(1, _VALUES_IN_A_ROUND // order.values // world.size)
        )
        for first in range(0, batches, each_round):
            runs = min(order.runs, (first + each_round) * BATCH)
            _in_a_temporary_file(order, order.study(world.size, first), runs, gathered, world, stop)
    mean, sd = world.from_root(lambda: (gathered.moments.mean, gathered.moments.sd))
    counts = gathered.kept[1] if len(gathered.kept) == 2 else np.concatenate(gathered.kept)
    shown = len(order.point.columns)
    return Ensemble(grid_times(order.until, order.points), mean[:, :shown], sd[:, :shown], counts[:, :, :shown])


class _Gathered:
    """What rank 0 has read back so far."""

    def __init__(self, order: Order) -> None:
        self.shape = order.points, len(columns_of(order.point))
        self.moments, self.kept_runs = Moments.none(*self.shape), order.kept_runs
        self.kept = [np.empty((0, *self.shape))]

    def add(self, path: Path, study: Study, runs: int) -> None:
        with contextlib.closing(Archive(path)) as archive:
            course = Course(archive, study.key)
            self.moments = added_in_order(self.moments, course, runs)
            if self.kept_runs:
                self.kept.append(course.kept_runs()[2][: self.kept_runs])


def _in_a_temporary_file(
    order: Order, study: Study, runs: int, gathered: _Gathered, world: World, stop: StopRequest
) -> None:
    with contextlib.ExitStack() as stack:
        folder = world.from_root(lambda: stack.enter_context(tempfile.TemporaryDirectory(prefix="hpcdelay-")))
        path = Path(folder, "ensemble.h5")
        ending = take_part(_job(order, study, runs), Options(path, math.inf, is_quiet=True), world, stop)
        if ending.tasks_left:
            raise RunError(f"stopped by {ending.stopped_by}; an ensemble keeps checkpoints only with -o FILE.h5")
        world.from_root(lambda: gathered.add(path, study, runs))


def _stored_parts(order: Order, output: Path, ranks: int) -> int:
    """As many as the file already has for this ensemble, or else enough for these ranks."""
    with contextlib.closing(open_existing(output)) as archive:
        contents = archive.contents
    for key, study in contents.studies.items():
        if (split := study.details.get("split")) and order.study(split["parts"]).key == key:
            if (most := max((task.effort for task in contents.tasks[key].values()), default=0)) > order.runs:
                raise InputError(f"{output}: it holds this ensemble with {most:,} runs; ask for that many or more")
            return int(split["parts"])
    return max(_LEAST_STORED_PARTS, ranks)


def _job(order: Order, study: Study, runs: int) -> Job:
    split: Split = study.settings.split
    plan = Plan(
        study=study,
        model_text=order.point.model.to_toml(),
        seeds=tuple(range(min(split.parts, -(-runs // BATCH) - split.first_batch))),
        effort=runs,
        least_effort=1,
        max_effort=runs,
        precision=None,
        patience=order.max_events,
        recording={"trajectories": order.kept_runs},
    )
    text = f"# From simulate, with until = {order.until}, points = {order.points}, runs = {runs}, seed = {order.seed}\n"
    return Job(text, {study.key: plan}, ())
