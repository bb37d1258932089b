"""A task, and what comes back from one: the terms shared by the engine, the driver and the store."""

import enum
from dataclasses import dataclass, field
from functools import cached_property

from hpcdelay.common.tables import Arrays
from hpcdelay.model.definition import digest
from hpcdelay.model.expression import text
from hpcdelay.model.point import Point
from hpcdelay.studies.switching.splitting.coordinate import coordinate_of


@dataclass(frozen=True)
class Recording:
    """What a task keeps besides its transitions. None of it changes a trajectory."""

    failures: bool = False
    paths: int = 0
    lead_in: float = 0.0
    trace_until: float = 0.0
    trace_points: int = 0

    def with_all_of(self, newer: "Recording") -> "Recording":
        """Keeps whatever either asks for."""
        paths, trace = newer if newer.paths else self, newer if newer.trace_points else self
        failures, most = self.failures or newer.failures, max(self.paths, newer.paths)
        return Recording(failures, most, paths.lead_in, trace.trace_until, trace.trace_points)


@dataclass(frozen=True)
class Splitting:
    trials: int = 1000
    coordinate: str = ""
    """Empty for the automatic one."""
    interfaces: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Study:
    """A point, with the regions in its model, and a method: one row of the analysis."""

    point: Point
    splitting: Splitting | None = None

    @property
    def method(self) -> str:
        return "splitting" if self.splitting else "direct"

    @cached_property
    def key(self) -> str:
        regions = [text(self.point.resolve(region)) for region in self.point.model.regions.values()]
        method = self.splitting and (
            self.splitting.trials,
            self.splitting.coordinate,
            self.splitting.interfaces,
        )
        return digest(self.point.model.name, self.point.fingerprint, regions, method)[:16]

    @property
    def watched_key(self) -> str:
        """Identifies what is tallied along the way, with its definitions written out."""
        model = self.point.model
        formulas = list(model.observables.values())
        formulas += [coordinate_of(model, self.splitting.coordinate)] if self.splitting else []
        return digest(list(model.observables), [text(self.point.resolve(formula)) for formula in formulas])[:16]


@dataclass(frozen=True, eq=False)
class Task:
    study: Study
    seed: int
    effort: int
    """Transitions to observe, or passes of splitting to make."""
    patience: float
    """Events without progress after which the task gives up."""
    recording: Recording = Recording()

    @property
    def point(self) -> Point:
        return self.study.point

    @property
    def key(self) -> tuple[str, int]:
        return self.study.key, self.seed

    @property
    def label(self) -> str:
        return f"{self.point.label}, seed {self.seed}"


class Outcome(enum.StrEnum):
    UNFINISHED = "unfinished"
    DONE = "done"
    GAVE_UP = "gave up"
    DIED_OUT = "died out"


@dataclass
class Snapshot:
    """A task's results so far, and all that is needed to go on from here."""

    outcome: Outcome
    note: str
    progress: float
    counters: dict[str, int]
    tables: Arrays
    logs: Arrays
    """Only the rows added since the last snapshot."""
    state: Arrays = field(repr=False)
