"""Figures made from the sampled paths."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.common.figures import MARKERS, Figure, colour, heat_maps, legend, plain
from hpcdelay.studies.switching import distributions, paths
from hpcdelay.studies.switching.entries import Entry, Family
from hpcdelay.theory.mean_field import MeanField

KINDS = {"failed": False, "successful": True}


def _with_paths(family: Family) -> list[Entry]:
    return [entry for entry in family.examples if entry.observations.by_seed("paths")]


def _formulas(entry: Entry) -> list[str]:
    """Paths hold the species only."""
    known = [name for name in entry.study.observables if "pending" not in name]
    return known or entry.study.species[:2]


def density_figures(family: Family) -> Iterator[Figure]:
    entries = _with_paths(family)
    kinds = {kind: flag for kind, flag in KINDS.items() if any(flag or e.method == "direct" for e in entries)}
    for home in "LH" if entries else "":
        figure = Figure(
            f"paths-from-{home}",
            f"Where attempts out of {home} spend their time, lead-in included. The density is per path: "
            "each path has the same weight, however long it is.",
        )
        formulas, tables = _formulas(entries[0]), {}
        for kind, successful in kinds.items():
            for entry in entries:
                sample = paths.paths_of(entry.observations, successful, home)
                table = tables[kind, entry] = paths.density(entry.observations, sample, formulas)
                figure.keep(table, point=family.label(entry), kind=kind)
        if len(formulas) == 2:
            panels = figure.panels(len(kinds), len(entries), sharex=True, sharey=True).ravel()
            heat_maps(panels, list(tables.values()), "density per path")
            for axes, (kind, entry) in zip(panels, tables, strict=True):
                axes.set_title(plain(", ".join(filter(None, [f"{kind} from {home}", family.label(entry)]))))
        else:
            for axes, kind in zip(figure.panels(1, len(kinds))[0], kinds, strict=True):
                for i, entry in enumerate(entries):
                    axes.plot(
                        *tables[kind, entry].values(),
                        color=colour(i),
                        label=plain(family.label(entry)) or None,
                    )
                axes.set(
                    title=f"{kind} from {home}",
                    xlabel=plain(f"{formulas[0]} (molecules)"),
                    ylabel="density per path",
                )
                legend(axes)
        yield figure


def width_figure(family: Family) -> Iterator[Figure]:
    entries = _with_paths(family)
    if len(entries) < 2 or not family.varied:
        return
    name, *others = _formulas(entries[0])
    formula, along = name, None
    if others:
        formula, along = (f"({name}) {sign} ({others[0]})" for sign in "+-")
        name = f"{name} + {others[0]} at a given {name} − {others[0]}"
    figure = Figure(
        "path-widths",
        f"The width of the paths out of L: the standard deviation of {name} under the density per path, "
        "lead-in included, with one standard error.",
    )
    x, axes = family.varied[0], figure.panels(1, 1, width=5)[0, 0]
    values = np.array([entry.study.settings[x] for entry in entries])
    for i, (kind, successful) in enumerate(KINDS.items()):
        samples = [(e.observations, paths.paths_of(e.observations, successful, "L")) for e in entries]
        width, error = np.array([paths.width(*sample, formula, along) for sample in samples]).T
        axes.errorbar(values, width, error, color=colour(i), marker=MARKERS[i], label=kind)
        figure.keep({x: values, "width": width, "width_se": error}, quantity=name, kind=kind)
    axes.set(xlabel=plain(family.axis_label), ylabel="width (molecules)")
    legend(axes)
    yield figure


def phase_figure(family: Family) -> Iterator[Figure]:
    """For one or two species: why an attempt fails."""
    entries = [
        e
        for e in _with_paths(family)
        if e.study.memory and e.study.observables == e.study.species and e.method == "direct"
    ]
    with contextlib.suppress(InputError):
        for entry in entries[-1:]:
            field = MeanField(entry.point)
            if field.stages and not field.lags and (excursion := _deepest_failure(entry)):
                yield _phase_picture(entry, field, *excursion)


def _deepest_failure(entry: Entry) -> tuple[NDArray[Any], NDArray[Any]] | None:
    """The failed attempt that got furthest while its past was still in the well, with time 0 at that moment."""
    sample, delay = paths.paths_of(entry.observations, successful=False, home="L"), entry.study.memory
    if not len(sample.table):
        return None
    clock = sample.time + sample.owner * (np.ptp(sample.time) + 2 * delay)  # the paths, one after another
    past = np.searchsorted(clock, clock - delay, "right") - 1
    is_usable = (sample.time > 0) & (past >= 0) & (sample.owner[past] == sample.owner)
    if not is_usable.any():
        return None
    distance = np.linalg.norm(sample.counts - np.median(sample.counts[sample.time < 0], axis=0), axis=1)
    now = int(np.argmax(np.where(is_usable, distance - distance[past], -np.inf)))
    own = sample.owner == sample.owner[now]
    return sample.time[own] - sample.time[now], sample.counts[own]


def _flows(field: MeanField, counts: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """The delayed and the immediate part of the drift."""
    pending = np.broadcast_to(field.start[counts.shape[-1] :], (*counts.shape[:-1], len(field.stages)))
    rates = field.rates(np.concatenate([counts, pending], axis=-1))
    return rates @ (field.net - field.now).T, rates @ field.now.T


def _phase_picture(entry: Entry, field: MeanField, times: NDArray[Any], counts: NDArray[Any]) -> Figure:
    delay, species, unit = entry.study.memory, entry.study.species, entry.study.time_unit
    present, past = (counts[np.searchsorted(times, moment, "right") - 1] for moment in (0.0, -delay))
    figure = Figure(
        "phase-space",
        f"A failed attempt out of L, simulated at {entry.observations.label}. What is completed now was started "
        "one delay ago, at the rate that the state had then, near the well. So the net flow pulls the state back "
        "harder than it would with no delay.",
    )
    figure.keep({"time": times, **dict(zip(species, counts.T, strict=True))}, part="excursion")
    density = distributions.stationary(entry.observations)
    figure.keep(density, part="density")
    history, axes = figure.panels(1, 2, width=4.2, height=3.4)[0]
    for i, name in enumerate(species):
        history.step(times, counts[:, i], where="post", color=colour(2 * i), label=plain(name))
    history.plot([-delay] * len(past), past, "s", color=colour(1), markersize=7, label="one delay ago")
    history.plot([0] * len(present), present, "o", color="black", markersize=7, label="now")
    history.set(xlabel=plain(f"time from now ({unit})"), ylabel="molecules")
    legend(history, ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
    (_one_species if len(species) == 1 else _two_species)(axes, field, density, counts, np.array([past, present]))
    legend(axes, loc="upper left" if len(species) == 1 else "upper right")
    delayed, immediate = _flows(field, np.array([past, present]))
    for moment, state, *flows in zip(("one delay ago", "now"), (past, present), delayed, immediate, strict=True):
        for part, values in zip(("state", "delayed flow", "immediate flow"), (state, *flows), strict=True):
            figure.keep(dict(zip(species, values[:, None], strict=True)), part=f"{part}, {moment}")
    return figure


def _one_species(axes: Any, field: MeanField, density: Any, _: NDArray[Any], marked: NDArray[Any]) -> None:
    values, probability = list(density.values())[:2]
    line = np.linspace(0, values[probability > probability.max() / 300].max(), 200)
    (delayed, immediate), (at_marks, _) = np.abs(_flows(field, line[:, None])), np.abs(_flows(field, marked))
    axes.fill_between(
        values,
        probability * 0.5 * delayed.max() / probability.max(),
        color="#cccccc",
        label="stationary density (scaled)",
    )
    axes.plot(line, delayed, color=colour(0), label="delayed reactions")
    axes.plot(line, immediate, "--", color=colour(2), label="immediate reactions")
    axes.plot(marked[0], at_marks[0], "s", color=colour(1), markersize=7, label="rate of what arrives now")
    axes.plot(marked[1], at_marks[1], "o", color="black", markersize=7, label="rate with no delay")
    axes.annotate(
        "",
        (marked[1, 0], at_marks[0, 0]),
        (marked[0, 0], at_marks[0, 0]),
        arrowprops={"arrowstyle": "->", "color": colour(1)},
    )
    axes.set(
        xlabel=plain(f"{field.species[0]} (molecules)"),
        ylabel=plain(f"rate (1 / {field.point.model.time_unit})"),
    )
    axes.set(xlim=(0, line[-1]), ylim=(0, 1.5 * max(delayed.max(), immediate.max())))


def _two_species(axes: Any, field: MeanField, density: Any, counts: NDArray[Any], marked: NDArray[Any]) -> None:
    heat_maps([axes], [density], "share of time")
    axes.collections[0].set_cmap("Greys")
    axes.collections[0].set_alpha(0.6)
    (past, present), (delayed, immediate) = marked, _flows(field, marked)
    axes.plot(*counts.T, color=colour(0), linewidth=0.8)
    axes.plot(*past, "s", color=colour(1), markersize=6)
    axes.plot(*present, "o", color="black", markersize=6)
    drifts = delayed + immediate[1]
    scale = np.linalg.norm(drifts, axis=1).max() / (0.25 * np.ptp(axes.get_xlim())) or 1.0
    for drift, shade, label in zip(
        drifts, (colour(1), colour(2)), ("net flow, with the delay", "net flow, with none"), strict=True
    ):
        axes.quiver(
            *present,
            *drift,
            color=shade,
            angles="xy",
            scale_units="xy",
            scale=scale,
            width=0.012,
            label=label,
            zorder=4,
        )
