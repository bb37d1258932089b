"""Fits a job to what its output already holds, so that only what is missing is computed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from hpcdelay.batch.job import Job
from hpcdelay.batch.plan import Plan
from hpcdelay.common.errors import InputError
from hpcdelay.store.contents import Contents, TaskRecord, first_conflict


def adopt(job: Job, contents: Contents, output: Path) -> dict[str, Plan]:
    """Enter the job in `contents`, before the earlier studies. Returns its plans, amended to suit them."""
    records = {key: plan.record() for key, plan in job.plans.items()}
    earlier = {key: study for key, study in contents.studies.items() if contents.tasks[key]}
    if conflict := first_conflict([*earlier.values(), *records.values()]):
        raise InputError(
            f"{output}: the job does not match the results already in this file: {conflict}. If the model has "
            "changed, choose another output, or give the sweep a new 'name'"
        )
    plans = {}
    for key, plan in job.plans.items():
        record = records[key]
        if old := earlier.pop(key, None):
            record.recording = plan.study.kind.joined_recording(old.recording, plan.recording)
            if plan.precision:
                record.effort = max(plan.effort, min(old.effort, plan.max_effort))
        plans[key] = replace(plan, recording=record.recording)
        contents.models[record.model_key] = plan.model_text
    for key, study in earlier.items():
        study.seeds = sorted(contents.tasks[key])  # what it never began is no longer asked for
    contents.studies = records | earlier
    contents.tasks = {key: contents.tasks.get(key, {}) for key in contents.studies}
    if contents.job != job.text:
        contents.earlier_jobs = [text for text in [*contents.earlier_jobs, contents.job] if text not in ("", job.text)]
        contents.job = job.text
    return plans


def can_continue(plan: Plan, task: TaskRecord) -> bool:
    """A task that kept less than is now asked for must start again. It takes the same course."""
    return task.recording == plan.recording


def seeds_left(plan: Plan, contents: Contents) -> Iterator[int]:
    effort, tasks = contents.studies[plan.study.key].effort, contents.tasks[plan.study.key]
    for seed in plan.seeds:
        task = tasks.get(seed)
        if not (task and can_continue(plan, task) and task.is_over(effort, plan.patience)):
            yield seed
