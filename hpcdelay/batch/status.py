"""How far the job in a results file has come, whether or not a run is writing it."""

import contextlib
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from hpcdelay.batch.forecast import Advance, Forecast, forecasts, total
from hpcdelay.common.errors import DamageWarning
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Outcome
from hpcdelay.store.damage import damage_with_advice
from hpcdelay.store.lock import holder
from hpcdelay.studies.kinds import keys_by_kind, kind_of, leading_columns

_COLUMNS = ("model", "tasks", "done", "running", "left", "given_up", "drops", "cpu_seconds", "cpu_seconds_left")


class Status(NamedTuple):
    rows: list[dict[str, Any]]
    whole: Forecast
    running: int
    run: dict[str, Any] | None
    """The host, process and ranks of the run that holds the lock."""


def status_of(path: Path) -> Status:
    with contextlib.closing(Archive(path)) as archive:
        contents, run = archive.contents, holder(path)
        if run is None:  # a run has checked the file as it began
            archive.check()
        superseded = {key for key, study in contents.studies.items() if kind_of(study).is_superseded(study)}
        for remark in damage_with_advice(archive, superseded):
            warnings.warn(f"{path}: {remark}", DamageWarning, stacklevel=2)
    running = {}
    for key, seed, *advance in (run or {}).get("running", []):
        if study := contents.studies.get(key):
            task = contents.latest(key, seed, study.recording)
            if not (task and task.is_over(study.effort)):
                running[key, seed] = Advance(*advance)
    by_study, busy = forecasts(contents, contents.studies, running), Counter(key for key, _ in running)
    rows, is_mixed = [], len(keys_by_kind(contents)) > 1
    for key, forecast in by_study.items():
        study = contents.studies[key]
        if key in superseded:  # no job can finish it
            forecast.tasks, forecast.cpu_seconds_left = forecast.done, 0.0
        left = forecast.tasks - forecast.done - busy[key]
        given_up = sum(task.outcome in (Outcome.GAVE_UP, Outcome.DIED_OUT) for task in contents.tasks[key].values())
        counts = (
            forecast.tasks,
            forecast.done,
            busy[key],
            left,
            given_up,
            sum(task.drops for task in contents.tasks[key].values()),
        )
        figures = zip(_COLUMNS[1:], (*counts, forecast.cpu_seconds, forecast.cpu_seconds_left), strict=True)
        rows.append(leading_columns(study.model, study.settings, kind_of(study), _COLUMNS, is_mixed) | dict(figures))
    return Status(rows, total(by_study.values()), len(running), run)
