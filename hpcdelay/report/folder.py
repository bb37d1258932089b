"""The files of a report: its page, each figure as PNG, PDF and CSV, and its tables."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from hpcdelay.common.errors import InputError
from hpcdelay.common.figures import Figure
from hpcdelay.common.tables import Row, csv_text

_OWN_FILES = ("index.html", "paper-*.*", "[0-9][0-9]-*-*.*")
_MARK = b'<meta name="generator" content="hpcdelay">'


class SavedFigure(NamedTuple):
    name: str
    caption: str
    png: Path
    """The PDF and the CSV differ from it in their suffix."""
    width: float
    height: float
    """Both in inches."""


class Folder:
    def __init__(self, path: Path, tables: Iterable[str]) -> None:
        """Makes the folder, unless a file of the user's would be overwritten. `tables` name the CSV files to come."""
        self.path, self.page = path, path / "index.html"
        patterns = (*_OWN_FILES, *(f"{name}.csv" for name in tables))
        try:
            if self.page.exists() and _MARK in self.page.read_bytes()[:500]:
                return
            if other := next((file for pattern in patterns for file in path.glob(pattern)), None):
                raise InputError(
                    f"{other}: this is not from a report of ours, and is in the way; choose another folder"
                )
            path.mkdir(parents=True, exist_ok=True)
            self.page.write_bytes(_MARK)  # so that a report that is cut short is still known as ours
        except OSError as error:
            raise InputError(f"{path}: cannot be made a folder: {error.strerror}") from None

    def write_csv(self, name: str, rows: Sequence[Row]) -> Path:
        path = self.path / f"{name}.csv"
        path.write_text(csv_text(rows), encoding="utf-8")
        return path

    def save(self, figures: Iterable[Figure], prefix: str) -> list[SavedFigure]:
        """Those that have any data."""
        return [self._save(figure, prefix) for figure in figures if figure.rows]

    def _save(self, figure: Figure, prefix: str) -> SavedFigure:
        name, canvas = f"{prefix}-{figure.name}", figure.canvas
        png = self.path / f"{name}.png"
        canvas.savefig(png)
        canvas.set_layout_engine("none")  # it is laid out, and that is half of the cost
        canvas.savefig(png.with_suffix(".pdf"), metadata={"CreationDate": None})
        self.write_csv(name, figure.rows)
        return SavedFigure(figure.name, figure.caption, png, canvas.get_figwidth(), canvas.get_figheight())
