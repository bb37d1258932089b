"""What the page reads in any kind's rows: the point that each is of, and its warnings."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from typing import NamedTuple

from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import keys_by_kind, rows_of
from hpcdelay.studies.protocol import Kind

_NUMBER = re.compile(r"\b\d[\d.,]*(e[+-]?\d+)?")


class GroupedWarning(NamedTuple):
    text: str
    """That of the first point. The others' may differ in their numbers."""
    points: list[str]


def parameter_names(archive: Archive, kind: Kind, keys: Sequence[str]) -> set[str]:
    """As they are spelt in the kind's rows."""
    return {name for key in keys for name in parameter_columns(archive.contents.studies[key].settings, kind.columns)}


def all_rows(archive: Archive, known: Sequence[Row]) -> list[Row]:
    """Those of `analyze`, in its order. `known` are the sections' rows, which serve if the file has one kind."""
    by_kind = keys_by_kind(archive.contents)
    if len(by_kind) != 1:
        return rows_of(archive, {})
    ((kind, keys),) = by_kind.items()
    names, by_point = parameter_names(archive, kind, keys), defaultdict(list)
    for row in known:
        by_point[row["model"], frozenset((name, row[name]) for name in names if name in row)].append(row)
    rows = []
    for study in archive.contents.studies.values():
        candidates = by_point[study.model, frozenset(parameter_columns(study.settings, kind.columns).items())]
        if not candidates:
            return rows_of(archive, {})
        rows.append(candidates.pop(0))
    return rows


def grouped_warnings(rows: Sequence[Row], parameters: Collection[str]) -> list[GroupedWarning]:
    """Each warning once, with its points, so that a long sweep does not bury the findings."""
    groups: dict[str, GroupedWarning] = {}
    has_one_model = len({row["model"] for row in rows}) == 1
    for row in rows:
        settings = ", ".join(f"{name} = {row[name]}" for name in row if name in parameters)
        point = settings if settings and has_one_model else f"{row['model']} {settings}".strip()
        for text in row["warnings"]:
            groups.setdefault(_NUMBER.sub("", text), GroupedWarning(text, [])).points.append(point)
    return list(groups.values())
