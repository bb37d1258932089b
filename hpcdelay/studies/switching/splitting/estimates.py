"""The figures of splitting, with errors from the spread of its passes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Estimate, Sums, jackknife
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.records import PASS
from hpcdelay.studies.switching.summary import Summary, figures_from
from hpcdelay.theory.columns import FIGURES

LEAST_PASSES = 16
_FEW_ANCESTORS = 3
_GREATEST_SHARE = 0.25
_RECROSSING = 1.25


def _passes(observations: Observations) -> NDArray[Any]:
    """[pair of passes, origin]"""
    return np.concatenate([np.empty(0, PASS), *observations.by_seed("passes").values()]).reshape(-1, 2)


def is_precise(observations: Observations, precision: float) -> bool:
    passes = _passes(observations)
    return len(passes) >= 2 * LEAST_PASSES and _from_passes(passes)["residence"].relative_error <= precision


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
    return {**figures_from(stationary), **lasting}


def _from_passes(passes: NDArray[Any]) -> dict[str, Estimate]:
    return jackknife({name: passes[name] for name in passes.dtype.names or ()}, _splitting_figures)


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    if not len(passes := _passes(observations)):
        return Summary()
    estimates = _from_passes(passes)
    figures, lasting = {name: estimates[name] for name in FIGURES}, estimates["lasting"]
    warnings, remarks = _splitting_warnings(passes), []
    if min_stay is not None:
        figures |= {f"residence{side}": estimates[f"lasting{side}"] for side in ("", "_H", "_L")}
        if min_stay > 0.05 * min(estimates["lasting_H"].value, estimates["lasting_L"].value):
            warnings.append("splitting counts every switch from well to well, even after a stay that short")
    elif lasting.value > _RECROSSING * figures["residence"].value:
        remarks.append(
            f"{1 - figures['residence'].value / lasting.value:.0%} of the transitions are quick recrossings. "
            f"The residence times count them, as a direct run does; from well to well takes {lasting.value:.3g}. "
            "For that figure, put the regions at the wells or use --min-stay"
        )
    return Summary(int(passes["arrivals"].sum()), float(passes["time"].sum()), figures, warnings, remarks)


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
