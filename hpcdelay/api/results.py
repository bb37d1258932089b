"""Reading results. A table is a dict of equally long arrays, which `pandas.DataFrame` takes as it is."""

import math
import os
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import kind_of, rows_of
from hpcdelay.studies.long_tables import long_table
from hpcdelay.studies.stationary.kind import Stationary
from hpcdelay.studies.stationary.state import StationaryState
from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.switching import distributions, paths, tables
from hpcdelay.studies.switching.kind import Switching
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting.estimates import interfaces

Table = dict[str, NDArray[Any]]


class PointResults:
    """All that a file holds for one point. Transients are left out everywhere."""

    def __init__(self, archive: Archive, key: str) -> None:
        self._archive, self._key, study = archive, key, archive.contents.studies[key]
        self._kind = kind_of(study)
        self._switch = Observations(archive, key) if isinstance(self._kind, Switching) else None
        self._is_superseded = self._kind.is_superseded(study)
        self.label: str = StoredStudy(archive, key).label
        self.model: str = study.model
        self.study: str = self._kind.name
        self.method: str | None = self._switch.method if self._switch else None
        self.parameters: dict[str, float] = dict(study.parameters)
        self.observables: list[str] = list(study.observables)
        self.has_paths: bool = bool(self._switch and self._switch.kept.paths)

    def __repr__(self) -> str:
        return f"<PointResults {self.label}>"

    @property
    def _observations(self) -> Observations:
        if self._switch is None:
            names = ", ".join(self._kind.tables)
            raise InputError(f"{self.label}: only a switching study has that; this {self.study} has the tables {names}")
        return self._switch

    def table(self, name: str) -> Table:
        """One of the long tables of its kind of study, as in `analyze --table`."""
        if name not in self._kind.tables:
            raise InputError(f"{self.label}: " + unknown("table", name, self._kind.tables))
        return self._kind.tables[name](self._archive, self._key)

    def transitions(self) -> Table:
        """The event log. The plain mean of its residences is a poor estimate; `Results.rows` has a good one."""
        return tables.transitions(self._observations)

    def failures(self) -> Table:
        """Every failed attempt, if the job had `failures = true`."""
        return tables.failures(self._observations)

    def distribution(self, observable: str | None = None) -> Table:
        """The distribution of the observables, or of one of them: the stationary one, or that at each time."""
        if observable is not None and observable not in self.observables:
            raise InputError(f"{self.label}: " + unknown("observable", observable, self.observables))
        only = self.observables.index(observable) if observable else None
        if self._switch:
            return distributions.stationary(self._switch, only)
        if isinstance(self._kind, Stationary):
            return StationaryState(self._archive, self._key).distribution(only)
        table = self.table("distribution")
        return (
            {name: column[table["observable"] == observable] for name, column in table.items()} if observable else table
        )

    def survival(self, home: str | None = None) -> Table:
        """The chance that a residence in `home`, "H" or "L", outlasts each time; or that a first passage does."""
        return self.table("survival") if home is None else distributions.survival(self._observations, home)

    def failures_per_transition(self, home: str) -> Table:
        """The chance of more than so many failures before a transition, beside the geometric law."""
        return distributions.failures_per_transition(self._observations, home)

    def attempt_lengths(self, *, successful: bool) -> Table:
        """The density of the lengths of attempts. Failed ones need `failures` or `paths` in the job."""
        return distributions.attempt_lengths(self._observations, successful)

    def interfaces(self) -> Table:
        """For splitting, the chance of going on from each interface."""
        return interfaces(self._observations)

    def paths(self, *, successful: bool, home: str | None = None) -> Table:
        """The sampled paths, a row for each state: `path`, `weight`, `time`, and the species."""
        return tables.path_points(self._observations, successful, home)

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

    def table(self, name: str) -> Table:
        """That of `hpcdelay analyze --table`, for every point that has it."""
        found = long_table(self._archive, name)
        for omission in found.omissions:
            warnings.warn(f"left out: {omission}", RuntimeWarning, stacklevel=2)
        return found.joined()

    def __iter__(self) -> Iterator[PointResults]:
        return (PointResults(self._archive, key) for key in self._archive.contents.studies)

    def __len__(self) -> int:
        return len(self._archive.contents.studies)

    def point(self, model: str | None = None, /, **parameters: Any) -> PointResults:
        """The one point of this model that has these parameter values. `study="stationary"` picks a kind."""
        study = parameters.pop("study") if isinstance(parameters.get("study"), str) else None
        matches = [
            point
            for point in self
            if model in (None, point.model)
            and study in (None, point.study)
            and all(math.isclose(point.parameters.get(name, math.nan), value) for name, value in parameters.items())
        ]
        matches = [point for point in matches if not point._is_superseded] or matches
        if len(matches) != 1:
            listed = "; ".join(f"{point.label}, {point.study}" for point in (matches or list(self))[:12])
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
