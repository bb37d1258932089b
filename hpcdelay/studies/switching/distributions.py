"""Distributions of one study: of its observables, residences, failures and attempts. Each is a table of columns."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.batched import jackknife_in_batches, ratio_error_in_batches, totals_of
from hpcdelay.common.cells import merge_cells
from hpcdelay.common.errors import InputError
from hpcdelay.common.jackknife import Estimate, Sums
from hpcdelay.common.tables import Arrays, unclashed
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.direct.lasting import stays_of
from hpcdelay.studies.switching.observations import Observations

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

    def parts_of(batch: Observations) -> list[NDArray[Any]]:
        return [merge_cells(cells[:, [*axes, -1]]) for cells in batch.by_seed("distribution").values()]

    cells = np.empty((0, len(axes) + 1))
    for batch in observations.batches():
        cells = merge_cells(cells, *parts_of(batch))
    values = np.unique(cells[:, :-1], axis=0)

    def by_seed() -> Iterator[tuple[NDArray[Any], NDArray[Any]]]:
        for parts in map(parts_of, observations.batches()):
            position = np.unique(np.concatenate([cells, *parts])[:, :-1], axis=0, return_inverse=True)[1].ravel()
            start = len(cells)
            for part in parts:
                row = np.zeros((1, len(values)))
                row[0, position[start : start + len(part)]] = part[:, -1]
                start += len(part)
                yield row, row.sum(axis=1)

    time = sum((row[0] for row, _ in by_seed()), np.zeros(len(values)))
    probability = time / (time.sum() or 1.0)
    labels = unclashed([names[i] for i in axes], ("probability", "probability_se"), "observable")
    columns = dict(zip(labels, values.T, strict=True))
    return columns | {"probability": probability, "probability_se": ratio_error_in_batches(by_seed(), probability)}


def _gathered(observations: Observations, parts_of: Callable[[Observations], Iterable[NDArray[Any]]]) -> NDArray[Any]:
    """One column, sorted. It is all of a log that is ever held."""
    parts = (np.array(part, float) for batch in observations.batches() for part in parts_of(batch))
    column = np.concatenate([np.empty(0), *parts])
    column.sort()
    return column


def _still_going(ended: NDArray[np.float64], cut_off: NDArray[np.float64], at: NDArray[np.float64]) -> Arrays:
    """Kaplan and Meier's estimate, so that stays cut off by the end of a run count for as long as they lasted.

    The lengths are sorted.
    """
    passed, factors, terms = np.searchsorted(ended, at, "right"), [], []
    for first, last in itertools.pairwise([0, *passed]):
        at_risk = len(ended) - np.arange(first, last) + len(cut_off) - np.searchsorted(cut_off, ended[first:last])
        factors.append(np.prod(1 - 1 / at_risk))
        terms.append(np.sum(1 / (at_risk * np.maximum(at_risk - 1.0, 1.0))))
    survival = np.cumprod(factors)
    return {"survival": survival, "survival_se": survival * np.sqrt(np.cumsum(terms))}


def survival(observations: Observations, home: str) -> Arrays:
    """The chance that a residence outlasts each time. Greenwood's errors take residences to be independent."""
    side, still_open = home_index(home), [np.empty(0)]

    def ended_in(batch: Observations) -> list[NDArray[np.float64]]:
        start = batch.tallies["start"]
        *ended, cut_off = (s.length[(s.home == side) & (s.start > start[s.replica])] for s in stays_of(batch))
        still_open.append(cut_off)
        return ended

    ended = _gathered(observations, ended_in)
    cut_off = np.sort(np.concatenate(still_open))
    times = np.empty(0)
    if len(ended) or len(cut_off):
        times = np.linspace(0, np.quantile(np.append(ended, cut_off), 0.999, overwrite_input=True), _POINTS)
    return {"time": times, **_still_going(ended, cut_off, times)}


def failures_per_transition(observations: Observations, home: str) -> Arrays:
    """The chance of more than so many failures before a transition, beside the geometric law of the same mean."""
    side = home_index(home)
    failed = _gathered(observations, lambda b: (log["failures"][log["origin"] == side] for log in b.observed_pieces()))
    if not len(failed):
        return {name: np.empty(0) for name in ("failures", "exceeded", "exceeded_se", "geometric")}
    # Every residence that ends in the window counts, whenever it began, so long ones are not lost.
    counts = np.unique(np.linspace(0, np.quantile(failed, 0.999), _POINTS).astype(np.int64))
    exceeded = 1 - np.searchsorted(failed, counts, "right") / len(failed)
    names = ("failures_from", "transitions_from")
    totals = totals_of({name: batch.tallies[name][:, side] for name in names} for batch in observations.batches())
    failures, transitions = (totals[name][0] for name in names)
    return {
        "failures": counts,
        "exceeded": exceeded,
        "exceeded_se": np.sqrt(exceeded * (1 - exceeded) / len(failed)),
        "geometric": (failures / (failures + transitions)) ** (counts + 1),
    }


def _attempts(batch: Observations) -> Sums:
    units = {name: np.zeros(len(batch.tallies)) for name in ("failure_time", "failures", "crossing", "transitions")}
    for log in batch.observed_pieces():
        for name, sums in units.items():
            sums += np.bincount(log["replica"], None if name == "transitions" else log[name], len(sums))
    return units


def _failed_lengths(batch: Observations) -> Iterator[NDArray[np.float64]]:
    start = batch.tallies["start"]
    return (log["length"][log["time"] > start[log["replica"]]] for log in batch.log_pieces("failures"))


def mean_attempts(observations: Observations) -> dict[str, Estimate]:
    """The mean lengths of "failed" and of "successful" attempts."""
    return jackknife_in_batches(
        map(_attempts, observations.batches()),
        totals_of(map(_attempts, observations.batches())),
        lambda sums: {
            "failed": sums["failure_time"] / sums["failures"],
            "successful": sums["crossing"] / sums["transitions"],
        },
    )


def attempt_lengths(observations: Observations, successful: bool) -> Arrays:
    """The density of the lengths of attempts. Failed ones need the log of failures, or else a sample of paths."""
    if successful:
        lengths = _gathered(observations, lambda batch: (log["crossing"] for log in batch.observed_pieces()))
    elif not len(lengths := _gathered(observations, _failed_lengths)):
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
