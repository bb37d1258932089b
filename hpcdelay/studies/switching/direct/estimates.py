"""The figures of a direct run, with errors from the spread of its replicas."""

import functools
from collections.abc import Callable

from hpcdelay.common.batched import jackknife_in_batches, totals_of
from hpcdelay.common.jackknife import Estimate, Sums
from hpcdelay.studies.switching.direct.lasting import LastingTallies, stays_of
from hpcdelay.studies.switching.direct.mixing import mixing_warnings
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.summary import Summary, figures_from

_LEAST_FOR_PRECISION = 400
_FEW_TRANSITIONS = 25


def is_precise(observations: Observations, precision: float) -> bool:
    totals, figures = _estimate(observations, _units)
    is_enough = totals["transitions_from"].sum() >= _LEAST_FOR_PRECISION
    return bool(is_enough and figures["residence"].relative_error <= precision)


def _estimate(observations: Observations, units_of: Callable[[Observations], Sums]) -> tuple[Sums, dict[str, Estimate]]:
    """The totals, and the figures."""
    units_of = functools.lru_cache(maxsize=1)(units_of)  # most studies are one batch
    totals = totals_of(map(units_of, observations.batches()))
    return totals, jackknife_in_batches(map(units_of, observations.batches()), totals, figures_from)


def _units(batch: Observations) -> Sums:
    sums = {name: batch.tallies[name] for name in ("time_home", "transitions_from", "failures_from", "time_in")}
    return {**sums, "time": batch.tallies["end"] - batch.tallies["start"]}


def _lasting_units(batch: Observations, min_stay: float) -> Sums:
    # Whether a stay lasts is known only `min_stay` later, so the window ends that much sooner.
    start, end = batch.tallies["start"], batch.tallies["end"]
    lasting = LastingTallies(stays_of(batch, min_stay), start, end - min_stay)
    own = {"time_home": lasting.time_home, "transitions_from": lasting.transitions_from}
    return {**_units(batch), **own, "window": (end - start - min_stay).clip(min=0)}


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    # A run may stop just as its transient ends, with tallies of no time at all.
    if not any((batch.tallies["end"] > batch.tallies["start"]).any() for batch in observations.batches()):
        return Summary()
    (totals, figures), warnings = _estimate(observations, _units), mixing_warnings(observations)
    if min_stay:
        totals, lasting = _estimate(observations, functools.partial(_lasting_units, min_stay=min_stay))
        figures |= {name: value for name, value in lasting.items() if "residence" in name}
        if totals["time_home"].sum() < 0.8 * totals["window"].sum():
            warnings.append("replicas go for long without any stay of that length; raise 'transitions'")
    fewest = int(totals["transitions_from"].min())
    if 0 < fewest < _FEW_TRANSITIONS:
        warnings.append(f"only {fewest} switches one way, so the errors are unreliable; raise 'transitions'")
    return Summary(int(totals["transitions_from"].sum()), float(totals["time"].sum()), figures, warnings)
