"""Numbers as people read them, for messages, tables and reports."""

import math
from collections.abc import Mapping, Sequence
from typing import Any


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def duration_text(seconds: float) -> str:
    for unit, size in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size:
            return f"{seconds / size:.{seconds < 10 * size:d}f} {unit}"
    return f"{seconds:.{seconds < 10:d}f} s"


def estimate_text(value: float | None, error: float | None) -> str:
    """A value to the second digit of its error."""
    if value is None or not math.isfinite(value):
        return "-"
    if not error or not math.isfinite(error):
        return f"{value:.7g}"
    exponent = math.floor(math.log10(max(abs(value), error)))
    if not -4 <= exponent < 6:
        return f"({estimate_text(value / 10**exponent, error / 10**exponent)})e{exponent}"
    decimals = min(12, max(0, 1 - math.floor(math.log10(error))))
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def readable(rows: Sequence[Mapping[str, Any]]) -> tuple[list[dict[str, str]], list[str]]:
    """Rows for people: each error beside its value, and warnings as numbered notes, which are returned too."""
    notes: dict[str, int] = {}
    shown = []
    for row in rows:
        cells: dict[str, str] = {}
        for key, value in row.items():
            if key == "warnings":
                numbers = [notes.setdefault(warning, len(notes) + 1) for warning in value]
                cells |= {key: " ".join(f"[{number}]" for number in numbers)} if numbers else {}
            elif not (key.endswith("_se") and key[:-3] in row):
                is_number = value is None or isinstance(value, float)
                cells[key] = estimate_text(value, row.get(f"{key}_se")) if is_number else str(value)
        shown.append(cells)
    return shown, [f"[{number}] {warning}" for warning, number in notes.items()]
