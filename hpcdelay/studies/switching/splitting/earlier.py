"""Reads what the first estimator of splitting, forward flux sampling, stored. Nothing writes these tables now."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Sums, jackknife
from hpcdelay.common.tables import Arrays
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting.records import columns_of
from hpcdelay.studies.switching.summary import Summary, figures_from
from hpcdelay.theory.columns import FIGURES

_WARNING = (
    "this row comes from the earlier estimator of splitting, which can be far off with a small error if there is a "
    "third well, a shallow one or a hidden slow species; run the job again to get a row from the corrected one"
)


def _passes(observations: Observations) -> NDArray[Any]:
    """[pair of passes, origin]"""
    return np.concatenate([*observations.by_seed("passes").values()] or [np.empty(0)]).reshape(-1, 2)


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


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    if not len(passes := _passes(observations)):
        return Summary(doubts=[_WARNING])
    estimates = jackknife(columns_of(passes), _splitting_figures)
    figures = {name: estimates[name] for name in FIGURES}
    if min_stay is not None:
        figures |= {f"residence{side}": estimates[f"lasting{side}"] for side in ("", "_H", "_L")}
    return Summary(int(passes["arrivals"].sum()), float(passes["time"].sum()), figures, [_WARNING])


def interfaces(observations: Observations) -> Arrays:
    tables = [table for table in observations.by_seed("interfaces").values() if len(table)]
    totals: dict[tuple[int, float], NDArray[np.int64]] = {}
    for origin, level, *counts in (row for table in tables for row in table.tolist()):
        totals[origin, level] = totals.get((origin, level), 0) + np.array(counts)
    trials, crossed = np.array(list(totals.values()), np.int64).reshape(-1, 2).T
    return {
        "origin": np.array([REGION_NAMES[origin] for origin, _ in totals], str),
        "level": np.array([level for _, level in totals]),
        "trials": trials,
        "crossed": crossed,
        "probability": np.divide(crossed, trials, out=np.full(len(trials), np.nan), where=trials > 0),
    }
