"""One study in a results file, with its tasks."""

from functools import cached_property
from typing import Any

from numpy.typing import NDArray

from hpcdelay.model.expression import number_text
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Outcome, TaskRecord
from hpcdelay.store.damage import damage_with_advice


class StoredStudy:
    def __init__(self, archive: Archive, key: str) -> None:
        self.archive, self.study = archive, archive.contents.studies[key]

    @cached_property
    def tasks(self) -> dict[int, TaskRecord]:
        """By seed, without those that are damaged."""
        self.archive.check(self.study.key)
        tasks = self.archive.contents.tasks[self.study.key]
        return {seed: tasks[seed] for seed in sorted(tasks) if not tasks[seed].is_lost}

    @property
    def label(self) -> str:
        settings = ", ".join(f"{name} = {number_text(value)}" for name, value in self.study.settings.items())
        return self.study.model + (f" ({settings})" if settings else "")

    @cached_property
    def point(self) -> Point:
        return self.study.point(self.archive.contents.models[self.study.model_key])

    def by_seed(self, name: str) -> dict[int, NDArray[Any]]:
        """A table, from each task that has it."""
        tables = {seed: self.archive.table((self.study.key, seed), name) for seed in self.tasks}
        return {seed: table for seed, table in tables.items() if table is not None}

    def task_warnings(self, is_superseded: bool = False) -> list[str]:
        """Every row starts its warnings with these."""
        study, tasks = self.study, self.tasks
        warnings = damage_with_advice(self.archive, [study.key] if is_superseded else [], study.key)
        if left := sum(seed not in tasks or not tasks[seed].is_over(study.effort) for seed in study.seeds):
            warnings.append(f"{left} of {len(study.seeds)} seeds are unfinished, so these figures are provisional")
        for outcome in (Outcome.DIED_OUT, Outcome.GAVE_UP):
            if seeds := [seed for seed, task in tasks.items() if task.outcome == outcome]:
                warnings.append(f"in {len(seeds)} of {len(study.seeds)} seeds: {tasks[seeds[0]].note}")
        return warnings

    def precision_warnings(self, relative_error: float) -> list[str]:
        if not (self.study.precision and self.study.precision < relative_error < float("inf")):
            return []
        return [
            f"the relative error, {relative_error:.2g}, is above the precision asked for, {self.study.precision:g}; "
            "if the run is over, raise 'max_doublings'"
        ]
