"""What a results file says about its job, its points and its tasks. docs/results-file.md has the layout."""

from dataclasses import asdict, dataclass, field
from typing import Any

from hpcdelay.model.definition import digest
from hpcdelay.model.expression import text
from hpcdelay.model.loading import from_toml
from hpcdelay.model.point import Point, make_point, model_fingerprint
from hpcdelay.studies.task import Outcome, Recording, Study

FORMAT = "hpcdelay results"
FORMAT_VERSION = 1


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
    method: str
    splitting: dict[str, Any] | None
    seeds: list[int] = field(default_factory=list)
    effort: int = 0
    """What is asked of each seed: transitions, or passes. A precision raises it as the run goes."""
    precision: float | None = None
    recording: Recording = field(default_factory=Recording)

    @classmethod
    def of(cls, study: Study, model_text: str) -> "StudyRecord":
        point, model = study.point, study.point.model
        return cls(
            key=study.key,
            model=model.name,
            model_key=digest(model_text)[:16],
            dynamics_key=digest(model_fingerprint(model), list(model.species), model.variables)[:16],
            watched_key=study.watched_key,
            undelayed_key=point.undelayed_fingerprint[:16],
            settings=dict(point.settings),
            parameters=dict(point.values),
            regions={name: text(point.resolve(region)) for name, region in model.regions.items()},
            observables=list(model.observables),
            species=list(model.species),
            time_unit=model.time_unit,
            memory=point.memory,
            method=study.method,
            splitting=asdict(study.splitting) if study.splitting else None,
        )

    def point(self, model_text: str) -> Point:
        return make_point(from_toml(model_text, self.model, self.model), self.settings)

    def conflict_with(self, other: "StudyRecord") -> str | None:
        """Why two studies of models with one name cannot share a file."""
        if self.dynamics_key != other.dynamics_key:
            return f"two different models are called {self.model!r}"
        if self.key == other.key and self.watched_key != other.watched_key:
            return f"one point of {self.model!r} has two different sets of observables, or two coordinates"
        return None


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


def to_json(record: StudyRecord | TaskRecord) -> dict[str, Any]:
    return vars(record) | {"recording": vars(record.recording)}


def from_json(about: dict[str, Any]) -> dict[str, Any]:
    return about | {"recording": Recording(**about["recording"])}


def first_conflict(studies: list[StudyRecord]) -> str | None:
    seen: dict[str | tuple[str], StudyRecord] = {}
    for study in studies:
        for other in (seen.setdefault(study.key, study), seen.setdefault((study.model,), study)):
            if conflict := study.conflict_with(other):
                return conflict
    return None
