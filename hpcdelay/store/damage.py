"""Says what is damaged in a results file, as far as it has been checked."""

from hpcdelay.common.phrases import counted
from hpcdelay.store.archive import Archive
from hpcdelay.store.lock import holder

_NAMED = 3


def damage_in(archive: Archive, study: str | None = None) -> list[str]:
    """What concerns one study, or any."""
    contents, remarks = archive.contents, list(archive.damage)
    for key in [study] if study else contents.tasks:
        tasks = contents.tasks[key]
        if lost := [f"seed {seed} was {task.note}" for seed, task in sorted(tasks.items()) if task.is_lost]:
            listed = "; ".join(lost[:_NAMED] + ["..."] * (len(lost) > _NAMED))
            where = "" if study else f" of the point {key} ({contents.studies[key].model})"
            sound = counted(len(tasks) - len(lost), "sound one")
            remarks.append(f"{counted(len(lost), 'damaged task')}{where} left out, leaving {sound}: {listed}")
    # While a run goes on, the last entry may be on its way.
    if archive.torn_bytes and archive.path and holder(archive.path) is None:
        remarks.append(f"the journal is torn or damaged in its last {counted(archive.torn_bytes, 'byte')}")
    return remarks


def repair_advice(remarks: list[str]) -> list[str]:
    return [f"{remark}; running the job again repairs the file" for remark in remarks]
