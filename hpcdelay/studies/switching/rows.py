"""One flat row for each study, as `analyze` prints them."""

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence

from hpcdelay.common.errors import InputError
from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import StudyRecord
from hpcdelay.studies.switching.comparing import quotient
from hpcdelay.studies.switching.estimates import summarise
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.summary import Summary
from hpcdelay.theory.columns import FAILURES, FIGURES, OCCUPANCIES, RESIDENCES, ROW_COLUMNS


def summaries_of(archive: Archive, keys: Sequence[str], min_stay: float = 0.0) -> dict[str, Summary]:
    """By study, with R(tau) / R(0) among the figures wherever the file has the point with no delay."""
    if not 0 <= min_stay < math.inf:
        raise InputError(f"min_stay = {min_stay}: it must be a finite time, 0 or more")
    studies = {key: archive.contents.studies[key] for key in keys}
    summaries = {key: summarise(Observations(archive, key), min_stay or None) for key in studies}
    undelayed = defaultdict(list)
    for study in studies.values():
        if not study.memory:
            undelayed[study.undelayed_key].append(study)
    for key, study in studies.items():
        if candidates := undelayed[study.undelayed_key] if study.memory else [study]:
            base = min(candidates, key=lambda other: _distance(study, other))
            own, reference = (summaries[k].figures["residence"] for k in (key, base.key))
            ratio = quotient(own, reference)
            # A point's ratio to itself has no error.
            summaries[key].figures["ratio"] = Estimate(1.0, 0.0) if base is study and ratio.is_known else ratio
    return summaries


def _distance(study: StudyRecord, other: StudyRecord) -> tuple[int, bool]:
    differences = sum(other.parameters.get(name) != value for name, value in study.parameters.items())
    return differences, study.details["method"] != other.details["method"]


def regions_text(study: StudyRecord) -> str:
    return "; ".join(f"{name}: {condition}" for name, condition in study.regions.items())


def rows_of(archive: Archive, summaries: Mapping[str, Summary]) -> list[Row]:
    names = (*FIGURES, "ratio") if any("ratio" in summary.figures for summary in summaries.values()) else FIGURES
    rows = []
    for key, summary in summaries.items():
        study, method = archive.contents.studies[key], Observations(archive, key).method
        row: Row = {"model": study.model, **parameter_columns(study.settings, ROW_COLUMNS)}
        row |= {"transitions": summary.transitions, "time": summary.time}
        for name in names:
            estimate = summary.figures.get(name, UNKNOWN)
            row[name], row[f"{name}_se"] = estimate if estimate.is_known else (None, None)
        rows.append(row | {"method": method, "regions": regions_text(study), "warnings": summary.warnings})
    return rows


def columns_of(rows: Sequence[Row], half: str) -> list[Row]:
    """For people, "residence" or "attempts": either fits a page. The method and regions show only where they matter."""
    points = [tuple(itertools.takewhile(lambda item: item[0] != "transitions", row.items())) for row in rows]
    by_method = {(point, row["method"]) for point, row in zip(points, rows, strict=True)}
    other = (
        (*FAILURES, *OCCUPANCIES) if half == "residence" else (*RESIDENCES, "ratio", "transitions", "time", "warnings")
    )
    dropped = {*other, *(f"{name}_se" for name in other)}
    dropped |= {"method"} if all(row["method"] == "direct" for row in rows) else set()
    dropped |= {"regions"} if len(by_method) == len(rows) else set()
    return [{key: value for key, value in row.items() if key not in dropped} for row in rows]
