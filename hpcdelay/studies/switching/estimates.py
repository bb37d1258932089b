"""The figures of one study: residence times, chances of failure and occupancies, with their errors."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import UNKNOWN, Estimate, Sums, jackknife
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.direct.lasting import lasting_tallies, stays_of
from hpcdelay.studies.switching.direct.mixing import mixing_warnings
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.task import Outcome
from hpcdelay.theory.columns import FIGURES

LEAST_PASSES = 16
_LEAST_FOR_PRECISION = 400
_FEW_TRANSITIONS = 25
_FEW_ANCESTORS = 3
_GREATEST_SHARE = 0.25
_RECROSSING = 1.25


@dataclass
class Summary:
    transitions: int = 0
    time: float = 0.0
    figures: dict[str, Estimate] = field(default_factory=lambda: dict.fromkeys(FIGURES, UNKNOWN))
    warnings: list[str] = field(default_factory=list)

    @property
    def is_doubtful(self) -> bool:
        """A note on recrossings explains a figure, and casts no doubt on it."""
        return any("recrossings" not in warning for warning in self.warnings)


def summarise(observations: Observations, min_stay: float = 0.0) -> Summary:
    tasks = observations.tasks.values()
    if any(task.outcome == Outcome.DIED_OUT for task in tasks):
        summary = Summary()
    elif observations.study.method == "splitting":
        summary = _splitting(observations, min_stay) if len(observations.passes) else Summary()
    else:
        summary = _direct(observations, min_stay) if len(observations.tallies) else Summary()
    summary.warnings[:0] = _task_warnings(observations)
    precision, reached = observations.study.precision, summary.figures["residence"].relative_error
    if precision and not min_stay and precision < reached < np.inf:
        summary.warnings.append(
            f"the relative error, {reached:.2g}, is above the precision asked for, {precision:g}; "
            "if the run is over, raise 'max_doublings'"
        )
    if missing := [name for name, estimate in summary.figures.items() if not estimate.is_known]:
        listed = "any figure" if len(missing) == len(FIGURES) else ", ".join(missing)
        summary.warnings.append(f"the data are too few to give {listed}")
    return summary


def is_precise(observations: Observations, precision: float) -> bool:
    """An error from few data may be small by chance, so those are never precise."""
    if observations.study.method == "splitting":
        passes = observations.passes
        return len(passes) >= 2 * LEAST_PASSES and _from_passes(passes)["residence"].relative_error <= precision
    units = _units(observations.tallies)
    is_enough = units["transitions_from"].sum() >= _LEAST_FOR_PRECISION
    return bool(is_enough and jackknife(units, _figures)["residence"].relative_error <= precision)


def _task_warnings(observations: Observations) -> list[str]:
    study, tasks = observations.study, observations.tasks
    warnings = []
    if left := sum(seed not in tasks or not tasks[seed].is_over(study.effort) for seed in study.seeds):
        warnings.append(f"{left} of {len(study.seeds)} seeds are unfinished, so these figures are provisional")
    for outcome in (Outcome.DIED_OUT, Outcome.GAVE_UP):
        if seeds := [seed for seed, task in tasks.items() if task.outcome == outcome]:
            warnings.append(f"in {len(seeds)} of {len(study.seeds)} seeds: {tasks[seeds[0]].note}")
    return warnings


def _figures(sums: Sums) -> Sums:
    """Ratios of totals. Unlike a mean of finished residences, they do not favour the short ones."""
    residence = sums["time_home"] / sums["transitions_from"]
    fail = sums["failures_from"] / (sums["failures_from"] + sums["transitions_from"])
    occupancy = sums["time_in"] / sums["time_in"].sum(axis=1, keepdims=True)
    figures = {"residence": residence.mean(axis=1)}
    for name, values in {"residence": residence, "fail": fail, "occupancy": occupancy}.items():
        figures |= {f"{name}_{region}": column for region, column in zip(REGION_NAMES, values.T, strict=False)}
    return {name: figures[name] for name in FIGURES}


def _units(tallies: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {name: tallies[name] for name in ("time_home", "transitions_from", "failures_from", "time_in")}


def _direct(observations: Observations, min_stay: float) -> Summary:
    tallies, units = observations.tallies, _units(observations.tallies)
    figures, warnings = jackknife(units, _figures), mixing_warnings(observations)
    if min_stay:
        # Whether a stay lasts is known only `min_stay` later, so the window ends that much sooner.
        units |= lasting_tallies(stays_of(observations, min_stay), tallies["start"], tallies["end"] - min_stay)
        figures |= {name: value for name, value in jackknife(units, _figures).items() if "residence" in name}
        if units["time_home"].sum() < 0.8 * (tallies["end"] - tallies["start"] - min_stay).clip(min=0).sum():
            warnings.append("replicas go for long without any stay of that length; raise 'transitions'")
    fewest = int(units["transitions_from"].sum(axis=0).min())
    if 0 < fewest < _FEW_TRANSITIONS:
        warnings.append(f"only {fewest} switches one way, so the errors are unreliable; raise 'transitions'")
    time = float((tallies["end"] - tallies["start"]).sum())
    return Summary(int(units["transitions_from"].sum()), time, figures, warnings)


def _splitting_figures(sums: Sums) -> Sums:
    """Each column is a well. Its totals for each unit of time count by the share of time that it holds."""
    rates = sums["switches"] / sums["time"]
    weights = rates[:, ::-1] / rates.sum(axis=1, keepdims=True) / sums["time"]
    away, flux = weights * sums["time_away"], (weights * sums["transitions"]).sum(axis=1, keepdims=True) / 2
    time_in = np.einsum("nw,nwr->nr", weights, sums["time_in"])
    stationary = {
        "time_home": weights * sums["time"] - away + away[:, ::-1],
        "transitions_from": flux,
        "failures_from": np.einsum("nw,nwr->nr", weights, sums["failures_from"]),
        "time_in": np.column_stack([time_in, (1 - time_in.sum(axis=1)).clip(min=0)]),
    }
    lasting = {
        "lasting": (1 / rates).mean(axis=1),
        "lasting_H": 1 / rates[:, 0],
        "lasting_L": 1 / rates[:, 1],
    }
    return {**_figures(stationary), **lasting}


def _from_passes(passes: NDArray[Any]) -> dict[str, Estimate]:
    return jackknife({name: passes[name] for name in passes.dtype.names or ()}, _splitting_figures)


def _splitting(observations: Observations, min_stay: float) -> Summary:
    passes = observations.passes
    estimates = _from_passes(passes)
    figures, lasting = {name: estimates[name] for name in FIGURES}, estimates["lasting"]
    warnings = _splitting_warnings(passes)
    if min_stay:
        figures |= {f"residence{side}": estimates[f"lasting{side}"] for side in ("", "_H", "_L")}
        if min_stay > 0.05 * min(estimates["lasting_H"].value, estimates["lasting_L"].value):
            warnings.append("splitting counts every switch from well to well, even after a stay that short")
    elif lasting.value > _RECROSSING * figures["residence"].value:
        warnings.append(
            f"{1 - figures['residence'].value / lasting.value:.0%} of the transitions are quick recrossings. "
            f"The residence times count them, as a direct run does; from well to well takes {lasting.value:.3g}. "
            "For that figure, put the regions at the wells or use --min-stay"
        )
    return Summary(int(passes["arrivals"].sum()), float(passes["time"].sum()), figures, warnings)


def _splitting_warnings(passes: NDArray[Any]) -> list[str]:
    if len(passes) < LEAST_PASSES:
        return [f"only {len(passes)} passes each way, so the errors are unreliable; raise 'passes' or 'seeds'"]
    warnings = []
    for region, own in zip(REGION_NAMES, passes.T, strict=False):
        advice = "raise 'trials', or give a better 'coordinate'"
        if (ancestors := np.median(own["ancestors"])) < _FEW_ANCESTORS:
            warnings.append(
                f"out of {region}, the switches of a pass descend from few ancestors ({ancestors:.1f}), "
                f"so the errors may be too small; {advice}"
            )
        elif own["switches"].max() > _GREATEST_SHARE * own["switches"].sum():
            warnings.append(f"out of {region}, one pass outweighs the rest, so the errors are unreliable; {advice}")
    return warnings
