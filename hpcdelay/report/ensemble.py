"""The figure of `simulate --plot`."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.figures import GREY, Figure, colour, legend, plain, styled
from hpcdelay.model.point import Point

_MAX_PANELS = 12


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
        figure, columns = Figure("ensemble", ""), 1 + (len(shown) > 3)
        panels = figure.panels(-(-len(shown) // columns), columns, width=5.5, height=1.5 + 1.5 / len(shown))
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
        figure.canvas.suptitle(plain(point.label))
        figure.canvas.savefig(path)
