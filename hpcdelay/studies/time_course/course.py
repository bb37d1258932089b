"""A stored time course: its row, and its long tables."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import merge_cells
from hpcdelay.common.errors import InputError
from hpcdelay.common.grids import grid_times
from hpcdelay.common.jackknife import Estimate
from hpcdelay.common.tables import Arrays, Row, unclashed
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.moments import Moments, Values
from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.summaries import ENOUGH_RUNS, FEW_RUNS, relative_error_of_mean, row_of, share_error
from hpcdelay.studies.time_course.settings import BATCH, MAX_DISTRIBUTION_TIMES, Split

COLUMNS = ("study", "runs", "until")


class Course(StoredStudy):
    @property
    def columns(self) -> list[str]:
        return self.study.details["columns"]

    @property
    def split(self) -> Split | None:
        return Split(**self.study.details["split"]) if self.study.details["split"] else None

    @cached_property
    def times(self) -> Values:
        return grid_times(self.study.details["until"], self.study.details["points"])

    @property
    def has_given_up(self) -> bool:
        """Then the runs that ended are the quiet ones, and no fair sample."""
        return any(task.outcome == Outcome.GAVE_UP for task in self.tasks.values())

    @cached_property
    def moments(self) -> Moments:
        total = Moments.none(len(self.times), len(self.columns))
        for seed in () if self.has_given_up else self.tasks:
            if (table := self.archive.table((self.study.key, seed), "moments")) is not None:
                total = total.plus(Moments.from_array(table))
        return total if total.runs else total._replace(mean=total.mean + np.nan)

    def course(self) -> Arrays:
        moments, table = self.moments, {"time": self.times}
        parts = {"mean": moments.mean, "mean_se": moments.mean_error, "sd": moments.sd, "sd_se": moments.sd_error}
        for i, name in enumerate(self.columns):
            table |= {f"{name}_{part}": values[:, i] for part, values in parts.items()}
        return table

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        """At the last time."""
        last = {name: float(values[-1]) for name, values in self.course().items()}
        names = [f"{column}_{part}" for column in self.columns for part in ("mean", "sd")]
        return {name: Estimate(last[name], last[f"{name}_se"]) for name in names}

    @property
    def relative_error(self) -> float:
        """The largest among the means at the last time."""
        return max(
            relative_error_of_mean(
                self.figures[f"{name}_mean"], self.figures[f"{name}_sd"].value, name in self.study.species
            )
            for name in self.columns
        )

    def is_precise(self, precision: float) -> bool:
        return self.moments.runs >= ENOUGH_RUNS and self.relative_error <= precision

    def row(self) -> Row:
        runs, warnings = self.moments.runs, self.task_warnings() + self.precision_warnings(self.relative_error)
        if 0 < runs < FEW_RUNS:
            warnings.append(f"with fewer than {FEW_RUNS} runs, the errors are themselves uncertain")
        if runs and (undefined := [name for name in self.columns if not np.isfinite(self.figures[f"{name}_mean"][0])]):
            warnings.append(f"in some runs {', '.join(undefined)} is infinite or not a number, so it has no mean")
        return row_of(self.study, COLUMNS, {"runs": runs, "until": float(self.times[-1])}, self.figures, warnings)

    def distribution(self) -> Arrays:
        """The share of runs with each value of each observable, at each time."""
        if not self.study.details["has_distribution"]:
            limit = f"{MAX_DISTRIBUTION_TIMES:,} points"
            raise InputError(f"{self.label}: only a job keeps the distribution, and only for up to {limit}")
        cells = np.empty((0, 4))
        for seed in () if self.has_given_up else self.tasks:
            if (part := self.archive.table((self.study.key, seed), "distribution")) is not None:
                cells = merge_cells(cells, part)
        observable, time, value, count = cells.T
        runs = self.moments.runs
        share = count / max(1, runs)
        return {
            "observable": np.array(self.study.observables, str)[observable.astype(int)],
            "time": self.times[time.astype(int)],
            "value": value,
            "probability": share,
            "probability_se": share_error(share, runs),
        }

    def kept_runs(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Values]:
        """The seed and the number of each run that was kept, and those runs as [run, time, column]."""
        seeds, numbers = [np.empty(0, np.int64)], [np.empty(0, np.int64)]
        runs = [np.empty((0, len(self.times), len(self.columns)))]
        for seed in self.tasks:
            key = self.study.key, seed
            pieces = [
                piece for name in ("trajectories", "last_trajectories") for piece in self.archive.pieces(key, name)
            ]
            own = np.arange(sum(map(len, pieces)))
            if split := self.split:
                own = (split.first_batch + seed + own // BATCH * split.parts) * BATCH + own % BATCH
            runs += pieces
            numbers.append(own)
            seeds.append(np.full(len(own), split.seed if split else seed))
        seed_of, number_of, joined = np.concatenate(seeds), np.concatenate(numbers), np.concatenate(runs)
        order = np.argsort(number_of) if self.split and self.split.parts > 1 else slice(None)
        return seed_of[order], number_of[order], joined[order]

    def trajectories(self) -> Arrays:
        if not self.study.recording["trajectories"]:
            raise InputError(f"{self.label}: it kept no runs; add 'trajectories = true' to its sweep and run it again")
        seeds, numbers, runs = self.kept_runs()
        own = {"seed": seeds.repeat(len(self.times)), "run": numbers.repeat(len(self.times))}
        return runs_table(own | {"time": np.tile(self.times, len(runs))}, self.columns, len(self.study.species), runs)


def runs_table(own: Arrays, columns: list[str], species: int, runs: Values) -> Arrays:
    """A row for each run and time. The first columns of `runs` are species, and so whole numbers."""
    flat = runs.reshape(-1, runs.shape[2])
    names = unclashed(columns, own, "species")
    return own | {name: flat[:, i].astype(int if i < species else float) for i, name in enumerate(names)}
