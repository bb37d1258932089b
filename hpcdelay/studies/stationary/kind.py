"""The stationary state as a kind of study. Its effort is the time to observe in each replica."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from hpcdelay.common.tables import Arrays, Row
from hpcdelay.model.features import AUTONOMOUS, SIMULATED, Feature, features_of
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Recording, StudyRecord
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Kind, Options, Pricing, Request, Run, Section, Study, Task
from hpcdelay.studies.stationary.records import EFFORT_PER_TIME, Lags
from hpcdelay.studies.stationary.state import COLUMNS, StationaryState
from hpcdelay.studies.summaries import views_by_model

MAX_UNTIL = 1e12
MAX_LAGS = 10_001

_TABLES: dict[str, Callable[[Archive, str], Arrays]] = {
    "distribution": lambda archive, key: StationaryState(archive, key).distribution(),
    "autocovariance": lambda archive, key: StationaryState(archive, key).autocovariance(),
    "spectrum": lambda archive, key: StationaryState(archive, key).spectrum(),
}


class Stationary(Kind):
    """Its settings are the `Lags` that were asked for, or None."""

    name = "stationary"
    keys = ("until", "lags")
    columns = COLUMNS
    progress_noun = "stationary state"
    tables = _TABLES

    def read(self, keys: SweepKeys, point: Point) -> Request:
        if not point.model.observables:
            keys["model"].fail('the model has no species; say what to observe, as in observables = ["k"]')
        until, lags = keys.required("until", "2000").positive(), None
        if until > MAX_UNTIL:
            keys["until"].fail(f"it is above the limit of {MAX_UNTIL:g}")
        if "lags" in keys:
            fields = keys["lags"].table(("until", "points"), required=["until"])
            lags = Lags(fields["until"].positive(), fields["points"].count(2, MAX_LAGS) if "points" in fields else 101)
        return Request(lags, math.ceil(until * EFFORT_PER_TIME), {})

    def features(self, study: Study, recording: Recording) -> Mapping[str, Collection[Feature]]:
        return {'study = "stationary"': SIMULATED}

    def question(self, study: Study) -> tuple[object, ...]:
        return tuple(study.settings or ())

    def question_text(self, study: StudyRecord) -> str:
        lags = study.details["lags"]
        return f"{lags['points']} lags until {lags['until']:g}" if lags else "its own lags"

    def details(self, study: Study) -> dict[str, Any]:
        return super().details(study) | {
            "lags": study.settings._asdict() if study.settings else None,
            "is_driven": not AUTONOMOUS.issuperset(features_of(study.point)),
        }

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.stationary.run import StationaryRun

        return StationaryRun(task, saved)

    def pricing(self, study: Study) -> Pricing:
        """Any length of time may be all transient, so its pilot takes the longest."""
        return Pricing(enough_effort=math.inf, longest_seconds=1.5)

    def is_precise(self, archive: Archive, key: str, precision: float) -> bool:
        return StationaryState(archive, key).is_precise(precision)

    def rows(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Row]:
        return [StationaryState(archive, key).row() for key in keys]

    def views(self, rows: Sequence[Row]) -> list[list[Row]]:
        """The moments; and the oscillations, if there are any."""
        views = []
        for view in views_by_model(rows):
            moments, rhythms = (
                _figures_in(view, *ends) for ends in (("_mean", "_variance"), ("_period", "_coherence"))
            )
            views.append([{key: value for key, value in row.items() if key not in rhythms} for row in view])
            if any(row.get(key) for row in view for key in rhythms):
                others = {*moments, *COLUMNS, "warnings"}
                views.append([{key: value for key, value in row.items() if key not in others} for row in view])
        return views

    def sections(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Section]:
        from hpcdelay.studies.stationary.figures import sections_of

        return sections_of(self, archive, keys)


def _figures_in(rows: Sequence[Row], *endings: str) -> set[str]:
    """The columns with these endings, and their errors."""
    names = {key for row in rows for key in row if key.endswith(endings) and f"{key}_se" in row}
    return names | {f"{name}_se" for name in names}
