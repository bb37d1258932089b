"""The report's sections on stationary states."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from hpcdelay.common.errors import HpcdelayError
from hpcdelay.common.figures import GREY, Figure, band, colour, heat_maps, legend, plain
from hpcdelay.common.tables import Row, parameter_columns
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import Family, Member
from hpcdelay.studies.protocol import Kind, Section, Table
from hpcdelay.studies.stationary.state import StationaryState
from hpcdelay.studies.stationary.wells import observables_at
from hpcdelay.studies.sweep_figures import LINE_STYLES, families_in, figure_text, finding, sweep_figure
from hpcdelay.theory.stability import FixedPoint, stability

_MOST_SPECIES = 50
_DRAWN_DECADES = 4


def sections_of(kind: Kind, archive: Archive, keys: Sequence[str]) -> list[Section]:
    return [_section(kind, archive, family) for family in families_in(kind, archive, keys, "time")]


def _section(kind: Kind, archive: Archive, family: Family[Member]) -> Section:
    rows, names = [entry.row for entry in family.entries], family.entries[0].study.observables
    tables = [Table("Averages over time", view) for view in kind.views(rows) if "transient" in view[0]]
    findings = [text for name in names for text in finding(family, f"The mean of {name}", f"{name}_mean")]
    rhythmic = [name for name in names if any(row.get(f"{name}_period") for row in rows)]
    periods = {entry: _period_row(archive, entry, rhythmic) for entry in family.entries if rhythmic}
    if rhythmic:
        caption = "Periods and coherence times, beside the leading root of the nearest fixed point, from 'stability'"
        tables.append(Table(caption, list(periods.values())))
        findings[:0] = _period_findings(family, periods, rhythmic[-1])
    return Section(
        title=f"Stationary state of {family.title}",
        model=family.model,
        rows=rows,
        findings=findings,
        tables=tables,
        figures=_figures(archive, family, periods, rhythmic),
        files={"periods": list(periods.values())} if rhythmic else {},
    )


def _nearest_fixed_point(archive: Archive, entry: Member) -> FixedPoint | None:
    point = StationaryState(archive, entry.study.key).point
    means = [entry.row[f"{name}_mean"] for name in entry.study.observables]
    if None in means or len(point.model.species) > _MOST_SPECIES:
        return None
    try:
        fixed_points = stability(point)
        if len(fixed_points) < 2:
            return next(iter(fixed_points), None)
        return min(fixed_points, key=lambda fixed: math.dist(observables_at(point, fixed.counts), means))
    except (HpcdelayError, KeyError):  # it has no deterministic limit, or the observables have no value there
        return None


def _period_row(archive: Archive, entry: Member, names: list[str]) -> Row:
    endings, fixed = ("period", "period_se", "coherence", "coherence_se"), _nearest_fixed_point(archive, entry)
    own = {f"{name}_{ending}": entry.row.get(f"{name}_{ending}") for name in names for ending in endings}
    own["stability_period"] = 2 * math.pi / fixed.frequency if fixed and fixed.frequency else None
    own["growth_rate"] = fixed.growth_rate if fixed else None
    return {"model": entry.study.model, **parameter_columns(entry.study.settings, own), **own}


def _period_findings(family: Family[Member], periods: dict[Member, Row], name: str) -> Iterator[str]:
    for entry in family.examples:
        row, where = periods[entry], f" at {family.label(entry)}" if family.label(entry) else ""
        if row[f"{name}_period"] is None:
            yield f"The spectrum of {name} has no peak{where}."
            continue
        linear = f" (linear stability gives {row['stability_period']:.4g})" if row["stability_period"] else ""
        lasting = f", and keeps its phase for {figure_text(row, f'{name}_coherence')}" * bool(row[f"{name}_coherence"])
        yield f"{name} has a period of {figure_text(row, f'{name}_period')}{where}{linear}{lasting}."


def _figures(
    archive: Archive, family: Family[Member], periods: dict[Member, Row], rhythmic: list[str]
) -> Iterator[Figure]:
    states = {family.label(entry): StationaryState(archive, entry.study.key) for entry in family.examples}
    if not states:
        return
    names = family.entries[0].study.observables
    states = {label: state for label, state in states.items() if state.study.observables == names}
    if not rhythmic:
        yield _distribution_figure(states, names)
    yield _spectrum_figure(states, names, family.time_unit)
    if rhythmic:
        if family.varied:
            yield _period_figure(family, periods, rhythmic)
        yield _distribution_figure(states, names)
    labels = {f"{name}_{moment}": f"{moment} of {name}" for name in names for moment in ("mean", "variance")}
    yield from sweep_figure(family, "Averages over time.", labels)


def _spectrum_figure(states: dict[str, StationaryState], names: list[str], time_unit: str) -> Figure:
    figure = Figure("spectrum", "The autocovariance and the spectrum, with one standard error.")
    panels = figure.panels(len(names), 2, width=3.8, height=2.9 if len(names) == 1 else 2.3)
    for i, (label, state) in enumerate(states.items()):
        for column, table in zip(panels.T, (state.autocovariance(), state.spectrum()), strict=True):
            figure.keep(table, point=label)
            along, *others = table.values()
            for axes, values, errors in zip(column, others[::2], others[1::2], strict=True):
                axes.plot(along, values, LINE_STYLES[i], color=colour(i), label=plain(label) or None)
                axes.fill_between(along, values - errors, values + errors, color=colour(i), alpha=0.2, linewidth=0)
    for (left, right), name in zip(panels, names, strict=True):
        left.set(xlabel=plain(f"lag ({time_unit})"), ylabel=plain(f"autocovariance of {name}"))
        left.axhline(0, color=GREY, linewidth=0.5)
        right.set(xlabel=plain(f"frequency (radians / {time_unit})"), ylabel=plain(f"spectrum of {name}"))
        points = np.concatenate([np.empty((0, 2)), *(line.get_xydata() for line in right.lines)])
        if (points[:, 1] > 0).any():
            top = np.nanmax(points[:, 1])
            shown = points[points[:, 1] > top / 10**_DRAWN_DECADES]
            right.set(yscale="log", ylim=(shown[:, 1].min() / 1.5, 1.5 * top), xlim=(0, shown[:, 0].max() or None))
    legend(panels[0, 1])
    return figure


def _period_figure(family: Family[Member], periods: dict[Member, Row], names: list[str]) -> Figure:
    figure = Figure(
        "period",
        "The period of the spectrum's peak, beside that of the fixed point's leading root (dashed), and the time for "
        "which the phase is kept. Bars are one standard error.",
    )
    (left, right), name = figure.panels(1, 2)[0], names[-1]
    for i, (label, entries) in enumerate(family.series().items()):
        along = np.array([entry.study.settings[family.varied[0]] for entry in entries])
        keys = [key for key in periods[entries[0]] if key.startswith((f"{name}_", "stability_period"))]
        table = {key: np.array([periods[entry][key] for entry in entries], float) for key in keys}
        figure.keep({family.varied[0]: along} | table, series=label)
        for axes, key in ((left, f"{name}_period"), (right, f"{name}_coherence")):
            axes.errorbar(
                along, table[key], table[f"{key}_se"], fmt="o", color=colour(i), label=plain(label or "simulated")
            )
        left.plot(along, table["stability_period"], "--", color=colour(i), label=None if i else "linear stability")
    left.set(xlabel=plain(family.axis_label), ylabel=plain(f"period of {name} ({family.time_unit})"))
    right.set(xlabel=plain(family.axis_label), ylabel=plain(f"coherence time ({family.time_unit})"))
    legend(left)
    return figure


def _distribution_figure(states: dict[str, StationaryState], names: list[str]) -> Figure:
    figure = Figure("distribution", "The stationary distribution: the share of time spent at each value.")
    tables = {label: state.distribution() for label, state in states.items()}
    for label, table in tables.items():
        figure.keep(table, point=label)
    if len(names) == 2:
        panels = figure.panels(1, len(tables), sharex=True, sharey=True)[0]
        heat_maps(panels, list(tables.values()), "share of time")
        for axes, label in zip(panels, tables, strict=True):
            axes.set_title(plain(label))
        return figure
    axes = figure.panels(1, 1)[0, 0]
    for i, (label, table) in enumerate(tables.items()):
        values, share, errors = table.values()
        band(axes, values, share, errors, i, label, linestyle=LINE_STYLES[i], marker="o" if len(values) < 10 else "")
    axes.set(xlabel=plain(names[0]), ylabel="share of time")
    legend(axes)
    return figure
