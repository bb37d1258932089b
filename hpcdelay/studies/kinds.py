"""The table of the kinds of study, and a file's rows by way of it."""

from collections import defaultdict
from collections.abc import Collection, Mapping

from hpcdelay.common.errors import InputError
from hpcdelay.common.tables import Row, parameter_columns, unclashed
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Contents, StudyRecord
from hpcdelay.studies.first_passage.kind import FirstPassage
from hpcdelay.studies.protocol import Kind, Options
from hpcdelay.studies.stationary.kind import Stationary
from hpcdelay.studies.switching.kind import Switching
from hpcdelay.studies.time_course.kind import TimeCourse

_TABLE: list[Kind] = [
    Switching(),
    TimeCourse(),
    FirstPassage(),
    Stationary(),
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


def leading_columns(
    model: str, settings: Mapping[str, float], kind: Kind, following: Collection[str], is_mixed: bool
) -> Row:
    """What names a study in `status` and a dry run, as in `rows_of`. Among several kinds, it says which is its own."""
    named = {"study": kind.name} if is_mixed else {}
    return {"model": model, **parameter_columns(settings, (*kind.columns, *following, *named)), **named}


def rows_of(archive: Archive, options: Options) -> list[Row]:
    """One for each study, in the order of the file. In a file of several kinds, each says which is its own."""
    rows: dict[str, Row] = {}
    by_kind = keys_by_kind(archive.contents)
    for kind, keys in by_kind.items():
        for key, row in zip(keys, kind.rows(archive, keys, options), strict=True):
            rows[key] = row if len(by_kind) == 1 else _with_study(row, archive.contents.studies[key], kind)
    return [rows[key] for key in archive.contents.studies]


def _with_study(row: Row, study: StudyRecord, kind: Kind) -> Row:
    """The column `study` follows the model and the parameters."""
    if row.get("study") == kind.name:
        return row
    items, parameters = (
        list(zip(unclashed(row, ["study"], "parameter"), row.values(), strict=True)),
        len(study.settings),
    )
    return dict([*items[: 1 + parameters], ("study", kind.name), *items[1 + parameters :]])
