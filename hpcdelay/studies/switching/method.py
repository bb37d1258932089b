"""What a way of measuring a switch must provide."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, NamedTuple

from hpcdelay.common.tables import Arrays
from hpcdelay.model.expression import Expression
from hpcdelay.model.features import Feature
from hpcdelay.model.point import Point
from hpcdelay.studies.keys import SweepKeys
from hpcdelay.studies.protocol import Pricing, Request, Run, Study, Task


class Method(ABC):
    """Its members are those of `Kind` with the same names."""

    name: str
    keys: Collection[str]
    features: Collection[Feature]

    @abstractmethod
    def read(self, keys: SweepKeys, point: Point) -> Request:
        """Its `settings` are a `Settings`."""

    def question(self, study: Study) -> object:
        return None

    def watched(self, study: Study) -> list[Expression]:
        return []

    def details(self, study: Study) -> dict[str, Any]:
        return {}

    @abstractmethod
    def start(self, task: Task, saved: Arrays | None) -> Run: ...

    @abstractmethod
    def pricing(self, study: Study) -> Pricing: ...


class Settings(NamedTuple):
    method: Method
    own: Any = None
    """The method's."""


def read_paths(keys: SweepKeys) -> int:
    return keys.count("paths", 0, 0, 10**5)
