"""Switching as a kind of study. What depends on the method is left to it."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import asdict
from typing import Any

from hpcdelay.common.tables import Arrays, Row
from hpcdelay.model.expression import Expression, text
from hpcdelay.model.features import PATHS, Feature, driving_remarks
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Recording, StudyRecord
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Kind, Options, Pricing, Request, Run, Section, Study, Task
from hpcdelay.studies.switching import estimates
from hpcdelay.studies.switching.automatic.method import Automatic
from hpcdelay.studies.switching.direct.method import Direct
from hpcdelay.studies.switching.method import Method
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.recording import Kept
from hpcdelay.studies.switching.rows import columns_of, rows_of, summaries_of
from hpcdelay.studies.switching.splitting.estimates import is_earlier
from hpcdelay.studies.switching.splitting.method import Splitting
from hpcdelay.studies.switching.tables import TABLES
from hpcdelay.theory.columns import ROW_COLUMNS

METHODS: dict[str, Method] = {method.name: method for method in (Direct(), Splitting(), Automatic())}

_METHOD_KEYS = {key: method.name for method in reversed(METHODS.values()) for key in method.keys}


def _method(study: Study) -> Method:
    return study.settings.method


class Switching(Kind):
    name = "switching"
    keys = ("method", "paths", *_METHOD_KEYS)
    columns = ROW_COLUMNS
    progress_noun = "transition"
    tables = TABLES

    def read(self, keys: SweepKeys, point: Point) -> Request:
        if not point.model.regions:
            keys["model"].fail(
                'the model has no regions; add them to this sweep, as in regions = { H = "X >= 23", L = "X <= 13" }. '
                "'hpcdelay show' suggests some"
            )
        method = METHODS[keys["method"].choice("method", METHODS) if "method" in keys else "direct"]
        for key, owner in _METHOD_KEYS.items():
            if key in keys.own and key not in method.keys:
                keys.warn(keys[key], f"is ignored: the method is not {owner!r}")
        return method.read(keys, point)

    def features(self, study: Study, recording: Recording) -> Mapping[str, Collection[Feature]]:
        method = _method(study)
        return {f'method = "{method.name}"': method.features} | ({"'paths'": PATHS} if recording["paths"] else {})

    def question(self, study: Study) -> tuple[object, ...]:
        regions = [text(study.point.resolve(region)) for region in study.point.model.regions.values()]
        return regions, _method(study).question(study)

    def identity(self, study: Study) -> tuple[object, ...]:
        """Without its name, as in format 1. No other kind's can be the same, since theirs start with a name."""
        return self.question(study)

    def watched(self, study: Study) -> list[Expression]:
        return super().watched(study) + _method(study).watched(study)

    def details(self, study: Study) -> dict[str, Any]:
        details = {"method": _method(study).name, "splitting": None} | _method(study).details(study)
        remarks = driving_remarks(study.point)
        return details | ({"remarks": remarks, "format_version": 2} if remarks else {})

    def joined_recording(self, older: Recording, newer: Recording) -> Recording:
        return asdict(Kept(**older).with_all_of(Kept(**newer)))

    def start(self, task: Task, saved: Arrays | None) -> Run:
        return _method(task.study).start(task, saved)

    def pricing(self, study: Study) -> Pricing:
        return _method(study).pricing(study)

    def is_superseded(self, study: StudyRecord) -> bool:
        return is_earlier(study.details)

    def is_precise(self, archive: Archive, key: str, precision: float) -> bool:
        return estimates.is_precise(Observations(archive, key), precision)

    def rows(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Row]:
        return rows_of(archive, summaries_of(archive, keys, options.get("min_stay") or 0.0))

    def views(self, rows: Sequence[Row]) -> list[list[Row]]:
        return [columns_of(rows, "residence"), columns_of(rows, "attempts")]

    def sections(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Section]:
        from hpcdelay.studies.switching.sections import sections_of

        return sections_of(archive, keys, options.get("min_stay"))
