"""Rows to standard output, as a table, CSV or JSON; remarks to standard error."""

import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.common.phrases import readable
from hpcdelay.common.tables import Row, all_columns, csv_text


def remark(message: str) -> None:
    print(f"hpcdelay: {message}", file=sys.stderr)


def print_rows(rows: Sequence[Row], form: str) -> None:
    if form == "csv":
        sys.stdout.write(csv_text(rows))
    elif form == "json":
        lines = [json.dumps({key: _finite(value) for key, value in row.items()}) for row in rows]
        print("[\n" + ",\n".join(lines) + "\n]")
    else:
        _print_table(rows)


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
