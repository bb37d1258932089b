"""What kinds of study share in their sections of the report."""

from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from hpcdelay.common.figures import MARKERS, Figure, colour, legend, plain
from hpcdelay.common.phrases import estimate_text
from hpcdelay.common.tables import Row
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import Family, Member, families_of
from hpcdelay.studies.protocol import Kind

LINE_STYLES = ("-", "--", "-.", ":")
_MAX_PANELS = 6


def families_in(kind: Kind, archive: Archive, keys: Sequence[str], is_drawn: str) -> list[Family[Member]]:
    """A study has figures if the column `is_drawn` of its row is neither 0 nor None."""
    studies = [archive.contents.studies[key] for key in keys]
    return families_of(
        Member(study, row, has_figures=bool(row[is_drawn]), variant=kind.question_text(study))
        for study, row in zip(studies, kind.rows(archive, keys, {}), strict=True)
    )


def figure_text(row: Row, name: str) -> str:
    return estimate_text(row[name], row[f"{name}_se"])


def finding(family: Family[Member], subject: str, name: str) -> list[str]:
    """A sentence on one column, at the points that are shown in detail; none if it is not known at any."""
    known = [entry for entry in family.examples if entry.row.get(name) is not None]
    parts = [figure_text(e.row, name) + (f" at {family.label(e)}" if family.label(e) else "") for e in known]
    return [f"{subject} is {'; '.join(parts)}."] if known else []


def sweep_figure(family: Family[Member], caption: str, labels: Mapping[str, str]) -> Iterator[Figure]:
    """A panel for each column in `labels`, against the first varied parameter."""
    shown = [name for name in labels if any(e.row.get(name) is not None for e in family.entries)][:_MAX_PANELS]
    if not (family.varied and shown):
        return
    figure, columns = Figure("sweep", f"{caption} Bars are one standard error."), 2 if len(shown) == 4 else 3
    panels = figure.panels(-(-len(shown) // columns), min(columns, len(shown))).ravel()
    for axes, name in zip(panels, shown, strict=False):
        for i, (label, entries) in enumerate(family.series().items()):
            along = np.array([entry.study.settings[family.varied[0]] for entry in entries])
            values, errors = (np.array([e.row.get(key) for e in entries], float) for key in (name, f"{name}_se"))
            axes.errorbar(along, values, errors, color=colour(i), marker=MARKERS[i % len(MARKERS)], label=plain(label))
            figure.keep({family.varied[0]: along} | {"value": values, "value_se": errors}, figure=name, series=label)
        axes.set(xlabel=plain(family.axis_label), ylabel=plain(labels[name]))
    for axes in panels[len(shown) :]:
        axes.remove()
    legend(panels[0])
    yield figure
