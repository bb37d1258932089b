"""What a job asks of one study."""

import math
from dataclasses import dataclass, replace

from hpcdelay.model.definition import digest
from hpcdelay.model.expression import text
from hpcdelay.model.point import model_fingerprint
from hpcdelay.store.contents import Recording, StudyRecord
from hpcdelay.studies.protocol import Study, Task


@dataclass(frozen=True, kw_only=True)
class Plan:
    study: Study
    model_text: str
    seeds: tuple[int, ...]
    effort: int
    least_effort: int
    max_effort: int
    precision: float | None
    patience: float
    recording: Recording

    def task(self, seed: int, effort: int) -> Task:
        return Task(self.study, seed, effort, self.patience, self.recording)

    def scaled(self, factor: float) -> "Plan":
        """Less work drops seeds first, since short replicas mix badly. The full job extends the result."""
        seeds = self.seeds[: math.ceil(factor * len(self.seeds))]
        effort = math.ceil(self.effort * factor * len(self.seeds) / len(seeds))
        effort = max(effort, min(self.effort, self.least_effort))
        precision = self.precision and self.precision / math.sqrt(factor)
        most = self.max_effort // self.effort * effort
        return replace(self, seeds=seeds, effort=effort, precision=precision, max_effort=most)

    def joined(self, later: "Plan") -> "Plan":
        """Two sweeps ask for one study: it gets all that either wants."""
        point = self.study.point
        return replace(
            self,
            study=replace(self.study, point=replace(point, settings=point.settings | later.study.point.settings)),
            seeds=tuple(sorted({*self.seeds, *later.seeds})),
            effort=max(self.effort, later.effort),
            max_effort=max(self.max_effort, later.max_effort),
            precision=min(filter(None, (self.precision, later.precision)), default=None),
            patience=max(self.patience, later.patience),
            recording=self.study.kind.joined_recording(self.recording, later.recording),
        )

    def record(self) -> StudyRecord:
        study, point, model = self.study, self.study.point, self.study.point.model
        return StudyRecord(
            key=study.key,
            model=model.name,
            model_key=digest(self.model_text)[:16],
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
            seeds=list(self.seeds),
            effort=self.effort,
            precision=self.precision,
            recording=self.recording,
            details=study.kind.details(study),
        )
