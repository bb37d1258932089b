"""The report's sections on switching."""

from collections.abc import Iterator, Sequence

from hpcdelay.common.figures import Figure
from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import families_of
from hpcdelay.studies.protocol import Section, Table
from hpcdelay.studies.switching.entries import Entry, Family, entries_of
from hpcdelay.studies.switching.figures import distributions, paths, sweeps, trajectories
from hpcdelay.studies.switching.rows import columns_of
from hpcdelay.studies.switching.splitting.figures import interfaces_figure
from hpcdelay.theory.columns import ROW_COLUMNS

_ALONG_A_PARAMETER = (sweeps.residence_figure, sweeps.attempts_figure, sweeps.eigenvalue_figure, sweeps.delay_figure)
_AT_EXAMPLES = (
    trajectories.trace_figure,
    distributions.stationary_figure,
    distributions.waiting_figure,
    distributions.lengths_figure,
    interfaces_figure,
    paths.phase_figure,
    paths.density_figures,
    paths.width_figure,
)


def sections_of(archive: Archive, keys: Sequence[str], min_stay: float | None) -> list[Section]:
    return list(map(_section, families_of(entries_of(archive, keys, min_stay))))


def _section(family: Family) -> Section:
    rows, lasting = [entry.row for entry in family.entries], list(map(_lasting_row, family.entries))
    return Section(
        title=family.title,
        model=family.model,
        rows=rows,
        tables=[
            Table("Residence times", columns_of(rows, "residence")),
            Table("Attempts and occupancies", columns_of(rows, "attempts")),
            Table("The time between lasting switches", lasting),
        ],
        figures=_figures(family),
        files={"lasting": lasting},
    )


def _figures(family: Family) -> Iterator[Figure]:
    for draw in (*(_ALONG_A_PARAMETER if family.varied else ()), *_AT_EXAMPLES):
        yield from draw(family)


def _lasting_row(entry: Entry) -> Row:
    own: Row = {
        "method": entry.method,
        "min_stay": entry.min_stay,
        "switches": entry.lasting.transitions,
    }
    for side in ("", "_H", "_L"):
        estimate = entry.lasting.figures[f"residence{side}"]
        own[f"lasting{side}"], own[f"lasting{side}_se"] = estimate if estimate.is_known else (None, None)
    settings = parameter_columns(entry.study.settings, (*ROW_COLUMNS, *own))
    return {"model": entry.study.model, **settings, **own, "warnings": entry.lasting.warnings}
