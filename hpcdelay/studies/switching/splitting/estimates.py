"""The figures of splitting, with errors from the spread of its passes, and the checks of its assumptions."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Estimate, jackknife
from hpcdelay.common.tables import Arrays
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting import earlier
from hpcdelay.studies.switching.splitting.chain import (
    MOST_DEATHS,
    deaths_per_switch,
    figures_of,
    rates_from,
    sensitivities,
)
from hpcdelay.studies.switching.splitting.records import ESTIMATOR, LEVEL, columns_of
from hpcdelay.studies.switching.summary import Summary
from hpcdelay.theory.columns import FIGURES

LEAST_PASSES = 16
_FEW_ANCESTORS = 30
_FEW_SEEDS = 4
_MATTERS = 0.1
_GREATEST_SHARE = 0.5
_CLEAR = 4.5  # standard errors
_RECROSSING = 1.25
_MUCH_CHEAPER = 3.0
_NOTABLE_DEATHS = 1e-4
_NOTABLE_WELL = 0.01


class Passes:
    """Those of every seed that found the same wells as the first."""

    def __init__(self, observations: Observations) -> None:
        wells, cycles = observations.by_seed("wells"), observations.by_seed("cycles")
        self.wells = next(iter(wells.values()))
        self.seeds = [seed for seed in cycles if seed in wells and np.array_equal(wells[seed], self.wells)]
        self.seeds_left_out = len(cycles) - len(self.seeds)
        self.lengths = np.array([len(cycles[seed]) for seed in self.seeds])
        self.units = columns_of(np.concatenate([cycles[seed] for seed in self.seeds]))
        """[pass, well, ...]"""
        self.sums = {name: column.sum(axis=0) for name, column in self.units.items()}
        self.figures = functools.partial(figures_of, homes=self.wells["home"])
        self.estimates = self._estimates()
        with np.errstate(all="ignore"):
            self.rates = rates_from({name: value[None] for name, value in self.sums.items()}, self.wells["home"])
        self.matters = {name: value > _MATTERS for name, value in sensitivities(self.sums, self.wells["home"]).items()}

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def _estimates(self) -> dict[str, Estimate]:
        """The passes of one seed may be related. Seeds are not, so their spread counts if it is clearly the wider."""
        by_pass = jackknife(self.units, self.figures)
        if len(self.seeds) < _FEW_SEEDS:
            return by_pass
        firsts = self.lengths.cumsum() - self.lengths
        by_seed = jackknife(
            {name: np.add.reduceat(column, firsts) for name, column in self.units.items()}, self.figures
        )
        clearly = 1 + np.sqrt(2 / (len(self.seeds) - 1))  # two standard errors of a deviation
        return {
            name: by_seed[name] if by_seed[name].error > clearly * own.error else own for name, own in by_pass.items()
        }

    def influences(self) -> NDArray[np.float64]:
        """[pass, home]: how far each pulls that residence time, in units of their spread."""
        with np.errstate(all="ignore"):
            without = self.figures({name: self.sums[name] - column for name, column in self.units.items()})
            values = np.column_stack([without["residence_H"], without["residence_L"]])
            return (values.mean(axis=0) - values) / values.std(axis=0, ddof=1)

    def well_text(self, number: int) -> str:
        well = self.wells[number]
        return f"the well where the coordinate is {well['coordinate']:.3g} and home is {REGION_NAMES[well['home']]}"


def is_earlier(details: dict[str, Any]) -> bool:
    return details["method"] == "splitting" and details.get("estimator", 1) < ESTIMATOR


def is_precise(observations: Observations, precision: float) -> bool:
    passes = Passes(observations)
    is_enough = len(passes) >= 2 * LEAST_PASSES and not _too_few_cycles(passes)
    return is_enough and passes.estimates["residence"].relative_error <= precision


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    if is_earlier(observations.study.details):
        return earlier.summarise(observations, min_stay)
    if not observations.by_seed("wells") or not observations.by_seed("cycles"):
        return Summary()
    passes = Passes(observations)
    estimates = passes.estimates
    summary = Summary(
        transitions=int(passes.sums["arrivals"].sum()),
        time=float(passes.sums["walked"].sum()),
        figures={name: estimates[name] for name in FIGURES},
        doubts=_doubts(passes),
        remarks=_cheaper(passes) if observations.study.details["method"] == "splitting" else [],
    )
    if (deaths := deaths_per_switch(passes.rates)) > _NOTABLE_DEATHS:
        note = f"once in about {1 / deaths:.0f} switches the model dies out or gets stuck; the figures hold until then"
        (summary.doubts if deaths > MOST_DEATHS else summary.remarks).append(note)
    if min_stay is None:
        summary.remarks[:0] = _recrossings(estimates["residence"], estimates["lasting"])
    else:
        summary.figures |= {f"residence{side}": estimates[f"lasting{side}"] for side in ("", "_H", "_L")}
        if not passes.rates["switches"][0] > 0:
            summary.doubts.append("no switch from a well with one home to a well with the other was seen")
        elif min_stay > 0.05 * min(estimates["lasting_H"].value, estimates["lasting_L"].value):
            summary.doubts.append("splitting counts every switch from well to well, even after a stay that short")
    return summary


def _doubts(passes: Passes) -> list[str]:
    doubts = []
    if passes.seeds_left_out:
        doubts.append(
            f"{passes.seeds_left_out} seeds are left out: their pilot ran on other software, and found other wells"
        )
    for number in np.flatnonzero(passes.sums["strays"]).tolist():
        doubts.append(
            f"some trials from {passes.well_text(number)} never reached a known well, so there is one that the pilot "
            "missed, and the figures leave out the time spent in it; give a 'coordinate' that leads there"
        )
    if len(passes) < LEAST_PASSES:
        return [*doubts, f"only {len(passes)} passes, so the errors are unreliable; raise 'passes' or 'seeds'"]
    return doubts + (_too_few_cycles(passes) or _slow_mixing(passes))


def _too_few_cycles(passes: Passes) -> list[str]:
    """The spread of the passes cannot show what none of them has met yet. A few heavy weights are the sign of that."""
    advice = "so the figures may be off by more than their errors; raise 'trials', or give a better 'coordinate'"
    for well in np.flatnonzero((passes.wells["relevance"] > _NOTABLE_WELL) & ~(passes.rates["cycles"][0] > 0)).tolist():
        return [f"no pass has gone to and from {passes.well_text(well)}, as the pilot did, {advice}"]
    sums, numbers = passes.sums, np.arange(len(passes.wells))
    totals = np.column_stack([sums["hops"], sums["transitions_from"][numbers, passes.wells["home"]]])
    squares = np.column_stack([sums["hop_squares"], sums["transition_squares"]])
    matters = np.column_stack([passes.matters["hops"], passes.matters["transitions_from"].any(axis=1)])
    for well, column in np.argwhere(matters & (totals**2 < _FEW_ANCESTORS * squares)):
        ancestors = totals[well, column] ** 2 / squares[well, column]
        return [f"the ways out of {passes.well_text(well)} descend from few ancestors ({ancestors:.0f}), {advice}"]
    if (passes.influences() ** 2).max() > _GREATEST_SHARE * (len(passes) - 1) and len(passes) >= 2 * LEAST_PASSES:
        return [f"one pass outweighs the rest, {advice}"]
    return []


def _slow_mixing(passes: Passes) -> list[str]:
    """Walkers go on from one pass to the next. If they mix within their wells, that leaves the passes unrelated."""
    influences = passes.influences()
    position = np.concatenate([np.arange(length) - (length - 1) / 2 for length in passes.lengths])
    follows = np.flatnonzero(np.diff(position) > 0)
    if not len(follows):
        return []
    drift = np.abs(position @ influences) / np.sqrt(position @ position)
    correlation = (influences[follows] * influences[follows + 1]).sum(axis=0) / np.sqrt(len(follows))
    if not (np.maximum(drift, correlation) > _CLEAR).any():
        return []
    return [
        "each pass resembles the last, so something within a well is slower than the pilot saw, and the errors are "
        'too small; use method = "direct", or compare separate seeds'
    ]


def _cheaper(passes: Passes) -> list[str]:
    """A direct run needs about 1 / e^2 of the rarest hops for a relative error e."""
    rates, error = passes.rates, passes.estimates["residence"].relative_error
    rarest = rates["hops"][0][passes.matters["hops"]].min(initial=rates["transitions_from"].min())
    if not (rarest > 0 and 0 < error < np.inf):
        return []
    gain = passes.sums["work"].sum() / (rates["events"][0] / rarest / error**2)
    if gain < _MUCH_CHEAPER:
        return []
    return [f'direct simulation would be about {float(f"{gain:.1g}"):g} times cheaper here; method = "auto" chooses']


def _recrossings(residence: Estimate, lasting: Estimate) -> list[str]:
    if not _RECROSSING * residence.value < lasting.value < np.inf:
        return []
    return [
        f"{1 - residence.value / lasting.value:.0%} of the transitions are quick recrossings. "
        f"The residence times count them, as a direct run does; from well to well takes {lasting.value:.3g}. "
        "For that figure, put the regions at the wells or use --min-stay"
    ]


def interfaces(observations: Observations) -> Arrays:
    """The chance of going on from each level of the coordinate to the next, or from the last to the next well."""
    if is_earlier(observations.study.details):
        return earlier.interfaces(observations)
    by_seed = observations.by_seed("levels")
    tables = np.array([by_seed[seed] for seed in Passes(observations).seeds]) if by_seed else np.empty((1, 0), LEVEL)
    trials, reached, onward = (tables[name].sum(axis=0) for name in ("trials", "reached", "onward"))
    probability = np.divide(onward, reached, out=np.full(len(reached), np.nan), where=reached > 0).clip(max=1.0)
    return {
        "origin": np.array(list(REGION_NAMES))[tables[0]["origin"]],
        "level": tables[0]["level"],
        "trials": trials,
        "crossed": np.rint(np.nan_to_num(probability) * trials).astype(np.int64),
        "probability": probability,
    }
