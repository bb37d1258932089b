"""The report's sections on time courses."""

from collections.abc import Iterator, Sequence

import numpy as np

from hpcdelay.common.figures import Figure, colour, edges_for, legend, plain
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import Family, Member
from hpcdelay.studies.protocol import Kind, Section, Table
from hpcdelay.studies.sweep_figures import LINE_STYLES, families_in, finding, sweep_figure
from hpcdelay.studies.time_course.course import Course

_MAX_PANELS = 6
_DRAWN_RUNS = 3
_MAX_DRAWN_TIMES = 1000


def sections_of(kind: Kind, archive: Archive, keys: Sequence[str]) -> list[Section]:
    sections = []
    for family in families_in(kind, archive, keys, "runs"):
        rows, observables = [entry.row for entry in family.entries], family.entries[0].study.observables
        sections.append(
            Section(
                title=f"Time course of {family.title}",
                model=family.model,
                rows=rows,
                findings=[
                    text for name in observables for text in finding(family, f"The last mean of {name}", f"{name}_mean")
                ],
                tables=[Table("At the last time", view) for view in kind.views(rows)],
                figures=_figures(archive, family),
            )
        )
    return sections


def _figures(archive: Archive, family: Family[Member]) -> Iterator[Figure]:
    courses = {family.label(entry): Course(archive, entry.study.key) for entry in family.examples}
    if not courses:
        return
    first = next(iter(courses.values()))
    shown = list(dict.fromkeys([*first.study.observables, *first.columns]))[:_MAX_PANELS]
    yield _course_figure(courses, shown, family.time_unit)
    labels = {f"{name}_mean": f"last mean of {name}" for name in shown}
    yield from sweep_figure(family, "The means at the last time.", labels)
    tallied = {label: course for label, course in courses.items() if course.study.details["has_distribution"]}
    if tallied and first.study.observables:
        yield _distribution_figure(tallied, first.study.observables, family.time_unit)


def _course_figure(courses: dict[str, Course], shown: list[str], time_unit: str) -> Figure:
    figure = Figure("course", "The mean, with one deviation of the runs on each side. Thin lines are runs, if kept.")
    columns = 1 + (len(shown) > 3)
    panels = figure.panels(-(-len(shown) // columns), columns, width=7.5 / columns, height=1.5 + 1.5 / len(shown))
    for i, (label, course) in enumerate(courses.items()):
        table, runs = course.course(), course.kept_runs()[2][:_DRAWN_RUNS]
        figure.keep(table, point=label)
        for axes, name in zip(panels.flat, shown, strict=False):
            mean, sd = table[f"{name}_mean"], table[f"{name}_sd"]
            axes.plot(course.times, mean, LINE_STYLES[i], color=colour(i), label=plain(label) or None)
            axes.fill_between(course.times, mean - sd, mean + sd, color=colour(i), alpha=0.15, linewidth=0)
            for run in runs[:, :, course.columns.index(name)]:
                axes.step(course.times, run, where="post", color=colour(i), linewidth=0.4, alpha=0.6)
            axes.set(xlabel=plain(f"time ({time_unit})"), ylabel=plain(name))
    for axes in panels.flat[len(shown) :]:
        axes.remove()
    legend(panels[0, 0], ncols=2)
    return figure


def _distribution_figure(courses: dict[str, Course], observables: list[str], time_unit: str) -> Figure:
    figure = Figure("distribution", "The share of the runs at each value, at each time.")
    panels = figure.panels(len(observables), len(courses), sharex=True, sharey="row")
    for column, (label, course) in zip(panels.T, courses.items(), strict=True):
        table, drawn = course.distribution(), course.times[:: -(-len(course.times) // _MAX_DRAWN_TIMES)]
        figure.keep(table, point=label)
        column[0].set_title(plain(label))
        for axes, name in zip(column, observables, strict=False):
            own = (table["observable"] == name) & np.isin(table["time"], drawn)
            edges = np.append(drawn, 2 * drawn[-1] - drawn[-2]) - drawn[1] / 2, edges_for(table["value"][own])
            shares = np.histogram2d(table["time"][own], table["value"][own], edges, weights=table["probability"][own])[
                0
            ]
            # The start is usually one value, which would take the whole scale.
            top = np.quantile(shares.max(axis=1), 0.9) or 1.0
            mesh = axes.pcolormesh(*edges, np.ma.masked_equal(shares.T, 0), vmin=0, vmax=top, rasterized=True)
            axes.set(xlabel=plain(f"time ({time_unit})"), ylabel=plain(name))
            figure.canvas.colorbar(mesh, ax=axes, label="share of runs", extend="max")
    return figure
