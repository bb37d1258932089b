"""Running jobs and ensembles."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.api.models import Model, ModelSource, Parameters, point_of
from hpcdelay.api.results import Results, open_results
from hpcdelay.batch import ensembles
from hpcdelay.batch.driver import run_job
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.common.errors import InputError, StoppedError
from hpcdelay.model.fields import Field


def run(
    job: str | os.PathLike[str] | Mapping[str, Any],
    output: str | os.PathLike[str],
    *,
    ranks: int | None = None,
    time_limit: float | None = None,
    progress: bool = True,
) -> Results:
    """Run a job, or resume or extend it, and open its results.

    `job` is a job file, or its tables as a dict, in which a sweep's model may be a `Model`. Under mpirun every
    rank makes this call; otherwise `ranks` starts local ones. Raises `StoppedError` after `time_limit` seconds.
    """
    source = _unwrapped(job) if isinstance(job, Mapping) else Path(job)
    ending = run_job(source, Path(output), StopRequest(time_limit), ranks, is_quiet=not progress)
    if ending.tasks_left:
        raise StoppedError(ending.message)
    return open_results(output)


def _unwrapped(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _unwrapped(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_unwrapped, value))
    return value._definition if isinstance(value, Model) else value


@dataclass(frozen=True, repr=False)
class Ensemble:
    """Runs of one point on a grid of times. `mean` and `sd` are [time, species]; `counts` is [run, time, species]."""

    time: NDArray[np.float64]
    species: list[str]
    mean: NDArray[np.float64]
    sd: NDArray[np.float64]
    counts: NDArray[np.float64]

    def table(self) -> dict[str, NDArray[np.float64]]:
        """The columns time, X_mean, X_sd and so on, ready for `pandas.DataFrame`."""
        return ensembles.summary_columns(self.species, self.time, self.mean, self.sd)

    def to_xarray(self) -> Any:
        """The runs as an `xarray.DataArray`."""
        try:
            import xarray
        except ImportError:
            raise InputError("to_xarray needs the package xarray; install it") from None
        coordinates = {"run": np.arange(len(self.counts)), "time": self.time, "species": self.species}
        return xarray.DataArray(self.counts, coordinates, list(coordinates), name="count")

    def __repr__(self) -> str:
        return f"<Ensemble of {', '.join(self.species)} at {len(self.time)} times, {len(self.counts)} runs kept>"


def simulate(
    model: ModelSource,
    parameters: Parameters | None = None,
    *,
    until: float,
    points: int = 101,
    runs: int = 1,
    seed: int = 0,
    ranks: int | None = None,
    keep_runs: bool = True,
    max_events: float = ensembles.MAX_EVENTS,
    output: str | os.PathLike[str] | None = None,
    time_limit: float | None = None,
) -> Ensemble:
    """Simulate `runs` trajectories, and record them at `points` times from 0 to `until`.

    With a results file as `output`, a second call resumes it or adds runs.
    """
    point = point_of(model, parameters)
    given = {"until": until, "points": points, "runs": runs, "seed": seed, "max_events": max_events}
    order = ensembles.read_order(point, Field(given, "simulate"), ensembles.EVERY_RUN if keep_runs else 0)
    result = ensembles.simulate(order, ranks, StopRequest(time_limit), None if output is None else Path(output))
    return Ensemble(result.times, point.columns, result.mean, result.sd, result.counts)
