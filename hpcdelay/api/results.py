"""Reading results. A table is a dict of equally long arrays, which `pandas.DataFrame` takes as it is."""

import math
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.common.tables import unclashed
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import rows_of
from hpcdelay.studies.switching import distributions, paths
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.records import FAILURE

Table = dict[str, NDArray[Any]]

_REGION_LETTERS = np.array(list(REGION_NAMES))


class PointResults:
    """All that a file holds for one point. Transients are left out everywhere."""

    def __init__(self, observations: Observations) -> None:
        self._observations, study = observations, observations.study
        self.label: str = observations.label
        self.model: str = study.model
        self.method: str = observations.method
        self.parameters: dict[str, float] = dict(study.parameters)
        self.observables: list[str] = list(study.observables)
        self.has_paths: bool = bool(observations.kept.paths)

    def __repr__(self) -> str:
        return f"<PointResults {self.label}>"

    def _table(self, log: NDArray[Any], region: str) -> Table:
        by_seed = self._observations.tallies_by_seed
        seeds = np.repeat(np.array(list(by_seed), np.int64), list(map(len, by_seed.values())))
        columns = {name: log[name] for name in log.dtype.names or () if name != "step"}
        return {"seed": seeds[log["replica"]], **columns, region: _REGION_LETTERS[log[region]]}

    def transitions(self) -> Table:
        """The event log. The plain mean of its residences is a poor estimate; `Results.rows` has a good one."""
        return self._table(self._observations.transitions[self._observations.is_observed], "origin")

    def failures(self) -> Table:
        """Every failed attempt, if the job had `failures = true`."""
        if not all(task.recording["failures"] for task in self._observations.tasks.values()):
            raise InputError(f"{self.label}: not every seed logged its failures; add 'failures = true' to its sweep")
        log = self._observations.log("failures", FAILURE)
        return self._table(log[log["time"] > self._observations.tallies["start"][log["replica"]]], "home")

    def distribution(self, observable: str | None = None) -> Table:
        """The stationary distribution of the observables, or of one of them."""
        if observable is not None and observable not in self.observables:
            raise InputError(f"{self.label}: " + unknown("observable", observable, self.observables))
        return distributions.stationary(self._observations, self.observables.index(observable) if observable else None)

    def survival(self, home: str) -> Table:
        """The chance that a residence in `home`, "H" or "L", outlasts each time."""
        return distributions.survival(self._observations, home)

    def failures_per_transition(self, home: str) -> Table:
        """The chance of more than so many failures before a transition, beside the geometric law."""
        return distributions.failures_per_transition(self._observations, home)

    def attempt_lengths(self, *, successful: bool) -> Table:
        """The density of the lengths of attempts. Failed ones need `failures` or `paths` in the job."""
        return distributions.attempt_lengths(self._observations, successful)

    def interfaces(self) -> Table:
        """For splitting, the chance of going on from each interface."""
        return distributions.interfaces(self._observations)

    def paths(self, *, successful: bool, home: str | None = None) -> Table:
        """The sampled paths, a row for each state: `path`, `weight`, `time`, and the species."""
        chosen = paths.paths_of(self._observations, successful, home)
        own = {"path": chosen.owner, "weight": chosen.table["weight"][chosen.owner], "time": chosen.time}
        species = unclashed(self._observations.study.species, own, "species")
        return own | dict(zip(species, chosen.counts.T, strict=True))

    def path_density(
        self,
        observables: str | Sequence[str] | None = None,
        *,
        successful: bool,
        home: str | None = None,
        per: str = "path",
    ) -> Table:
        """The density of paths over one or two species or formulas, `per` "path" or per unit "time"."""
        chosen = paths.paths_of(self._observations, successful, home)
        formulas = [observables] if isinstance(observables, str) else observables or self.observables
        return paths.density(self._observations, chosen, formulas, per)

    def path_width(
        self, observable: str, *, successful: bool, home: str | None = None, along: str | None = None
    ) -> tuple[float, float]:
        """The standard deviation of a formula under the density per path, and its standard error.

        With `along`, the deviation is taken about the mean at each value of that other formula.
        """
        chosen = paths.paths_of(self._observations, successful, home)
        value, error = paths.width(self._observations, chosen, observable, along)
        return value, error


class Results:
    """A results file as it was when opened, which may be in the middle of a run. Iterate over it for its points."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._archive = Archive(Path(path))

    def rows(self, *, min_stay: float = 0.0) -> list[dict[str, Any]]:
        """The rows of `hpcdelay analyze`, one for each point."""
        return rows_of(self._archive, {"min_stay": min_stay})

    def __iter__(self) -> Iterator[PointResults]:
        return (PointResults(Observations(self._archive, key)) for key in self._archive.contents.studies)

    def __len__(self) -> int:
        return len(self._archive.contents.studies)

    def point(self, model: str | None = None, /, **parameters: float) -> PointResults:
        """The one point of this model that has these parameter values."""
        matches = [
            point
            for point in self
            if model in (None, point.model)
            and all(math.isclose(point.parameters.get(name, math.nan), value) for name, value in parameters.items())
        ]
        if len(matches) != 1:
            listed = "; ".join(point.label for point in (matches or list(self))[:12])
            raise InputError(
                f"{self._archive.path}: {len(matches)} points match {model or ''} {parameters}, among: {listed}"
            )
        return matches[0]

    def report(self, folder: str | os.PathLike[str]) -> Path:
        """Write what `hpcdelay report` does. Returns the path of the page."""
        from hpcdelay.report.page import write_report

        return write_report(self._archive, Path(folder), {})

    def close(self) -> None:
        self._archive.close()

    def __enter__(self) -> "Results":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Results {self._archive.path}: {len(self)} points>"


def open_results(path: str | os.PathLike[str]) -> Results:
    return Results(path)
