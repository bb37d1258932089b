"""The figures of splitting, and the checks of its assumptions."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from hpcdelay.common.jackknife import Estimate
from hpcdelay.common.tables import Arrays
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting import earlier
from hpcdelay.studies.switching.splitting.chain import MOST_DEATHS, deaths_per_switch
from hpcdelay.studies.switching.splitting.passes import Passes, passes_by_pilot, pooled_estimates
from hpcdelay.studies.switching.splitting.records import ESTIMATOR, LEVEL
from hpcdelay.studies.switching.summary import Summary
from hpcdelay.theory.columns import FIGURES

LEAST_PASSES = 16
_FEW_ANCESTORS = 30
_GREATEST_SHARE = 0.5
_CLEAR = 4.5  # standard errors
_RECROSSING = 1.25
_MUCH_CHEAPER = 3.0
_NOTABLE_DEATHS = 1e-4
_NOTABLE_WELL = 0.01


def is_earlier(details: dict[str, Any]) -> bool:
    return details["method"] == "splitting" and details.get("estimator", 1) < ESTIMATOR


def is_precise(observations: Observations, precision: float) -> bool:
    groups = passes_by_pilot(observations)
    is_enough = sum(map(len, groups)) >= 2 * LEAST_PASSES and not any(map(_too_few_cycles, groups))
    return is_enough and pooled_estimates(groups)["residence"].relative_error <= precision


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    if is_earlier(observations.study.details):
        return earlier.summarise(observations, min_stay)
    if not (groups := passes_by_pilot(observations)):
        return Summary()
    passes, estimates = groups[0], pooled_estimates(groups)
    summary = Summary(
        transitions=int(sum(own.sums["arrivals"].sum() for own in groups)),
        time=float(sum(own.sums["walked"].sum() for own in groups)),
        figures={name: estimates[name] for name in FIGURES},
        doubts=_doubts(groups),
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


def _doubts(groups: Sequence[Passes]) -> list[str]:
    doubts = [
        f"some trials from {passes.well_text(number)} never reached a known well, so there is one that the pilot "
        "missed, and the figures leave out the time spent in it; give a 'coordinate' that leads there"
        for passes in groups
        for number in np.flatnonzero(passes.sums["strays"]).tolist()
    ]
    if (count := sum(map(len, groups))) < LEAST_PASSES:
        return [*doubts, f"only {count} passes, so the errors are unreliable; raise 'passes' or 'seeds'"]
    for passes in groups:
        doubts += _too_few_cycles(passes) or _slow_mixing(passes)
    return list(dict.fromkeys(doubts + _disagreements(groups)))


def _disagreements(groups: Sequence[Passes]) -> list[str]:
    """Each pilot is a separate search for the wells and the routes, so this tests what no one of them can."""
    well_known = [passes.estimates for passes in groups if len(passes) >= LEAST_PASSES]
    for first, second in itertools.combinations(well_known, 2):
        for name in ("residence_H", "residence_L"):
            if abs(first[name].value - second[name].value) > _CLEAR * np.hypot(first[name].error, second[name].error):
                return [
                    f"seeds whose pilots ran on different software disagree: {name} is {first[name].value:.3g} in some "
                    f"and {second[name].value:.3g} in others; run the job into a new file, with more 'trials'"
                ]
    return []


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
    by_seed, groups = observations.by_seed("levels"), passes_by_pilot(observations)
    tables = np.array([by_seed[seed] for seed in groups[0].seeds]) if groups else np.empty((1, 0), LEVEL)
    trials, reached, onward = (tables[name].sum(axis=0) for name in ("trials", "reached", "onward"))
    probability = np.divide(onward, reached, out=np.full(len(reached), np.nan), where=reached > 0).clip(max=1.0)
    return {
        "origin": np.array(list(REGION_NAMES))[tables[0]["origin"]],
        "level": tables[0]["level"],
        "trials": trials,
        "crossed": np.rint(np.nan_to_num(probability) * trials).astype(np.int64),
        "probability": probability,
    }
