"""The report's sections on switching."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpcdelay.common.figures import Figure
from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import families_of
from hpcdelay.studies.protocol import Section, Table
from hpcdelay.studies.switching.entries import Entry, Family, entries_of
from hpcdelay.studies.switching.figures import distributions, paths, sweeps, trajectories
from hpcdelay.studies.switching.findings import findings_of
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


@dataclass(kw_only=True)
class SwitchingSection(Section):
    entries: Sequence[Entry]
    """The comparison with the paper reads them too."""


def sections_of(archive: Archive, keys: Sequence[str], min_stay: float | None) -> list[Section]:
    return list(map(_section, families_of(entries_of(archive, keys, min_stay))))


def _section(family: Family) -> Section:
    entries = sorted(family.entries, key=lambda entry: [entry.study.settings[name] for name in family.varied[::-1]])
    rows = [entry.row for entry in entries]
    return SwitchingSection(
        title=family.title,
        model=family.model,
        entries=family.entries,
        rows=rows,
        findings=findings_of(family),
        tables=[
            Table(
                "Residence times, from the transition into a region to the transition out of it",
                columns_of(rows, "residence"),
            ),
            Table("Attempts and occupancies", columns_of(rows, "attempts")),
            Table(
                "Lasting switches: those that a stay of min_stay follows or, by splitting, those from well to well",
                [_lasting_row(entry) for entry in entries],
            ),
        ],
        figures=_figures(family),
        files={"lasting": [_lasting_row(entry) for entry in family.entries]},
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
