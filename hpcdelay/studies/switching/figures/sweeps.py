"""Figures along a family's parameter."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdelay.common.errors import InputError
from hpcdelay.common.figures import GREY, MARKERS, Figure, colour, legend, plain
from hpcdelay.model.point import make_point
from hpcdelay.studies.switching.entries import Entry, Family
from hpcdelay.theory.stability import stability

_MEDIUM_MODEL = 12
_ROUGHEST = 0.5  # relative error


def is_drawn(entry: Entry, quantity: str) -> bool:
    return entry.estimate(quantity).relative_error < _ROUGHEST


def draw_line(
    figure: Figure, axes: Any, entries: list[Entry], x: str, quantity: str, i: int, label: str, **style: Any
) -> None:
    """Error bars are one standard error. A point with a warning is hollow; a very rough one is left out."""
    entries = [entry for entry in entries if is_drawn(entry, quantity)]
    if not entries:
        return
    along = np.array([entry.study.parameters[x] for entry in entries])
    value, error = np.array([entry.estimate(quantity) for entry in entries]).T
    warned = np.array([(e.lasting if quantity == "lasting" else e.summary).is_doubtful for e in entries])
    marker = MARKERS[i % len(MARKERS)]
    axes.errorbar(along, value, error, color=colour(i), marker=marker, label=plain(label) or None, **style)
    axes.plot(along[warned], value[warned], marker, color=colour(i), markerfacecolor="white", markersize=5, zorder=3)
    figure.keep({x: along, "value": value, "value_se": error, "has_warning": warned}, figure=quantity, series=label)


def _scale(axes: Any) -> None:
    """Logarithmic if the values span much; otherwise from 0."""
    values = np.concatenate([[], *(line.get_ydata() for line in axes.lines if line.get_linestyle() != "None")]).astype(
        float
    )
    values = values[values > 0]
    if len(values) and values.max() > 30 * values.min():
        axes.set_yscale("log")
    else:
        axes.set_ylim(bottom=0)


def residence_figure(family: Family) -> Iterator[Figure]:
    figure = Figure(
        "residence",
        "The mean residence time, beside the time between lasting switches (dashed); its ratio to that with no delay; "
        "and the chance that an attempt succeeds. Bars are one standard error. Hollow points have a warning.",
    )
    has_ratio = any(entry.study.memory and entry.estimate("ratio").is_known for entry in family.entries)
    times, *ratios, chances = figure.panels(1, 2 + has_ratio)[0]
    x, series = family.varied[0], family.series()
    for i, (label, entries) in enumerate(series.items()):
        second, is_alone = i + (len(series) == 1), len(series) == 1
        draw_line(figure, times, entries, x, "residence", i, "every transition" if is_alone else label)
        draw_line(figure, times, entries, x, "lasting", second, "lasting switches" * is_alone, linestyle="--")
        draw_line(figure, chances, entries, x, "success_H", i, "from H" if is_alone else label)
        draw_line(figure, chances, entries, x, "success_L", second, "from L" * is_alone, linestyle=":")
        for axes in ratios:
            draw_line(figure, axes, entries, x, "ratio", i, label)
    times.set_ylabel(plain(f"residence time ({family.time_unit})"))
    chances.set_ylabel("chance of success" + (len(series) > 1) * " (dotted: from L)")
    for axes in ratios:
        axes.set_ylabel("R(τ) / R(0)")
    for axes in (times, *ratios, chances):
        axes.set_xlabel(plain(family.axis_label))
        _scale(axes)
        legend(axes)
    yield figure


def attempts_figure(family: Family) -> Iterator[Figure]:
    figure = Figure("mean-attempts", "The mean lengths of failed and of successful attempts, with one standard error.")
    for axes, kind in zip(figure.panels(1, 2)[0], ("failed", "successful"), strict=True):
        for i, (label, entries) in enumerate(family.series().items()):
            draw_line(figure, axes, entries, family.varied[0], kind, i, label)
        axes.set(
            xlabel=plain(family.axis_label),
            ylabel=plain(f"mean length ({family.time_unit})"),
            title=f"{kind} attempts",
        )
        _scale(axes)
        legend(axes)
    yield figure


def eigenvalue_figure(family: Family) -> Iterator[Figure]:
    entries, name = next(iter(family.series().values())), family.varied[0]
    point, along = entries[0].point, [entry.study.settings[name] for entry in entries]
    if not family.varies_delay or len(family.series()) > 1 or len(point.counts) > _MEDIUM_MODEL:
        return
    delays = np.linspace(min(along), max(along), {1: 41, 2: 11}.get(len(point.counts), 3))
    try:
        roots = [stability(make_point(point.model, point.settings | {name: delay})) for delay in delays]
    except InputError:
        return
    figure = Figure(
        "eigenvalues",
        "The real part of the leading root of the characteristic equation, at each fixed point that is stable with the "
        "least delay. Nearer to 0 is less stable.",
    )
    axes = figure.panels(1, 1, width=5)[0, 0]
    for i, k in enumerate(k for k, fixed in enumerate(roots[0]) if fixed.growth_rate < 0):
        if all(len(found) == len(roots[0]) for found in roots):
            rates, frequencies = np.array([found[k][1:] for found in roots]).T
            largest = sorted(roots[0][k].counts.items(), key=lambda item: -item[1])[:2]
            label = ", ".join(f"{species} = {count:.2f}" for species, count in largest)
            axes.plot(delays, rates, ("-", "--", ":")[i % 3], color=colour(i), label=plain(label))
            figure.keep({name: delays, "growth_rate": rates, "frequency": frequencies}, fixed_point=label)
    axes.axhline(0, color=GREY, linewidth=0.6)
    axes.set(xlabel=plain(family.axis_label), ylabel=plain(f"growth rate (1 / {family.time_unit})"))
    legend(axes)
    yield figure


def delay_figure(family: Family) -> Iterator[Figure]:
    """Two means of each series."""
    chosen = [
        (i, entries[k], "-" if k < len(entries) - 2 else "--")
        for i, entries in enumerate(list(family.series().values())[:4])
        for k in sorted({len(entries) // 2, max(0, len(entries) - 2)})
    ]
    laws = [(i, e, line, law) for i, e, line in chosen for law in list(e.point.laws.values())[:1] if law.continuous()]
    if not laws:
        return
    figure = Figure("delay-densities", "The density of the delay at some of the points.")
    axes, times = (
        figure.panels(1, 1, width=5)[0, 0],
        np.linspace(0, 2 * max(law.mean for *_, law in laws), 301)[1:],
    )
    peaks = []
    for i, entry, line, law in laws:
        density = law.continuous().pdf(times)
        axes.plot(times, density, line, color=colour(i), label=plain(family.label(entry)))
        figure.keep({"delay": times, "density": density}, point=family.label(entry))
        peaks.append(density[10:].max())
    axes.set(
        xlabel=plain(f"delay ({family.time_unit})"),
        ylabel="probability density",
        ylim=(0, 1.5 * max(peaks) or 1),
    )
    legend(axes, ncols=2)
    yield figure
