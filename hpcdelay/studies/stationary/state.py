"""A stored stationary study: its row, and its long tables."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import merge_cells
from hpcdelay.common.grids import grid_times
from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.tables import Arrays, Row, unclashed
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.stationary.averages import Averages, Covariance
from hpcdelay.studies.stationary.records import Lags
from hpcdelay.studies.stationary.spectrum import NO_PEAK, Spectrum
from hpcdelay.studies.stationary.transient import was_too_short
from hpcdelay.studies.stored import StoredStudy
from hpcdelay.studies.summaries import relative_error_of_mean, row_of

COLUMNS = ("study", "time", "transient")

_MOST_SEEDS_APART = 4
"""The replicas of further seeds join those of the first, since 128 units are enough for an error."""
_MIXED_IN_CORRELATION_TIMES = 10


class StationaryState(StoredStudy):
    @cached_property
    def tallies_by_seed(self) -> dict[int, NDArray[Any]]:
        """Empty if a replica died out: the others are then only those that have not yet."""
        has_died_out = any(task.outcome == Outcome.DIED_OUT for task in self.tasks.values())
        return {} if has_died_out else self.by_seed("tallies")

    @cached_property
    def tallies(self) -> NDArray[Any]:
        return np.concatenate(list(self.tallies_by_seed.values()))

    @cached_property
    def averages(self) -> dict[str, Averages]:
        names = self.study.observables if self.tallies_by_seed else []
        return {name: Averages(self.tallies, i) for i, name in enumerate(names)}

    @cached_property
    def spectra(self) -> dict[str, Spectrum]:
        """On the lags that all seeds share. An observable that is at times not a number has none."""
        spectra = {}
        for i, (name, averages) in enumerate(self.averages.items()):
            interval = float(self.tallies["interval"].max())
            sums = self._pooled(i, averages.centre, interval)
            sums = sums.up_to(int(np.count_nonzero((sums.pairs > 0).sum(axis=0) > 1)))
            if np.isfinite(sums.products).all() and sums.lags > 2:
                spectra[name] = Spectrum(sums, interval)
        return spectra

    def _pooled(self, observable: int, centre: float, interval: float) -> Covariance:
        """Seed by seed, in groups of replicas."""
        groups: dict[int, Covariance] = {}
        for i, (seed, tallies) in enumerate(self.tallies_by_seed.items()):
            products = self.archive.table((self.study.key, seed), "products")
            assert products is not None
            own = Covariance.of(tallies, products, observable, centre).thinned(round(interval / tallies["interval"][0]))
            group = i % _MOST_SEEDS_APART
            groups[group] = groups[group].plus(own) if group in groups else own
        lags = min(sums.lags for sums in groups.values())
        return Covariance(*map(np.concatenate, zip(*(sums.up_to(lags) for sums in groups.values()), strict=True)))

    @cached_property
    def figures(self) -> dict[str, Estimate]:
        figures: dict[str, Estimate] = {}
        for name in self.study.observables:
            averages, spectrum = self.averages.get(name), self.spectra.get(name)
            peak = spectrum.peak() if spectrum and averages and averages.varies else NO_PEAK
            figures |= {
                f"{name}_mean": averages.mean if averages else UNKNOWN,
                f"{name}_variance": averages.variance if averages else UNKNOWN,
                f"{name}_period": peak.period,
                f"{name}_coherence": peak.coherence,
            }
        return figures

    @property
    def relative_error(self) -> float:
        """The largest among the means, the variances and the periods."""
        errors = []
        for name, own in self.averages.items():
            errors.append(relative_error_of_mean(own.mean, own.variance.value**0.5, name in self.study.species))
            others = own.variance, self.figures[f"{name}_period"]
            errors += [figure.relative_error for figure in others if own.varies and figure.is_known]
        return max(errors, default=math.inf)

    def is_precise(self, precision: float) -> bool:
        return self.relative_error <= precision and not self.mixing_warning

    @cached_property
    def mixing_warning(self) -> str:
        """Every replica starts alike, so the errors cannot show what the start has left behind."""
        varying = [own for own in self.averages.values() if own.varies]
        if not varying:
            return "no observable changed while it was observed; raise 'until' if one should" if self.averages else ""
        advice = "so the figures may be biased by more than their errors; raise 'until' (more seeds do not help)"
        slowest, duration = max(own.correlation_time for own in varying), varying[0].duration
        if not self.tallies["is_settled"].all() or was_too_short(varying, float(self.tallies["start"].mean())):
            return f"the replicas are too short to mix and to forget their start, or never settle, {advice}"
        if any(own.drifts(4.0) for own in varying):
            return f"the earlier and later halves of the run disagree, {advice}"
        if duration < _MIXED_IN_CORRELATION_TIMES * slowest:
            return (
                f"the replicas are too short to mix: each is observed for {duration:.3g} time units, and remembers its "
                f"state for {slowest:.3g} or more; raise 'until'"
            )
        return ""

    def _doubts(self) -> Iterator[str]:
        if not self.averages:
            yield "the data are too few to give any figure"
            return
        if self.study.details["is_driven"]:
            start, end = self.tallies["start"].mean(), (self.tallies["start"] + self.tallies["time"].sum(axis=1)).mean()
            yield (
                f"the model is driven in time, so it has no stationary state: these are averages over the times from "
                f"about {start:.3g} to {end:.3g}, and the variance and the spectrum include the response to the drive. "
                'study = "time_course" gives the state at each time'
            )
        if self.mixing_warning:
            yield self.mixing_warning
        missed = [set(map(tuple, wells.tolist())) for wells in self.by_seed("unvisited_wells").values()]
        for well in sorted(set.intersection(*missed)) if missed else ():
            place = ", ".join(f"{name} = {value:g}" for name, value in zip(self.study.observables, well, strict=True))
            yield (
                f"the replicas spent under 1% of their time near the stable point {place}. If they are too short to "
                "mix between the wells, these figures hold only for the one that they are in; raise 'until', or use "
                'study = "switching"'
            )
        for name, own in self.averages.items():
            if not own.mean.is_known:
                yield f"{name} is at times infinite or not a number, so it has no figures"
            elif own.varies and not self.mixing_warning and name in self.spectra and not self.spectra[name].has_faded:
                spectrum = self.spectra[name]
                yield (
                    f"the autocovariance of {name} has not faded by lag {spectrum.lags * spectrum.interval:.3g}, so "
                    "its spectrum is smoothed and no coherence time is known; unless it is periodic, ask for 'lags' "
                    "that are longer or further apart"
                )

    def row(self) -> Row:
        warnings = [*self.task_warnings(), *self._doubts(), *self.precision_warnings(self.relative_error)]
        facts = (
            {"time": None, "transient": None}
            if not self.averages
            else {
                "time": float(self.tallies["time"].sum()),
                "transient": float(self.tallies["start"].mean()),
            }
        )
        return row_of(self.study, COLUMNS, facts, self.figures, warnings)

    def _labels(self, *taken: str) -> dict[str, str]:
        """The column of each observable."""
        return dict(zip(self.study.observables, unclashed(self.study.observables, taken, "observable"), strict=True))

    def distribution(self, only: int | None = None) -> Arrays:
        """The share of time at each value of the observables, or of `only` one. Errors come from the replicas."""
        axes = list(range(len(self.study.observables))) if only is None else [only]
        sums = {name: np.empty((0, len(axes) + 1)) for name in ("time", "square", "by_total")}
        totals: list[NDArray[Any]] = [np.empty(0)]
        for seed in self.tallies_by_seed:
            stored = self.archive.table((self.study.key, seed), "distribution")
            assert stored is not None
            cells = merge_cells(stored[:, [0, *(axis + 1 for axis in axes), -1]])
            groups, time = cells[:, 0].astype(int), cells[:, -1]
            totals.append(np.bincount(groups, time))
            for name, weights in {"time": time, "square": time**2, "by_total": time * totals[-1][groups]}.items():
                sums[name] = merge_cells(sums[name], np.column_stack([cells[:, 1:-1], weights]))
        units = np.concatenate(totals)
        share, total = sums["time"][:, -1] / (units.sum() or 1.0), units.sum() or 1.0
        residuals = sums["square"][:, -1] - 2 * share * sums["by_total"][:, -1] + share**2 * (units @ units)
        errors = np.sqrt(residuals.clip(min=0) * len(units) / max(1, len(units) - 1)) / total
        labels = list(self._labels("probability", "probability_se").values())
        values = {labels[axis]: column for axis, column in zip(axes, sums["time"].T, strict=False)}
        return values | {"probability": share, "probability_se": errors}

    def autocovariance(self) -> Arrays:
        """At the lags that were asked for, or else until it has faded."""
        table: Arrays = {"lag": np.empty(0)}
        if self.spectra:
            first = next(iter(self.spectra.values()))
            steps = np.arange(max(spectrum.lags for spectrum in self.spectra.values()) + 1)
            table["lag"] = steps * first.interval
            if self.study.details["lags"]:
                lags = Lags(**self.study.details["lags"])
                exact = np.arange(lags.points) * (lags.spacing / first.interval)
                is_known = (exact % 1 == 0) & (exact < len(first.errors))
                steps, table["lag"] = exact[is_known].astype(int), grid_times(*lags)[is_known]
        for name, label in self._labels("lag").items():
            own, unknown = self.spectra.get(name), table["lag"] * np.nan
            table[label], table[f"{label}_se"] = (
                (own.covariance[0, steps], own.errors[steps]) if own else (unknown,) * 2
            )
        return table

    def spectrum(self) -> Arrays:
        frequencies = max((spectrum.frequencies for spectrum in self.spectra.values()), key=len, default=np.empty(0))
        table, is_known = {"frequency": frequencies}, np.zeros(len(frequencies), bool)
        for name, label in self._labels("frequency").items():
            own = self.spectra.get(name)
            table[label], table[f"{label}_se"] = own.columns(frequencies) if own else (frequencies * np.nan,) * 2
            is_known |= np.isfinite(table[label])
        return {name: column[is_known] for name, column in table.items()}
