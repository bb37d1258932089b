"""The figures that only the paper's own studies have."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from hpcdelay.common.figures import Figure, band, colour, legend, plain
from hpcdelay.report.paper.diagrams import draw_diagram
from hpcdelay.report.paper.survey import NETWORK_DELAYS, REVERSED_BIAS, Survey
from hpcdelay.studies.switching import distributions
from hpcdelay.studies.switching.entries import Entry
from hpcdelay.studies.switching.figures.sweeps import draw_line, is_drawn
from hpcdelay.theory.reduced import ReducedModel


def figures_of(survey: Survey) -> Iterator[Figure]:
    return (draw(survey) for draw in (_main_figure, _reduced_figure, _lasting_figure))


def _main_figure(survey: Survey) -> Figure:
    figure = Figure(
        "main",
        "Each network, with its delayed steps in orange; its stationary distribution; its mean residence time R; and "
        "the chance that an attempt succeeds. In phage, a dimer on the operator O blocks the births of the other "
        "protein. Hollow points have a warning.",
    )
    lines = {model: line for model in NETWORK_DELAYS if (line := survey.network(model))}
    if not lines:
        return figure
    rows = figure.panels(len(lines), 4, width=2.4, height=2, width_ratios=(0.7, 1.15, 1, 1))
    for (diagram, shares, ratios, chances), (model, line) in zip(rows, lines.items(), strict=True):
        draw_diagram(diagram, model)
        draw_line(figure, ratios, line, "tau", "ratio", 0, model)
        draw_line(figure, chances, line, "tau", "success_H", 1, f"{model}, from H")
        draw_line(figure, chances, line, "tau", "success_L", 2, f"{model}, from L", linestyle=":")
        for axes, label in ((ratios, "R(τ) / R(0)"), (chances, "chance of success")):
            axes.set(xlabel=f"delay τ ({line[0].study.time_unit})", ylabel=label, ylim=(0, None))
        legend(chances)
        _draw_distributions(figure, shares, [entry for entry in line if entry.study.memory in NETWORK_DELAYS[model]])
    return figure


def _draw_distributions(figure: Figure, axes: Any, entries: list[Entry]) -> None:
    """Of the first observable. Splitting samples none."""
    for i, entry in enumerate(entry for entry in entries if entry.method == "direct"):
        study = entry.study
        counts, shares, errors = distributions.stationary(entry.observations, only=0).values()
        band(axes, counts, shares, errors, i, f"τ = {study.memory:g}", linestyle=("-", "--", ":")[i])
        columns = {"tau": np.full(len(counts), study.memory), "value": shares, "value_se": errors, "count": counts}
        figure.keep(columns, figure="distribution", series=f"{study.model}, {study.observables[0]}")
        axes.set(xlabel=plain(f"{study.observables[0]} (molecules)"), ylabel="share of time")
    axes.set_ylim(0, 1.25 * axes.get_ylim()[1])  # room for the legend
    legend(axes, ncols=3, loc="upper center", columnspacing=0.8, handlelength=1.4, handletextpad=0.3, borderaxespad=0)


def _reduced_figure(survey: Survey) -> Figure:
    figure = Figure("reduced", "The three-state model: simulation (points) against the formula (line).")
    sides = {"as published": {}, "bias reversed": REVERSED_BIAS}
    for (above, below), (title, others) in zip(
        figure.panels(2, 2, height=2.3, sharex="col").T, sides.items(), strict=True
    ):
        entries, delays = survey.line("reduced", **others), np.linspace(0, 0.08, 81)
        formulas = [ReducedModel(tau, **others) for tau in delays]
        for axes, quantity, values in [
            (above, "residence", [formula.residence for formula in formulas]),
            (below, "fail_H", [formula.failure_chance for formula in formulas]),
        ]:
            axes.plot(delays, values, color=colour(1), label="formula")
            draw_line(figure, axes, entries, "tau", quantity, 0, "simulation", linestyle="")
            figure.keep({"tau": delays, "value": np.array(values)}, figure=quantity, series=f"formula, {title}")
        above.set(title=title, ylabel="residence time (model time units)")
        below.set(xlabel="delay τ (model time units)", ylabel="chance of failure")
        legend(above)
    return figure


def _lasting_figure(survey: Survey) -> Figure:
    figure = Figure(
        "lasting",
        "Beyond the paper: the time between lasting switches of feedback, with regions at the wells that also read "
        "the pending births. The paper's R levels off because it counts dips; the switch itself goes on stiffening. "
        "The marker shows the method, and is hollow if the point has a warning.",
    )
    entries = [entry for entry in survey.entries if entry.study.model == "lasting" and is_drawn(entry, "residence")]
    by_delay = [e for e in entries if "tau" in e.study.settings and e.study.settings.get("size", 1) == 1]
    by_size = [e for e in entries if "size" in e.study.settings and e.study.memory == 1]
    left, right = figure.panels(1, 2, width=4, height=3.2)[0]
    _draw_across_methods(figure, left, by_delay, "tau")
    _draw_across_methods(figure, right, by_size, "size")
    draw_line(figure, left, survey.line("feedback"), "tau", "residence", 2, "the paper's R", linestyle=":")
    left.set(xlabel="delay τ (protein half-lives)", title="size 1")
    right.set(xlabel="system size", title="τ = 1")
    for axes in (left, right):
        axes.set(yscale="log", ylabel="time between switches (protein half-lives)")
        legend(axes)
    return figure


def _draw_across_methods(figure: Figure, axes: Any, entries: list[Entry], x: str) -> None:
    """One line. Where both methods measured a point, it goes through the better of the two."""
    entries = sorted(entries, key=lambda entry: entry.study.settings[x])
    best: dict[float, float] = {}
    for entry in sorted(entries, key=lambda entry: (entry.summary.is_doubtful, entry.estimate("residence").error)):
        best.setdefault(entry.study.settings[x], entry.estimate("residence").value)
    axes.plot(sorted(best), [best[value] for value in sorted(best)], color=colour(0))
    for i, method in ((1, "direct"), (0, "splitting")):
        own = [entry for entry in entries if entry.method == method]
        draw_line(figure, axes, own, x, "residence", i, method, linestyle="", markersize=5)
