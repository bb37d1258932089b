"""What a results file says about its job, its points and its tasks. docs/results-file.md has the layout."""

import enum
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from hpcdelay.model.loading import from_toml
from hpcdelay.model.point import Point, make_point

FORMAT = "hpcdelay results"
FORMAT_VERSIONS = (1, 2)
"""A file has the oldest that can hold its studies."""

TaskKey = tuple[str, int]
"""The key of its study, and its seed."""

_LOST = "lost to damage in "

Recording = dict[str, Any]
"""What a task keeps besides its figures, in the terms of its kind of study. None of it changes a trajectory."""


class Outcome(enum.StrEnum):
    UNFINISHED = "unfinished"
    DONE = "done"
    GAVE_UP = "gave up"
    DIED_OUT = "died out"


@dataclass
class StudyRecord:
    key: str
    model: str
    model_key: str
    """The name of its text under `/models`."""
    dynamics_key: str
    """It covers the order of the species too, since tables and checkpoints go by position."""
    watched_key: str
    undelayed_key: str
    settings: dict[str, float]
    parameters: dict[str, float]
    regions: dict[str, str]
    observables: list[str]
    species: list[str]
    time_unit: str
    memory: float
    seeds: list[int]
    effort: int
    """What is asked of each seed, in the units of its kind. A precision raises it as the run goes."""
    precision: float | None
    recording: Recording
    details: dict[str, Any]
    """What its kind says of it. In the file these keys stand beside the others."""

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "details"} | self.details

    @classmethod
    def from_json(cls, about: dict[str, Any]) -> "StudyRecord":
        own = {item.name: about[item.name] for item in fields(cls) if item.name != "details"}
        return cls(**own, details={name: value for name, value in about.items() if name not in own})

    def point(self, model_text: str) -> Point:
        return make_point(from_toml(model_text, self.model, self.model), self.settings)

    def conflict_with(self, other: "StudyRecord") -> str | None:
        """Why two studies of models with one name cannot share a file."""
        if self.dynamics_key != other.dynamics_key:
            return f"two different models are called {self.model!r}"
        if self.key == other.key and self.watched_key != other.watched_key:
            return f"one point of {self.model!r} has two different sets of observables, or two coordinates"
        return None


_BESIDE = {"engine": int, "stepper": str}


@dataclass
class TaskRecord:
    outcome: str
    note: str
    progress: float
    effort: int
    patience: float
    events: int
    transient_events: int
    drops: int
    cpu_seconds: float
    recording: Recording
    engine: int = 1
    """The version of the engine that last advanced it."""
    stepper: str = "dense"
    """The name of the stepper that did."""

    def to_json(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _BESIDE}

    def beside_json(self) -> dict[str, Any]:
        """The other fields. They are stored beside it, where a reader of format 1 does not look."""
        return {name: getattr(self, name) for name in _BESIDE}

    @classmethod
    def from_json(cls, about: dict[str, Any], beside: Mapping[str, Any]) -> "TaskRecord":
        return cls(**about, **{name: kind(beside[name]) for name, kind in _BESIDE.items() if name in beside})

    @classmethod
    def lost(cls, part: str, effort: int, recording: Recording) -> "TaskRecord":
        """Stands for a task that was damaged in that part, as one that has not begun."""
        return cls(
            outcome=Outcome.UNFINISHED,
            note=_LOST + part,
            progress=0.0,
            effort=effort,
            patience=0.0,
            events=0,
            transient_events=0,
            drops=0,
            cpu_seconds=0.0,
            recording=recording,
        )

    @property
    def is_lost(self) -> bool:
        return self.note.startswith(_LOST)

    def is_over(self, effort: int, patience: float = 0.0) -> bool:
        if self.outcome == Outcome.DONE:
            return self.effort >= effort
        return self.outcome == Outcome.DIED_OUT or (self.outcome == Outcome.GAVE_UP and self.patience >= patience)


@dataclass
class Contents:
    job: str = ""
    earlier_jobs: list[str] = field(default_factory=list)
    versions: list[dict[str, str]] = field(default_factory=list)
    """One entry for each different set of software that has written to the file."""
    models: dict[str, str] = field(default_factory=dict)
    studies: dict[str, StudyRecord] = field(default_factory=dict)
    tasks: dict[str, dict[int, TaskRecord]] = field(default_factory=dict)
    reruns: dict[TaskKey, TaskRecord] = field(default_factory=dict)
    """Tasks that are being run again to record more. Each replaces the one in `tasks` once it has overtaken it."""

    def latest(self, key: str, seed: int, recording: Recording) -> TaskRecord | None:
        """The task or its rerun, whichever keeps just what `recording` asks for."""
        copies = self.tasks[key].get(seed), self.reruns.get((key, seed))
        return next((task for task in copies if task and task.recording == recording), None)

    def lost_tasks(self) -> list[TaskKey]:
        return [(key, seed) for key, tasks in self.tasks.items() for seed, task in tasks.items() if task.is_lost]

    @property
    def format_version(self) -> int:
        """A study that format 1 cannot hold says so among its details."""
        return max((study.details.get("format_version", 1) for study in self.studies.values()), default=1)


def first_conflict(studies: list[StudyRecord]) -> str | None:
    seen: dict[str | tuple[str], StudyRecord] = {}
    for study in studies:
        for other in (seen.setdefault(study.key, study), seen.setdefault((study.model,), study)):
            if conflict := study.conflict_with(other):
                return conflict
    return None
