"""The job keys of splitting."""

from dataclasses import asdict, astuple
from typing import Any

from hpcdelay.common.tables import Arrays
from hpcdelay.model.document import scope_of
from hpcdelay.model.expression import Expression
from hpcdelay.model.features import AUTONOMOUS
from hpcdelay.model.point import Point
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Pricing, Request, Run, Study, Task
from hpcdelay.studies.switching.method import Method, Settings, read_paths
from hpcdelay.studies.switching.recording import Kept
from hpcdelay.studies.switching.splitting.coordinate import coordinate_of
from hpcdelay.studies.switching.splitting.records import ESTIMATOR
from hpcdelay.studies.switching.splitting.settings import SplittingSettings

_DEFAULT_PASSES = 4


class Splitting(Method):
    """Its effort is the passes to make."""

    name = "splitting"
    keys = ("passes", "trials", "coordinate", "interfaces")
    features = AUTONOMOUS

    def read(self, keys: SweepKeys, point: Point) -> Request:
        if "coordinate" in keys:
            scope_of(point.model).dynamic(keys["coordinate"])
        if "interfaces" in keys and not keys["interfaces"].is_list():
            keys["interfaces"].fail("list values of the coordinate, as in [12, 16, 20]")
        levels = {level.number() for level in keys["interfaces"].each()} if "interfaces" in keys else set()
        own = SplittingSettings(
            trials=keys.count("trials", 1000, 32, 10**6),
            coordinate=keys["coordinate"].text() if "coordinate" in keys else "",
            interfaces=tuple(sorted(levels)),
        )
        passes = keys.count("passes", _DEFAULT_PASSES, 1, 10**6)
        return Request(Settings(self, own), passes, asdict(Kept(paths=read_paths(keys))), _DEFAULT_PASSES)

    def question(self, study: Study) -> object:
        return *astuple(study.settings.own), ESTIMATOR

    def watched(self, study: Study) -> list[Expression]:
        return [coordinate_of(study.point.model, study.settings.own.coordinate)]

    def details(self, study: Study) -> dict[str, Any]:
        own = asdict(study.settings.own) | {"interfaces": list(study.settings.own.interfaces)}
        return {"splitting": own, "estimator": ESTIMATOR, "format_version": 2}

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.switching.splitting.run import SplittingRun

        return SplittingRun(task, task.study.settings.own, saved)

    def pricing(self, study: Study) -> Pricing:
        return Pricing(enough_effort=2, longest_seconds=60.0)
