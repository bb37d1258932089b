"""Says what is damaged in a results file, as far as it has been checked."""

from collections.abc import Collection

from hpcdelay.common.phrases import counted
from hpcdelay.store.archive import Archive
from hpcdelay.store.lock import holder

_NAMED = 3
_RUN_AGAIN = "running the job again repairs the file"
_NO_JOB = "its method has since been corrected, so no job can repair it; merge in a sound copy if you have one"


def damage_in(archive: Archive, study: str | None = None) -> list[str]:
    """What concerns one study, or any."""
    return [remark for remark, _ in _damage(archive, study)]


def damage_with_advice(archive: Archive, superseded: Collection[str], study: str | None = None) -> list[str]:
    """`superseded` are the keys of the studies that no job can continue."""
    return [f"{remark}; {_NO_JOB if key in superseded else _RUN_AGAIN}" for remark, key in _damage(archive, study)]


def _damage(archive: Archive, study: str | None) -> list[tuple[str, str | None]]:
    """Each remark, and the study whose tasks it says are lost."""
    contents = archive.contents
    remarks: list[tuple[str, str | None]] = [(remark, None) for remark in archive.damage]
    for key in [study] if study else contents.tasks:
        tasks = contents.tasks[key]
        if lost := [f"seed {seed} was {task.note}" for seed, task in sorted(tasks.items()) if task.is_lost]:
            listed = "; ".join(lost[:_NAMED] + ["..."] * (len(lost) > _NAMED))
            where = "" if study else f" of the point {key} ({contents.studies[key].model})"
            sound = counted(len(tasks) - len(lost), "sound one")
            remarks.append((f"{counted(len(lost), 'damaged task')}{where} left out, leaving {sound}: {listed}", key))
    # While a run goes on, the last entry may be on its way.
    if archive.torn_bytes and archive.path and holder(archive.path) is None:
        remarks.append((f"the journal is torn or damaged in its last {counted(archive.torn_bytes, 'byte')}", None))
    return remarks
