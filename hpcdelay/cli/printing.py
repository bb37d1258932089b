"""Rows to standard output, as a table, CSV or JSON; remarks to standard error."""

import json
import math
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.common.phrases import readable
from hpcdelay.common.tables import Arrays, Row, all_columns, csv_text, rows_from, write_csv

_ROWS_AT_ONCE = 2**14


def remark(message: str) -> None:
    print(f"hpcdelay: {message}", file=sys.stderr)


def print_rows(rows: Sequence[Row], form: str) -> None:
    if form == "csv":
        sys.stdout.write(csv_text(rows))
    elif form == "json":
        _print_json(rows)
    else:
        _print_table(rows)


def print_parts(parts: Sequence[tuple[Row, Arrays]], form: str) -> None:
    """A long table, whose parts are labels and columns. It may be too long to hold as rows."""
    shapes = [labels | dict.fromkeys(columns) for labels, columns in parts]
    if form == "csv":
        write_csv(sys.stdout, all_columns(shapes), _rows_in(parts))
    elif form == "json":
        _print_json(_rows_in(parts))
    else:
        groups = defaultdict(list)
        for part in parts:
            groups[tuple(part[1])].append(part)
        tables = [rows for group in groups.values() if (rows := list(_rows_in(group)))]
        for i, rows in enumerate(tables):
            print(end="\n" if i else "")
            _print_table(rows)
        if not tables:
            remark("the table is empty")


def _rows_in(parts: Sequence[tuple[Row, Arrays]]) -> Iterator[Row]:
    for labels, columns in parts:
        for start in range(0, len(next(iter(columns.values()))), _ROWS_AT_ONCE):
            piece = {name: column[start : start + _ROWS_AT_ONCE] for name, column in columns.items()}
            yield from (labels | row for row in rows_from(piece))


def _print_json(rows: Iterable[Row]) -> None:
    print("[")
    for i, row in enumerate(rows):
        sys.stdout.write(",\n" * bool(i) + json.dumps({key: _finite(value) for key, value in row.items()}))
    print("\n]")


def _finite(value: Any) -> Any:
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _print_table(rows: Sequence[Row]) -> None:
    from tabulate import tabulate

    shown, notes = readable(rows)
    columns = all_columns(shown)
    is_text = [any(isinstance(row.get(column), str) for row in rows) for column in columns]
    cells = [[row.get(column, "") for column in columns] for row in shown]
    table = tabulate(cells, columns, disable_numparse=True, colalign=["left" if left else "right" for left in is_text])
    print("\n".join([table, *([""] if notes else []), *notes]))


def write_new(path: Path, written: str) -> None:
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(written)
    except OSError as error:
        advice = "; it is left as it is, so choose another name" if isinstance(error, FileExistsError) else ""
        raise InputError(f"{path}: {error.strerror}{advice}") from None
