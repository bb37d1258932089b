"""The time course as a kind of study. Its effort is the runs to make."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any

from hpcdelay.common.tables import Arrays, Row
from hpcdelay.engine.steppers import Stepper, stepper_for
from hpcdelay.model.expression import Expression
from hpcdelay.model.features import SIMULATED, Feature
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Recording, StudyRecord
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Kind, Options, Pricing, Request, Run, Section, Study, Task
from hpcdelay.studies.summaries import views_by_model
from hpcdelay.studies.time_course.course import COLUMNS, Course
from hpcdelay.studies.time_course.settings import (
    BATCH,
    MAX_GRID_VALUES,
    MAX_KEPT_VALUES,
    MAX_RUNS,
    Settings,
    columns_of,
    formulas_of,
)

_TABLES: dict[str, Callable[[Archive, str], Arrays]] = {
    "course": lambda archive, key: Course(archive, key).course(),
    "distribution": lambda archive, key: Course(archive, key).distribution(),
    "trajectories": lambda archive, key: Course(archive, key).trajectories(),
}
_SHOWN_COLUMNS = 3


class TimeCourse(Kind):
    name = "time_course"
    keys = ("until", "points", "runs", "trajectories")
    columns = COLUMNS
    progress_noun = "run reach its next time"
    tables = _TABLES

    def read(self, keys: SweepKeys, point: Point) -> Request:
        settings = Settings(keys.required("until", "50").positive(), keys.count("points", 101, 2, MAX_GRID_VALUES))
        runs, values = keys.count("runs", 1000, 1, MAX_RUNS), settings.points * len(columns_of(point))
        if values > MAX_GRID_VALUES:
            keys["points"].fail(f"times by species is above the limit of {MAX_GRID_VALUES:,}")
        if "trajectories" in keys and str(keys["trajectories"].value).lower() in ("true", "false"):
            kept = MAX_KEPT_VALUES // values * keys.flag("trajectories")
            asked = runs * bool(kept)
        else:
            kept = asked = keys.count("trajectories", 0, 0, MAX_RUNS)
        if asked * values > MAX_KEPT_VALUES:
            keys["trajectories"].fail(f"keeping them takes more than the limit of {MAX_KEPT_VALUES:,} counts a seed")
        return Request(settings, runs, {"trajectories": kept}, least_effort=BATCH)

    def features(self, study: Study, recording: Recording) -> Mapping[str, Collection[Feature]]:
        return {'study = "time_course"': SIMULATED}

    def question(self, study: Study) -> tuple[object, ...]:
        settings: Settings = study.settings
        return settings.until, settings.points, list(study.point.model.outputs), tuple(settings.split or ())

    def question_text(self, study: StudyRecord) -> str:
        seed = f", seed {study.details['split']['seed']}" if study.details["split"] else ""
        return f"until {study.details['until']:g}, {study.details['points']} points{seed}"

    def watched(self, study: Study) -> list[Expression]:
        return list(formulas_of(study.point).values())

    def details(self, study: Study) -> dict[str, Any]:
        settings: Settings = study.settings
        return super().details(study) | {
            "until": settings.until,
            "points": settings.points,
            "columns": columns_of(study.point),
            "has_distribution": settings.has_distribution,
            "split": settings.split._asdict() if settings.split else None,
        }

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.time_course.run import TimeCourseRun
        from hpcdelay.studies.time_course.split_run import SplitRun

        return SplitRun(task, saved) if task.study.settings.split else TimeCourseRun(task, saved)

    def stepper(self, task: Task) -> Stepper:
        return stepper_for(task.point.model, task.effort if task.study.settings.split else None)

    def pricing(self, study: Study) -> Pricing:
        return Pricing(enough_effort=300)

    def is_precise(self, archive: Archive, key: str, precision: float) -> bool:
        return Course(archive, key).is_precise(precision)

    def rows(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Row]:
        return [Course(archive, key).row() for key in keys]

    def views(self, rows: Sequence[Row]) -> list[list[Row]]:
        return [view if _width(view) <= _SHOWN_COLUMNS else _by_column(view) for view in views_by_model(rows)]

    def sections(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Section]:
        from hpcdelay.studies.time_course.figures import sections_of

        return sections_of(self, archive, keys)


def _columns_in(row: Row) -> list[str]:
    return [key.removesuffix("_mean") for key in row if key.endswith("_mean") and f"{key}_se" in row]


def _width(rows: Sequence[Row]) -> int:
    return max(len(_columns_in(row)) for row in rows)


def _by_column(rows: Sequence[Row]) -> list[Row]:
    """A line for each species, where there are too many to stand side by side."""
    lines, parts = [], ("mean", "mean_se", "sd", "sd_se")
    for row in rows:
        figures = {f"{name}_{part}" for name in _columns_in(row) for part in parts}
        shared = {key: value for key, value in row.items() if key not in figures and key != "warnings"}
        for name in _columns_in(row):
            own = {f"last {part}": row[f"{name}_{part}"] for part in parts}
            lines.append(shared | {"species or formula": name} | own | {"warnings": row["warnings"]})
    return lines
