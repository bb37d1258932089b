"""Has a direct run forgotten how it started? Its errors cannot show that, since every replica starts alike."""

import numpy as np

from hpcdelay.common.batched import ratio_error_in_batches, totals_of
from hpcdelay.common.jackknife import Sums
from hpcdelay.model.regions import BETWEEN, HIGH
from hpcdelay.studies.switching.direct.lasting import LastingTallies, stays_of
from hpcdelay.studies.switching.observations import Observations

DELAYS_IN_A_LASTING_STAY = 10
_FEW_SWITCHES = 20
_TOLERATED_BIAS = 0.5  # standard errors
_DRIFT = 4.0
_FACTORS = 2 ** np.arange(31)


def mixing_warnings(observations: Observations) -> list[str]:
    min_stay = DELAYS_IN_A_LASTING_STAY * observations.study.memory
    whole = totals_of(_whole_run(batch, min_stay) for batch in observations.batches())
    if min_stay and whole["in_stays"].sum() < whole["end"].sum() / 2:  # short stays are the rule here, and not dips
        whole = totals_of(_whole_run(batch, 0.0) for batch in observations.batches())
    switches, times = whole["switches"][0], whole["time_home"][0]
    if switches.sum() < _FEW_SWITCHES or not switches.all():
        return [
            f"only {switches.sum():.0f} of the transitions are lasting switches ({switches[0]:.0f} out of H, "
            f"{switches[1]:.0f} out of L), so the figures depend on the well in which the run started; "
            "raise 'transitions' a great deal, or use method = \"splitting\""
        ]
    factor, relaxation = _shortfall(observations, whole, switches / times)
    if factor > 1:
        return [
            f"the replicas are too short to mix between the wells, which takes about {relaxation:.3g} time "
            f"units, so the figures may be biased by more than their errors; raise 'transitions' to "
            f"{factor * observations.transitions_asked} or more (more seeds do not help)"
        ]
    if _drifts(observations):
        return ["the earlier and later halves of the run disagree, so it is not stationary; raise 'transitions'"]
    return []


def _whole_run(batch: Observations, min_stay: float) -> Sums:
    """Transient and all, but for `observed_home`."""
    tallies = batch.tallies
    lasting = LastingTallies(stays_of(batch, min_stay), np.zeros(len(tallies)), tallies["end"] - min_stay)
    return {
        "switches": lasting.transitions_from,
        "time_home": lasting.time_home,
        "in_stays": np.array([lasting.length]),
        "end": tallies["end"],
        "has_stayed": lasting.first_homes != BETWEEN,
        "began_high": lasting.first_homes == HIGH,
        "observed_home": tallies["time_home"],
    }


def _shortfall(observations: Observations, whole: Sums, rates: np.ndarray) -> tuple[int, float]:
    """How many times longer the run should be, taking the wells for a two-state chain; and its relaxation time."""
    relaxation, observed = 1 / rates.sum(), whole["observed_home"][0]
    offset = abs(whole["began_high"].sum() / whole["has_stayed"].sum() - rates[1] * relaxation)
    homes = (batch.tallies["time_home"] for batch in observations.batches())
    error = ratio_error_in_batches(((home[:, :1], home.sum(axis=1)) for home in homes), observed[:1] / observed.sum())

    def decay(batch: Observations) -> Sums:
        start, end = (batch.tallies[name][:, np.newaxis] for name in ("start", "end"))
        transient, window = start / relaxation, (end - start) / relaxation
        # The transient grows as the square root of the run.
        return {"remains": np.exp(-transient * np.sqrt(_FACTORS)) * -np.expm1(-window * _FACTORS), "window": window}

    totals = totals_of(map(decay, observations.batches()))
    bias = offset * totals["remains"][0] / (totals["window"][0] * _FACTORS)
    is_biased = bias > _TOLERATED_BIAS * error / np.sqrt(_FACTORS)
    return int(_FACTORS[-1] if is_biased.all() else _FACTORS[is_biased.argmin()]), relaxation


def _drifts(observations: Observations) -> bool:
    """Needs no picture of the wells: compares each replica with itself."""
    totals = totals_of(map(_gaps, observations.batches()))
    # Where replicas switch like clockwork, a gap can be significant and still far too small to matter.
    scatter = np.maximum(totals["squares"], totals["transitions"] / 4)
    return bool((np.abs(totals["gaps"]) > _DRIFT * np.sqrt(scatter)).any())


def _gaps(batch: Observations) -> Sums:
    """For each replica: its later transitions less its earlier ones, and its net flow out of H."""
    middle, later_less_earlier, count = np.mean(batch.step_windows(), axis=0), np.zeros(len(batch.tallies)), 0
    for log in batch.observed_pieces():
        later_less_earlier += np.bincount(log["replica"], np.sign(log["step"] - middle[log["replica"]]), len(middle))
        count += len(log)
    gaps = np.column_stack([later_less_earlier, batch.tallies["transitions_from"] @ [1, -1]])
    return {"gaps": gaps, "squares": gaps**2, "transitions": np.array([count])}
