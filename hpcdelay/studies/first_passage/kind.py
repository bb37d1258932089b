"""First passage as a kind of study. Its effort is the runs to make."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

from hpcdelay.common.tables import Arrays, Row
from hpcdelay.model.document import scope_of
from hpcdelay.model.expression import Call, Expression, text, walk
from hpcdelay.model.features import SIMULATED, Feature
from hpcdelay.model.fields import Field
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Recording, StudyRecord
from hpcdelay.studies.first_passage.passages import COLUMNS, OUTCOME_NAMES, Passages, targets_text
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Kind, Options, Pricing, Request, Run, Section, Study, Task
from hpcdelay.studies.summaries import views_by_model

MAX_TARGETS = 32

_TABLES: dict[str, Callable[[Archive, str], Arrays]] = {
    "survival": lambda archive, key: Passages(archive, key).survival(),
    "passages": lambda archive, key: Passages(archive, key).passages(),
}


class Settings(NamedTuple):
    targets: dict[str, Expression]
    """By name. A lone target with no name has the empty one."""
    written: dict[str, str]
    until: float | None


def _target_fields(field: Field) -> dict[str, Field]:
    if field.is_list():
        field.fail('give each target a name, as in { high = "X >= 20", gone = "X == 0" }')
    if not isinstance(field.value, Mapping):
        return {"": field}
    fields = field.named()
    if not 1 <= len(fields) <= MAX_TARGETS:
        field.fail(f"give 1 to {MAX_TARGETS} targets")
    for name, target in fields.items():
        if name in OUTCOME_NAMES.values() or name in (f"{other}_se" for other in fields):
            target.fail("this name would be mistaken for another in the results; choose a different one")
    return fields


def _read_target(field: Field, point: Point) -> Expression:
    condition = scope_of(point.model).condition(field)
    for node in walk(condition):
        is_lag = isinstance(node, Call) and node.function == "delay"
        if is_lag and isinstance(node, Call) and not 0 <= point.number(node.arguments[1]) < float("inf"):
            field.fail("a delay must be finite and cannot be negative")
    return condition


class FirstPassage(Kind):
    name = "first_passage"
    keys = ("target", "runs", "until")
    columns = COLUMNS
    progress_noun = "end of a run"
    tables = _TABLES

    def read(self, keys: SweepKeys, point: Point) -> Request:
        fields = _target_fields(keys.required("target", '"X >= 20"'))
        settings = Settings(
            targets={name: _read_target(field, point) for name, field in fields.items()},
            written={name: field.text() for name, field in fields.items()},
            until=keys["until"].positive() if "until" in keys else None,
        )
        return Request(settings, keys.count("runs", 1000, 1, 10**9), {}, least_effort=32)

    def features(self, study: Study, recording: Recording) -> Mapping[str, Collection[Feature]]:
        return {'study = "first_passage"': SIMULATED}

    def question(self, study: Study) -> tuple[object, ...]:
        targets = [(name, text(study.point.resolve(target))) for name, target in study.settings.targets.items()]
        return targets, study.settings.until

    def question_text(self, study: StudyRecord) -> str:
        return targets_text(study.details) + (f", until {study.details['until']:g}" if study.details["until"] else "")

    def watched(self, study: Study) -> list[Expression]:
        return list(study.settings.targets.values())

    def details(self, study: Study) -> dict[str, Any]:
        return super().details(study) | {"targets": study.settings.written, "until": study.settings.until}

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.first_passage.run import FirstPassageRun

        return FirstPassageRun(task, saved)

    def pricing(self, study: Study) -> Pricing:
        return Pricing(enough_effort=300)

    def is_precise(self, archive: Archive, key: str, precision: float) -> bool:
        return Passages(archive, key).is_precise(precision)

    def rows(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Row]:
        return [Passages(archive, key).row() for key in keys]

    def views(self, rows: Sequence[Row]) -> list[list[Row]]:
        """The target and the limit show only where they differ."""
        alike = [name for name in ("target", "until") if len({row[name] for row in rows}) == 1]
        return views_by_model(rows, dropped=alike)

    def sections(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Section]:
        from hpcdelay.studies.first_passage.figures import sections_of

        return sections_of(self, archive, keys)
