"""Figures of counts against time."""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import HpcdelayError
from hpcdelay.common.figures import Figure, colour, legend, plain
from hpcdelay.common.tables import Arrays
from hpcdelay.model.expression import evaluate
from hpcdelay.model.point import Point
from hpcdelay.studies.switching.entries import Family
from hpcdelay.theory.trajectory import deterministic_trajectory

_LONGEST_OVERLAY = 2e4  # delays


def _observed(point: Point, counts: NDArray[np.float64]) -> Arrays:
    """The observables; or the first species, if those read more than the counts."""
    state = dict(zip(point.counts, counts.T, strict=True))
    try:
        formulas = point.model.observables.items()
        return {name: evaluate(point.resolve(formula), state) + 0 * counts[:, 0] for name, formula in formulas}
    except KeyError:
        return dict(list(state.items())[:2])


def trace_figure(family: Family) -> Iterator[Figure]:
    traced = [
        (entry, trace) for entry in family.examples for trace in list(entry.observations.by_seed("trace").values())[:1]
    ]
    if not traced:
        return
    figure = Figure(
        "trajectories",
        "A sample trajectory. Dashed, where it applies: the deterministic one from the same start.",
    )
    panels = figure.panels(len(traced), 1, width=7.5, height=1.5 + 1 / len(traced), sharey=True)[:, 0]
    for axes, (entry, trace) in zip(panels, traced, strict=True):
        point, times = entry.point, trace[:, 0]
        columns = _observed(point, trace[:, 1:])
        for i, (name, values) in enumerate(columns.items()):
            axes.step(times, values, where="post", color=colour(i), linewidth=0.5, label=plain(name))
        figure.keep({"time": times} | columns, point=family.label(entry), kind="stochastic")
        with contextlib.suppress(HpcdelayError):
            if trace[:, 1:].max() > 1 and not 0 < _LONGEST_OVERLAY * point.memory < times[-1]:
                smooth = _observed(point, deterministic_trajectory(point, times))
                for values in smooth.values():
                    axes.plot(times, values, "--", color="black", linewidth=0.9)
                figure.keep({"time": times} | smooth, point=family.label(entry), kind="deterministic")
        axes.set(ylabel=plain(f"{', '.join(columns)} (molecules)"), xlim=(0, times[-1]))
        axes.set_title(plain(family.label(entry)), loc="left")
    panels[-1].set_xlabel(plain(f"time ({family.time_unit})"))
    if len(columns) > 1:
        legend(panels[0], ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    yield figure
