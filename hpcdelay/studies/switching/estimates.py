"""The figures of one study, by the estimator of its method."""

from hpcdelay.store.contents import Outcome
from hpcdelay.studies.switching.direct import estimates as direct
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting import estimates as splitting
from hpcdelay.studies.switching.summary import Summary
from hpcdelay.theory.columns import FIGURES

_ESTIMATORS = {"direct": direct, "splitting": splitting}


def summarise(observations: Observations, min_stay: float | None = None) -> Summary:
    """With a `min_stay`, even of 0, the residence times are those between lasting switches."""
    has_died_out = any(task.outcome == Outcome.DIED_OUT for task in observations.tasks.values())
    estimator = _ESTIMATORS.get(observations.method)  # none while "auto" has yet to choose
    summary = estimator.summarise(observations, min_stay) if estimator and not has_died_out else Summary()
    summary.doubts[:0] = observations.task_warnings(splitting.is_earlier(observations.study.details))
    if min_stay is None:
        summary.doubts += observations.precision_warnings(summary.figures["residence"].relative_error)
    summary.remarks += observations.study.details.get("remarks", [])
    if observations.study.details["method"] == "auto" and len(choices := observations.choices) > 1:
        summary.remarks.append(
            f"{choices.total() - choices[observations.method]} of {len(observations.study.seeds)} seeds are left out: "
            "their pilot ran on other software, and chose the other method"
        )
    if missing := [name for name, estimate in summary.figures.items() if not estimate.is_known]:
        listed = "any figure" if len(missing) == len(FIGURES) else ", ".join(missing)
        summary.doubts.append(f"the data are too few to give {listed}")
    return summary


def is_precise(observations: Observations, precision: float) -> bool:
    return _ESTIMATORS[observations.method].is_precise(observations, precision)
