"""Joins results files. A task is the same in any file that has it, so only its furthest copy is kept."""

import contextlib
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from hpcdelay.common.errors import DamageWarning, InputError
from hpcdelay.store.archive import Archive, TaskKey
from hpcdelay.store.contents import Contents, Outcome, TaskRecord, first_conflict
from hpcdelay.store.damage import damage_in
from hpcdelay.store.journal import journal_path
from hpcdelay.store.publishing import publish
from hpcdelay.store.writer import locked, open_existing, set_aside, writing
from hpcdelay.studies.kinds import kind_of


def merge(sources: Sequence[Path], output: Path) -> tuple[int, int]:
    """Add `sources` to whatever `output` holds. Returns the tasks in it, and the copies left out."""
    with contextlib.ExitStack() as stack:
        archives = [stack.enter_context(contextlib.closing(Archive(path))) for path in sources]
        open_existing(output).close()
        target = output.resolve()
        lock = stack.enter_context(locked(target))
        archives.insert(0, stack.enter_context(contextlib.closing(open_existing(output))))
        merged = Contents()
        holders: dict[TaskKey, Archive] = {}
        for archive in archives:
            archive.check()
            if conflict := first_conflict([*merged.studies.values(), *archive.contents.studies.values()]):
                raise InputError(f"{archive.path}: it cannot be merged with the others: {conflict}")
            _add(merged, archive, holders)
        for archive in archives:
            for remark in damage_in(archive):
                warnings.warn(f"{archive.path}: {remark}", DamageWarning, stacklevel=2)
        if archives[0].lost_studies or (archives[0].has_lost_tasks and merged.lost_tasks()):
            warnings.warn(f"the damaged file is kept as {set_aside(target)}", DamageWarning, stacklevel=2)
        with writing(output):
            publish(target, merged, holders.__getitem__, lock)
            lock.confirm()
            journal_path(target).unlink(missing_ok=True)
        copies = sum(len(tasks) for archive in archives for tasks in archive.contents.tasks.values())
        return len(holders), copies - len(holders)


def _advance(task: TaskRecord) -> tuple[object, ...]:
    return task.events, task.outcome != Outcome.UNFINISHED, task.effort, tuple(task.recording.values())


def _add(merged: Contents, archive: Archive, holders: dict[TaskKey, Archive]) -> None:
    contents = archive.contents
    merged.job = merged.job or contents.job
    jobs = dict.fromkeys([*merged.earlier_jobs, *contents.earlier_jobs, contents.job])
    merged.earlier_jobs = [job for job in jobs if job and job != merged.job]
    merged.versions += [versions for versions in contents.versions if versions not in merged.versions]
    merged.models |= contents.models
    for key, study in contents.studies.items():
        kept = merged.studies.get(key, study)
        merged.studies[key] = replace(
            kept,
            settings=kept.settings | study.settings,
            seeds=sorted({*kept.seeds, *study.seeds}),
            effort=min(kept.effort, study.effort),
            recording=kind_of(study).joined_recording(study.recording, kept.recording),
        )
        tasks = merged.tasks.setdefault(key, {})
        for seed, task in contents.tasks[key].items():
            if seed not in tasks or _advance(task) > _advance(tasks[seed]):
                tasks[seed], holders[key, seed] = task, archive
