"""All that the scheduler, the store and the report know of a kind of study. See docs/development.md."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

from hpcdelay.common.tables import Arrays, Row
from hpcdelay.engine.steppers import Stepper, stepper_for
from hpcdelay.model.definition import digest
from hpcdelay.model.expression import Expression, text
from hpcdelay.model.features import Feature
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Outcome, Recording, StudyRecord
from hpcdelay.studies.keys import SweepKeys

if TYPE_CHECKING:
    from hpcdelay.common.figures import Figure

Options = Mapping[str, Any]
"""The options of `analyze` or `report` that were given. A kind reads those that it knows."""


@dataclass(frozen=True, eq=False)
class Study:
    """A point, and the question that is asked of it: one row of the analysis."""

    kind: "Kind"
    point: Point
    settings: Any
    """The kind's own."""

    @cached_property
    def key(self) -> str:
        return digest(self.point.model.name, self.point.fingerprint, *self.kind.identity(self))[:16]

    @property
    def watched_key(self) -> str:
        """Identifies what is tallied along the way, with its definitions written out."""
        formulas = [text(self.point.resolve(formula)) for formula in self.kind.watched(self)]
        return digest(list(self.point.model.observables), formulas)[:16]


@dataclass(frozen=True, eq=False)
class Task:
    study: Study
    seed: int
    effort: int
    """How much work, in the kind's units. More effort continues the same course."""
    patience: float
    """Events without progress after which the task gives up."""
    recording: Recording

    @property
    def point(self) -> Point:
        return self.study.point

    @property
    def key(self) -> tuple[str, int]:
        return self.study.key, self.seed


@dataclass(kw_only=True)
class Snapshot:
    """A task's results so far, and all that is needed to go on from here."""

    outcome: Outcome
    note: str
    events: int
    transient_events: int = 0
    drops: int = 0
    tables: Arrays
    logs: Arrays = field(default_factory=dict)
    """Tables that only ever gain rows, so that no process holds a whole one: the rows since the last snapshot."""
    state: Arrays = field(repr=False)


class Run(Protocol):
    """A task under way. Its bits must not depend on when snapshots are taken, nor on being resumed from one."""

    @property
    def progress(self) -> float:
        """From 0 to 1."""

    @property
    def idle_events(self) -> int:
        """Events since the last sign of progress."""

    @property
    def backlog(self) -> int:
        """Bytes of log that the next snapshot will hand over."""

    def run(self) -> Iterator[None]:
        """Yields many times a second, where a snapshot may be taken."""

    def snapshot(self) -> Snapshot: ...


class Request(NamedTuple):
    """What a sweep asks of a point, for each seed."""

    settings: Any
    effort: int
    recording: Recording
    least_effort: int = 1
    """`--scale` goes no lower."""


class Pricing(NamedTuple):
    """How a dry run prices a task."""

    enough_effort: float
    """Its pilot may stop after so much."""
    longest_seconds: float = 2.0
    effort_for_unit_error: float = 0.0
    """A relative error e needs at least this over e^2, in all seeds together."""


class Table(NamedTuple):
    caption: str
    rows: Sequence[Row]


@dataclass(kw_only=True)
class Section:
    """A part of the report, on points of one model."""

    title: str
    model: str
    rows: Sequence[Row]
    """Those of `analyze`. The page shows their warnings."""
    findings: Sequence[str] = ()
    """A sentence or two, with numbers."""
    tables: Sequence[Table]
    figures: Iterable["Figure"]
    """Drawn on demand, the most telling first."""
    files: Mapping[str, Sequence[Row]] = field(default_factory=dict)
    """Further rows, by the name of the CSV file that gathers them from all sections."""


class Kind(ABC):
    """A kind of study. Its module imports neither numba nor matplotlib; `start` and `sections` do, when called."""

    name: str
    """The value of a sweep's `study`."""
    keys: Collection[str]
    """The job keys that it reads."""
    columns: Collection[str] = ()
    """Those of its rows. A parameter with one of these names gets a prefix, in `status` and a dry run too."""
    progress_noun: str
    """What `patience` waits for."""
    tables: Mapping[str, Callable[[Archive, str], Arrays]]
    """The long tables of the study with that key, by name."""

    @abstractmethod
    def read(self, keys: SweepKeys, point: Point) -> Request: ...

    @abstractmethod
    def features(self, study: Study, recording: Recording) -> Mapping[str, Collection[Feature]]:
        """For each part of it that the study uses, named as a refusal would name it, the features that it supports."""

    @abstractmethod
    def question(self, study: Study) -> tuple[object, ...]:
        """Plain values that tell its studies of one point apart. The effort is not among them."""

    def question_text(self, study: StudyRecord) -> str:
        """What tells it, for people, from another study of the same point."""
        words = [value for name, value in study.details.items() if isinstance(value, str) and name != "study"]
        return "; ".join([*words, *(f"{name}: {condition}" for name, condition in study.regions.items())])

    def identity(self, study: Study) -> tuple[object, ...]:
        return self.name, *self.question(study)

    def watched(self, study: Study) -> list[Expression]:
        """The formulas that its tables are of."""
        return list(study.point.model.observables.values())

    def details(self, study: Study) -> dict[str, Any]:
        """What is stored with the study, as JSON. A kind adds what its analysis needs."""
        return {"study": self.name, "format_version": 2}

    def joined_recording(self, older: Recording, newer: Recording) -> Recording:
        """One that keeps whatever either asks for."""
        return {name: max(older[name], value) for name, value in newer.items()}

    @abstractmethod
    def start(self, task: Task, saved: Arrays | None) -> Run:
        """`saved` is the `state` of a snapshot, which may be of a task with less effort."""

    def stepper(self, task: Task) -> Stepper:
        """The one that its run will use."""
        return stepper_for(task.point.model)

    @abstractmethod
    def pricing(self, study: Study) -> Pricing: ...

    def is_superseded(self, study: StudyRecord) -> bool:
        """Whether it was stored by a method that has since been corrected, so that no job can continue it."""
        return False

    @abstractmethod
    def is_precise(self, archive: Archive, key: str, precision: float) -> bool:
        """Asked when all seeds are done. An error from few data may be small by chance, so those are never precise."""

    @abstractmethod
    def rows(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Row]:
        """One for each key: `model`, the job's parameters, its figures with their errors, and `warnings`."""

    def views(self, rows: Sequence[Row]) -> list[list[Row]]:
        """The rows for people, as tables that each fit a page."""
        return [list(rows)]

    @abstractmethod
    def sections(self, archive: Archive, keys: Sequence[str], options: Options) -> list[Section]: ...
