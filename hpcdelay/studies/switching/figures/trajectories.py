"""Figures of counts against time."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import HpcdelayError
from hpcdelay.common.figures import GREY, Plate, colour, legend, plain, styled
from hpcdelay.common.tables import Arrays
from hpcdelay.model.expression import evaluate
from hpcdelay.model.point import Point
from hpcdelay.studies.switching.entries import Family
from hpcdelay.theory.trajectory import deterministic_trajectory

_MAX_PANELS = 12
_LONGEST_OVERLAY = 2e4  # delays


def _observed(point: Point, counts: NDArray[np.float64]) -> Arrays:
    """The observables; or the first species, if those read more than the counts."""
    state = dict(zip(point.counts, counts.T, strict=True))
    try:
        formulas = point.model.observables.items()
        return {name: evaluate(point.resolve(formula), state) + 0 * counts[:, 0] for name, formula in formulas}
    except KeyError:
        return dict(list(state.items())[:2])


def trace_plate(family: Family) -> Iterator[Plate]:
    traced = [
        (entry, trace) for entry in family.examples for trace in list(entry.observations.by_seed("trace").values())[:1]
    ]
    if not traced:
        return
    plate = Plate(
        "trajectories",
        "A sample trajectory. Dashed, where it applies: the deterministic one from the same start.",
    )
    panels = plate.panels(len(traced), 1, width=7.5, height=1.5 + 1 / len(traced), sharey=True)[:, 0]
    for axes, (entry, trace) in zip(panels, traced, strict=True):
        point, times = entry.observations.point, trace[:, 0]
        columns = _observed(point, trace[:, 1:])
        for i, (name, values) in enumerate(columns.items()):
            axes.step(times, values, where="post", color=colour(i), linewidth=0.5, label=plain(name))
        plate.keep({"time": times} | columns, point=family.label(entry), kind="stochastic")
        with contextlib.suppress(HpcdelayError):
            if trace[:, 1:].max() > 1 and not 0 < _LONGEST_OVERLAY * point.memory < times[-1]:
                smooth = _observed(point, deterministic_trajectory(point, times))
                for values in smooth.values():
                    axes.plot(times, values, "--", color="black", linewidth=0.9)
                plate.keep({"time": times} | smooth, point=family.label(entry), kind="deterministic")
        axes.set(ylabel=plain(f"{', '.join(columns)} (molecules)"), xlim=(0, times[-1]))
        axes.set_title(plain(family.label(entry)), loc="left")
    panels[-1].set_xlabel(plain(f"time ({family.time_unit})"))
    if len(columns) > 1:
        legend(panels[0], ncols=2, loc="lower right", bbox_to_anchor=(1, 0.97))
    yield plate


def draw_ensemble(
    point: Point,
    times: NDArray[np.float64],
    mean: NDArray[np.float64],
    sd: NDArray[np.float64],
    runs: NDArray[np.float64],
    path: Path,
) -> None:
    """A panel for each species that changes: a few runs, and the mean with one deviation on each side."""
    changing = np.flatnonzero((np.ptp(mean, axis=0) > 0) | (sd > 0).any(axis=0))
    shown = (changing if len(changing) else np.arange(mean.shape[1]))[:_MAX_PANELS]
    with styled():
        plate, columns = Plate("ensemble", ""), 1 + (len(shown) > 3)
        panels = plate.panels(-(-len(shown) // columns), columns, width=5.5, height=1.5 + 1.5 / len(shown))
        for axes, i in zip(panels.flat, shown, strict=False):
            axes.step(
                times,
                runs[:, :, i].T,
                where="post",
                color=GREY,
                linewidth=0.5,
                alpha=0.6 if len(runs) > 1 else 1,
            )
            if len(runs) > 1:
                axes.plot(times, mean[:, i], color=colour(0), linewidth=2, label="mean")
                low, high = mean[:, i] - sd[:, i], mean[:, i] + sd[:, i]
                axes.fill_between(times, low, high, color=colour(0), alpha=0.2, linewidth=0, label="± 1 deviation")
            axes.set(
                xlabel=plain(f"time ({point.model.time_unit})"),
                ylabel=plain(f"{point.columns[i]} (molecules)"),
            )
        for axes in panels.flat[len(shown) :]:
            axes.remove()
        legend(panels[0, 0], ncols=2)
        plate.figure.suptitle(plain(point.label))
        plate.figure.savefig(path)
