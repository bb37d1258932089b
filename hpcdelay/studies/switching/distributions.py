"""Distributions of one study: of its observables, residences, failures and attempts. Each is a table of columns."""

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import merge_cells
from hpcdelay.common.errors import InputError
from hpcdelay.common.jackknife import Estimate, jackknife, ratio_error
from hpcdelay.common.tables import Arrays, unclashed
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.direct.lasting import stays_of
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.records import FAILURE

_POINTS = 200
_BINS = 40


def home_index(home: str) -> int:
    if home not in ("H", "L"):
        raise InputError(f"home = {home!r}: it must be 'H' or 'L'")
    return REGION_NAMES.index(home)


def stationary(observations: Observations, only: int | None = None) -> Arrays:
    """The share of time at each value of the observables, or of `only` one. Errors come from the seeds."""
    names = observations.study.observables
    axes = list(range(len(names))) if only is None else [only]
    parts = [merge_cells(cells[:, [*axes, -1]]) for cells in observations.by_seed("distribution").values()]
    cells = merge_cells(np.empty((0, len(axes) + 1)), *parts)
    values, position = np.unique(np.concatenate([cells, *parts])[:, :-1], axis=0, return_inverse=True)
    by_seed, start = np.zeros((len(parts), len(values))), len(cells)
    for row, part in zip(by_seed, parts, strict=True):
        row[position.ravel()[start : start + len(part)]] = part[:, -1]
        start += len(part)
    labels = unclashed([names[i] for i in axes], ("probability", "probability_se"), "observable")
    columns = dict(zip(labels, values.T, strict=True))
    probability = by_seed.sum(axis=0) / (by_seed.sum() or 1.0)
    return columns | {"probability": probability, "probability_se": ratio_error(by_seed, by_seed.sum(axis=1))}


def _still_going(lengths: NDArray[np.float64], has_ended: NDArray[np.bool_], at: NDArray[np.float64]) -> Arrays:
    """Kaplan and Meier's estimate, so that stays cut off by the end of a run count for as long as they lasted."""
    order = np.lexsort((~has_ended, lengths))
    at_risk, ended = np.arange(len(lengths), 0, -1), has_ended[order]
    passed = np.searchsorted(lengths[order], at, "right")
    survival = np.append(1.0, np.cumprod(1 - ended / at_risk))[passed]
    variance = np.append(0.0, np.cumsum(ended / (at_risk * np.maximum(at_risk - 1.0, 1.0))))[passed]
    return {"survival": survival, "survival_se": survival * np.sqrt(variance)}


def survival(observations: Observations, home: str) -> Arrays:
    """The chance that a residence outlasts each time. Greenwood's errors take residences to be independent."""
    stays = stays_of(observations)
    has_ended = np.append(stays.replica[1:] == stays.replica[:-1], False)[: len(stays.replica)]
    chosen = (stays.home == home_index(home)) & (stays.start > observations.tallies["start"][stays.replica])
    lengths = stays.length[chosen]
    times = np.linspace(0, np.quantile(lengths, 0.999), _POINTS) if len(lengths) else np.empty(0)
    return {"time": times, **_still_going(lengths, has_ended[chosen], times)}


def failures_per_transition(observations: Observations, home: str) -> Arrays:
    """The chance of more than so many failures before a transition, beside the geometric law of the same mean."""
    log, tallies, side = observations.transitions, observations.tallies, home_index(home)
    log = log[observations.is_observed & (log["origin"] == side)]
    if not len(log):
        return {name: np.empty(0) for name in ("failures", "exceeded", "exceeded_se", "geometric")}
    # Every residence that ends in the window counts, whenever it began, so long ones are not lost.
    counts = np.unique(np.linspace(0, np.quantile(log["failures"], 0.999), _POINTS).astype(np.int64))
    exceeded = 1 - np.searchsorted(np.sort(log["failures"]), counts, "right") / len(log)
    failures, transitions = (tallies[name][:, side].sum() for name in ("failures_from", "transitions_from"))
    return {
        "failures": counts,
        "exceeded": exceeded,
        "exceeded_se": np.sqrt(exceeded * (1 - exceeded) / len(log)),
        "geometric": (failures / (failures + transitions)) ** (counts + 1),
    }


def mean_attempts(observations: Observations) -> dict[str, Estimate]:
    """The mean lengths of "failed" and of "successful" attempts."""
    log, count = observations.transitions[observations.is_observed], len(observations.tallies)
    columns = {name: log[name] for name in ("failure_time", "failures", "crossing")} | {"transitions": None}
    units = {name: np.bincount(log["replica"], column, count) for name, column in columns.items()}
    return jackknife(
        units,
        lambda sums: {
            "failed": sums["failure_time"] / sums["failures"],
            "successful": sums["crossing"] / sums["transitions"],
        },
    )


def attempt_lengths(observations: Observations, successful: bool) -> Arrays:
    """The density of the lengths of attempts. Failed ones need the log of failures, or else a sample of paths."""
    if successful:
        lengths = observations.transitions["crossing"][observations.is_observed]
    elif len(log := observations.log("failures", FAILURE)):
        lengths = log["length"][log["time"] > observations.tallies["start"][log["replica"]]]
    else:
        samples = observations.by_seed("paths").values()
        lengths = np.concatenate([np.empty(0), *(paths["length"][paths["successful"] == 0] for paths in samples)])
    if not len(lengths) or not (longest := np.quantile(lengths, 0.995)):
        return {name: np.empty(0) for name in ("length", "density", "density_se")}
    counts, edges = np.histogram(lengths, _BINS, (0, longest))
    scale = len(lengths) * (edges[1] - edges[0])
    return {
        "length": (edges[1:] + edges[:-1]) / 2,
        "density": counts / scale,
        "density_se": np.sqrt(counts) / scale,
    }


def interfaces(observations: Observations) -> Arrays:
    """For splitting: the chance of going on from each interface to the next, or from the last to the other well."""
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
