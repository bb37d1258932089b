"""The figures of a direct run, with errors from the spread of its replicas."""

from typing import Any

from numpy.typing import NDArray

from hpcdelay.common.jackknife import jackknife
from hpcdelay.studies.switching.direct.lasting import lasting_tallies, stays_of
from hpcdelay.studies.switching.direct.mixing import mixing_warnings
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.summary import Summary, figures_from

_LEAST_FOR_PRECISION = 400
_FEW_TRANSITIONS = 25


def is_precise(observations: Observations, precision: float) -> bool:
    units = _units(observations.tallies)
    is_enough = units["transitions_from"].sum() >= _LEAST_FOR_PRECISION
    return bool(is_enough and jackknife(units, figures_from)["residence"].relative_error <= precision)


def _units(tallies: NDArray[Any]) -> dict[str, NDArray[Any]]:
    return {name: tallies[name] for name in ("time_home", "transitions_from", "failures_from", "time_in")}


def summarise(observations: Observations, min_stay: float | None) -> Summary:
    if not len(observations.tallies):
        return Summary()
    tallies, units = observations.tallies, _units(observations.tallies)
    figures, warnings = jackknife(units, figures_from), mixing_warnings(observations)
    if min_stay:
        # Whether a stay lasts is known only `min_stay` later, so the window ends that much sooner.
        units |= lasting_tallies(stays_of(observations, min_stay), tallies["start"], tallies["end"] - min_stay)
        figures |= {name: value for name, value in jackknife(units, figures_from).items() if "residence" in name}
        if units["time_home"].sum() < 0.8 * (tallies["end"] - tallies["start"] - min_stay).clip(min=0).sum():
            warnings.append("replicas go for long without any stay of that length; raise 'transitions'")
    fewest = int(units["transitions_from"].sum(axis=0).min())
    if 0 < fewest < _FEW_TRANSITIONS:
        warnings.append(f"only {fewest} switches one way, so the errors are unreliable; raise 'transitions'")
    time = float((tallies["end"] - tallies["start"]).sum())
    return Summary(int(units["transitions_from"].sum()), time, figures, warnings)
