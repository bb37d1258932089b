"""Tables as rows or columns. Users' names are kept apart from ours, and stay text in a spreadsheet."""

import csv
import io
import math
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any, TextIO

from numpy.typing import NDArray

Row = dict[str, Any]
Arrays = dict[str, NDArray[Any]]
"""Named arrays. If they are equally long, they are the columns of a table."""


def unclashed(names: Collection[str], taken: Collection[str], prefix: str) -> list[str]:
    """Each name as it is, or as PREFIX_NAME if a column of ours has it."""
    columns: list[str] = []
    for name in names:
        column = name
        while column in taken or (column != name and (column in names or column in columns)):
            column = f"{prefix}_{column}"
        columns.append(column)
    return columns


def parameter_columns(settings: Mapping[str, float], taken: Collection[str]) -> Row:
    values = [int(value) if value.is_integer() and abs(value) < 2**53 else value for value in settings.values()]
    return dict(zip(unclashed(settings, ("model", "warnings", *taken), "parameter"), values, strict=True))


def rows_from(columns: Arrays) -> list[Row]:
    return [dict(zip(columns, row, strict=True)) for row in zip(*(c.tolist() for c in columns.values()), strict=True)]


def all_columns(rows: Iterable[Row]) -> list[str]:
    """Every key of any row, each placed after the one that it follows there."""
    columns: list[str] = []
    for keys in dict.fromkeys(tuple(row) for row in rows):
        places = {column: place for place, column in enumerate(columns)}
        # For each column, and for the end, the new keys that go before it, last first.
        new: list[list[str]] = [[] for _ in range(len(columns) + 1)]
        following = len(columns)
        for key in reversed(keys):
            if key in places:
                following = min(following, places[key])
            else:
                new[following].append(key)
        columns = [key for place, added in enumerate(new) for key in (*reversed(added), *columns[place : place + 1])]
    return columns


def _cell(value: Any) -> Any:
    if isinstance(value, list):
        value = "; ".join(value)
    if isinstance(value, str) and (value.lstrip().startswith(("=", "+", "-", "@")) or value.startswith(("\t", "\r"))):
        return f"'{value}"  # or a spreadsheet would run it as a formula
    return None if isinstance(value, float) and not math.isfinite(value) else value


def write_csv(file: TextIO, columns: Sequence[str], rows: Iterable[Row]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)


def csv_text(rows: Sequence[Row]) -> str:
    buffer = io.StringIO()
    write_csv(buffer, all_columns(rows), rows)
    return buffer.getvalue()
