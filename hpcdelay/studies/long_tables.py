"""One long table for a whole file: each study's rows, after the model and the job's parameters."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.common.tables import Arrays, Row, all_columns, parameter_columns, unclashed
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import keys_by_kind, kind_of

_LABELS = ("model", "study", "question")


class Part(NamedTuple):
    """Of one study."""

    key: str
    labels: Row
    columns: Arrays

    @property
    def rows(self) -> int:
        return len(next(iter(self.columns.values())))


class LongTable(NamedTuple):
    parts: list[Part]
    omissions: list[str]
    """Why some studies lack it."""

    def joined(self) -> Arrays:
        """Where a study lacks a column, it has NaN or the empty text."""
        tables = [{name: np.full(p.rows, value) for name, value in p.labels.items()} | p.columns for p in self.parts]
        joined = {}
        for name in all_columns(tables):
            is_text = any(table[name].dtype.kind == "U" for table in tables if name in table)
            blanks = (np.full(part.rows, "" if is_text else np.nan) for part in self.parts)
            joined[name] = np.concatenate([table.get(name, blank) for table, blank in zip(tables, blanks, strict=True)])
        return joined


def long_table(archive: Archive, name: str) -> LongTable:
    """`study` is a column if several kinds have the table, and `question` if a kind has one point more than once."""
    known = dict.fromkeys(table for kind in keys_by_kind(archive.contents) for table in kind.tables)
    if name not in known:
        raise InputError(f"{archive.path}: " + unknown("table", name, known))
    studies, tables, omissions = archive.contents.studies, {}, []
    for key, study in studies.items():
        try:
            if name in kind_of(study).tables:
                tables[key] = kind_of(study).tables[name](archive, key)
        except InputError as error:
            omissions.append(str(error))
    if not tables:
        raise InputError(omissions[0])
    points = Counter((kind_of(studies[k]), studies[k].model, frozenset(studies[k].settings.items())) for k in tables)
    has_kinds, has_twins = len({kind for kind, _, _ in points}) > 1, max(points.values()) > 1
    taken = {*_LABELS, *(column for table in tables.values() for column in table)}
    parts = []
    for key, table in tables.items():
        study, kind = studies[key], kind_of(studies[key])
        labels = {"model": study.model, **parameter_columns(study.settings, taken)}
        labels |= {"study": kind.name} if has_kinds else {}
        labels |= {"question": kind.question_text(study)} if has_twins else {}
        parts.append(Part(key, labels, dict(zip(unclashed(table, labels, "species"), table.values(), strict=True))))
    return LongTable(parts, omissions)
