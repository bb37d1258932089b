"""A figure with its caption and the numbers behind it, in one style."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure as Canvas
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays, Row, rows_from, unclashed

# Okabe and Ito's colours, which stay distinct under colour blindness. Markers differ too.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "os^DvP<>"
GREY = "#555555"
MAX_LEGEND = 10

_STYLE: Any = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "lines.linewidth": 1.3,
    "lines.markersize": 4,
    "errorbar.capsize": 2,
    "savefig.dpi": 150,
    "pdf.fonttype": 42,
}
_MAX_CELLS = 120


@contextlib.contextmanager
def styled() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph|Data has no positive|constrained_layout|Attempt")
        yield


def plain(label: str) -> str:
    """Users' text, which matplotlib must not read as mathematics nor hide for its leading underscore."""
    shown = "".join(c if c.isprintable() else " " for c in label[:70]).replace("$", r"\$")
    return f" {shown}" if shown.startswith("_") else shown


def colour(i: int) -> str:
    return COLOURS[i % len(COLOURS)]


@dataclass
class Figure:
    name: str
    caption: str
    canvas: Canvas = field(default_factory=lambda: Canvas(layout="constrained"))
    rows: list[Row] = field(default_factory=list)

    def panels(self, rows: int, columns: int, width: float = 3.3, height: float = 2.7, **sharing: Any) -> Any:
        self.canvas.set_size_inches(max(columns * width, 4.6), rows * height)
        return self.canvas.subplots(rows, columns, squeeze=False, **sharing)

    def keep(self, columns: Arrays, **labels: str) -> None:
        """Add numbers to the figure's CSV."""
        names = unclashed(columns, labels, "observable")
        self.rows += [labels | row for row in rows_from(dict(zip(names, columns.values(), strict=True)))]


def legend(axes: Any, **options: Any) -> None:
    if 0 < len(axes.get_legend_handles_labels()[0]) <= MAX_LEGEND:
        axes.legend(**options)


def band(axes: Any, x: NDArray[Any], y: NDArray[Any], error: NDArray[Any], i: int, label: str, **style: Any) -> None:
    """A curve with one standard error on each side."""
    axes.plot(x, y, color=colour(i), label=plain(label) or None, **style)
    axes.fill_between(x, np.maximum(y - error, y / 10), y + error, color=colour(i), alpha=0.2, linewidth=0)


def edges_for(values: NDArray[Any]) -> NDArray[np.float64]:
    """Bins that hold equally many whole numbers, if the values are whole."""
    values = values[np.isfinite(values)]
    low, high = (values.min(), values.max()) if len(values) else (0.0, 0.0)
    if (values == np.rint(values)).all():
        step = (high - low) // _MAX_CELLS + 1
        return np.arange(low - 0.5, high + step, step)
    return np.linspace(low, high + (high == low), _MAX_CELLS // 2)


def heat_maps(panels: Sequence[Any], tables: Sequence[Arrays], label: str) -> None:
    """Each table has two coordinates and then a weight. All share their bins and one logarithmic scale."""
    columns = [list(table.values())[:3] for table in tables]
    edges = [edges_for(np.concatenate([column[i] for column in columns])) for i in (0, 1)]
    grids = [np.histogram2d(x, y, edges, weights=weights)[0] for x, y, weights in columns]
    top = max(grid.max() for grid in grids) or 1.0
    for axes, grid, table in zip(panels, grids, tables, strict=True):
        shown = np.ma.masked_less(grid.T, top * 1e-4)
        mesh = axes.pcolormesh(*edges, shown, norm=LogNorm(top * 1e-4, top), cmap="viridis", rasterized=True)
        axes.set(xlabel=plain(f"{next(iter(table))} (molecules)"), ylabel=plain(f"{list(table)[1]} (molecules)"))
    panels[0].figure.colorbar(mesh, ax=list(panels), label=label, shrink=0.9, aspect=30)
