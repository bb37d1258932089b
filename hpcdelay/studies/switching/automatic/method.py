"""The job keys of method = "auto"."""

from dataclasses import replace
from typing import Any, NamedTuple

from hpcdelay.common.tables import Arrays
from hpcdelay.model.expression import Expression
from hpcdelay.model.point import Point
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Pricing, Request, Run, Study, Task
from hpcdelay.studies.switching.direct.method import Direct
from hpcdelay.studies.switching.method import Method, Settings
from hpcdelay.studies.switching.splitting.method import Splitting
from hpcdelay.studies.switching.splitting.settings import SplittingSettings

_DIRECT, _SPLITTING = Direct(), Splitting()


class AutomaticSettings(NamedTuple):
    transitions: int
    passes: int
    splitting: SplittingSettings


class Automatic(Method):
    """Its effort is `transitions` times `passes`, so that raising either, or doubling for a precision, extends it."""

    name = "auto"
    keys = (*_DIRECT.keys, *_SPLITTING.keys)
    features = _DIRECT.features

    def read(self, keys: SweepKeys, point: Point) -> Request:
        direct, splitting = _DIRECT.read(keys, point), _SPLITTING.read(keys, point)
        own = AutomaticSettings(direct.effort, splitting.effort, splitting.settings.own)
        return Request(Settings(self, own), direct.effort * splitting.effort, direct.recording, direct.effort)

    def question(self, study: Study) -> object:
        return self.name, _SPLITTING.question(_as_splitting(study))

    def watched(self, study: Study) -> list[Expression]:
        return _SPLITTING.watched(_as_splitting(study))

    def details(self, study: Study) -> dict[str, Any]:
        return _SPLITTING.details(_as_splitting(study)) | {"effort_per_transition": study.settings.own.passes}

    def start(self, task: Task, saved: Arrays | None) -> Run:
        from hpcdelay.studies.switching.automatic.run import AutomaticRun

        return AutomaticRun(task, saved)

    def pricing(self, study: Study) -> Pricing:
        own = study.settings.own
        splitting = _SPLITTING.pricing(_as_splitting(study))
        return splitting._replace(enough_effort=splitting.enough_effort * own.transitions)


def _as_splitting(study: Study) -> Study:
    return replace(study, settings=Settings(_SPLITTING, study.settings.own.splitting))
