"""Has a direct run forgotten how it started? Its errors cannot show that, since every replica starts alike."""

import math

import numpy as np

from hpcdelay.common.jackknife import ratio_error
from hpcdelay.model.regions import HIGH
from hpcdelay.studies.switching.direct.lasting import Stays, lasting_tallies, stays_of
from hpcdelay.studies.switching.observations import Observations

DELAYS_IN_A_LASTING_STAY = 10
_FEW_SWITCHES = 20
_TOLERATED_BIAS = 0.5  # standard errors
_DRIFT = 4.0


def mixing_warnings(observations: Observations) -> list[str]:
    tallies = observations.tallies
    min_stay = DELAYS_IN_A_LASTING_STAY * observations.study.memory
    stays = stays_of(observations, min_stay)
    if stays.length.sum() < tallies["end"].sum() / 2:
        min_stay, stays = 0.0, stays_of(observations)  # short stays are the rule here, and not dips
    whole = lasting_tallies(stays, np.zeros(len(tallies)), tallies["end"] - min_stay)
    switches, times = whole["transitions_from"].sum(axis=0), whole["time_home"].sum(axis=0)
    if switches.sum() < _FEW_SWITCHES or not switches.all():
        return [
            f"only {switches.sum():.0f} of the transitions are lasting switches ({switches[0]:.0f} out of H, "
            f"{switches[1]:.0f} out of L), so the figures depend on the well in which the run started; "
            "raise 'transitions' a great deal, or use method = \"splitting\""
        ]
    factor, relaxation = _shortfall(observations, stays, switches / times)
    if factor > 1:
        return [
            f"the replicas are too short to mix between the wells, which takes about {relaxation:.3g} time "
            f"units, so the figures may be biased by more than their errors; raise 'transitions' to "
            f"{factor * observations.transitions_asked} or more (more seeds do not help)"
        ]
    if _drifts(observations):
        return ["the earlier and later halves of the run disagree, so it is not stationary; raise 'transitions'"]
    return []


def _shortfall(observations: Observations, stays: Stays, rates: np.ndarray) -> tuple[int, float]:
    """How many times longer the run should be, taking the wells for a two-state chain; and its relaxation time."""
    tallies, relaxation = observations.tallies, 1 / rates.sum()
    first_homes = stays.home[np.unique(stays.replica, return_index=True)[1]]
    offset = abs((first_homes == HIGH).mean() - rates[1] * relaxation)
    transient, window = tallies["start"] / relaxation, (tallies["end"] - tallies["start"]) / relaxation
    error = ratio_error(tallies["time_home"][:, :1], tallies["time_home"].sum(axis=1))[0]

    def bias(factor: int) -> float:
        # The transient grows as the square root of the run.
        remains = np.exp(-transient * math.sqrt(factor)) * -np.expm1(-window * factor)
        return float(offset * remains.sum() / (window.sum() * factor))

    factor = 1
    while bias(factor) > _TOLERATED_BIAS * error / math.sqrt(factor) and factor < 2**30:
        factor *= 2
    return factor, relaxation


def _drifts(observations: Observations) -> bool:
    """Needs no picture of the wells: compares each replica with itself."""
    log, count = observations.transitions[observations.is_observed], len(observations.tallies)
    middle = np.mean(observations.step_windows(), axis=0)
    later_less_earlier = np.bincount(log["replica"], np.sign(log["step"] - middle[log["replica"]]), count)
    net_flow = observations.tallies["transitions_from"] @ [1, -1]
    # Where replicas switch like clockwork, a gap can be significant and still far too small to matter.
    scatter = [max(float(gaps @ gaps), len(log) / 4) for gaps in (later_less_earlier, net_flow)]
    return bool((np.abs([later_less_earlier.sum(), net_flow.sum()]) > _DRIFT * np.sqrt(scatter)).any())
