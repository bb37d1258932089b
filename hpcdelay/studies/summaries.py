"""What kinds of study share in turning stored tables into rows."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Estimate
from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.contents import StudyRecord

FEW_RUNS = 30
"""Errors from fewer are themselves uncertain."""

ENOUGH_RUNS = 200
"""To judge a precision."""


def row_of(
    study: StudyRecord,
    reserved: Collection[str],
    facts: Row,
    figures: Mapping[str, Estimate],
    warnings: Sequence[str],
) -> Row:
    """`facts` have no errors. A figure that is not known is None."""
    own: Row = {"study": study.details["study"], **facts}
    for name, estimate in figures.items():
        own[name], own[f"{name}_se"] = (float(x) if math.isfinite(x) else None for x in estimate)
        own[f"{name}_se"] = None if own[name] is None else own[f"{name}_se"]
    settings = parameter_columns(study.settings, (*reserved, *own))
    return {"model": study.model, **settings, **own, "warnings": list(warnings)}


def views_by_model(rows: Sequence[Row], dropped: Collection[str] = ()) -> list[list[Row]]:
    """For people: each model has its own columns, and so its own table."""
    views: dict[str, list[Row]] = {}
    for row in rows:
        shown = {key: value for key, value in row.items() if key not in ("study", *dropped)}
        views.setdefault(row["model"], []).append(shown)
    return list(views.values())


def relative_error_of_mean(mean: Estimate, sd: float, is_count: bool) -> float:
    """A formula may have a mean of 0, so its error is set against its deviation where that is larger."""
    scale = abs(mean.value) if is_count else max(abs(mean.value), sd)
    return mean.error / scale if mean.is_known and scale else 0.0


def share_error(share: NDArray[np.float64], runs: int) -> NDArray[np.float64]:
    return np.sqrt(share * (1 - share) / (runs - 1)) if runs > 1 else share * np.nan


def in_blocks(pieces: Iterable[NDArray[Any]], rows: int) -> Iterator[NDArray[Any]]:
    """A log in blocks of so many rows, the last perhaps fewer, however it was cut when it was stored."""
    held: list[NDArray[Any]] = []
    count = 0
    for piece in pieces:
        held.append(piece)
        count += len(piece)
        if count >= rows:
            joined, whole = np.concatenate(held), count - count % rows
            yield from (joined[start : start + rows] for start in range(0, whole, rows))
            held, count = [joined[whole:]], count - whole
    if count:
        yield np.concatenate(held)
