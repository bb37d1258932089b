"""The table of the kinds of study, and a file's rows by way of it."""

from collections import defaultdict

from hpcdelay.common.errors import InputError
from hpcdelay.common.tables import Row
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Contents, StudyRecord
from hpcdelay.studies.protocol import Kind, Options
from hpcdelay.studies.switching.kind import Switching

_TABLE: list[Kind] = [
    Switching(),
]

KINDS = {kind.name: kind for kind in _TABLE}
DEFAULT_KIND = _TABLE[0]


def kind_of(study: StudyRecord) -> Kind:
    name = study.details.get("study", DEFAULT_KIND.name)
    if name not in KINDS:
        raise InputError(f"the file has a study of the kind {name!r}; upgrade hpcdelay to read it")
    return KINDS[name]


def keys_by_kind(contents: Contents) -> dict[Kind, list[str]]:
    keys = defaultdict(list)
    for key, study in contents.studies.items():
        keys[kind_of(study)].append(key)
    return dict(keys)


def rows_of(archive: Archive, options: Options) -> list[Row]:
    """One for each study, in the order of the file."""
    rows: dict[str, Row] = {}
    for kind, keys in keys_by_kind(archive.contents).items():
        rows |= zip(keys, kind.rows(archive, keys, options), strict=True)
    return [rows[key] for key in archive.contents.studies]
