"""The pieces of the page, as HTML. An argument is plain text unless its name says `html`."""

import base64
import re
from collections.abc import Sequence
from html import escape
from pathlib import Path
from urllib.parse import quote

from hpcdelay.common.phrases import readable
from hpcdelay.common.tables import Row, all_columns
from hpcdelay.report.folder import SavedFigure
from hpcdelay.report.rows import GroupedWarning

_PIXELS_PER_INCH = 105
_LEAST_PIXELS_PER_INCH = 65
# In pixels, what a laptop's first screen leaves for a picture with its findings beside it, or under it.
_ROOM_BESIDE = (860, 520)
_HEIGHT_ABOVE = 380
_LONGEST_UNBROKEN_CELL = 30
_MAX_NAMED_POINTS = 4
_ESTIMATE = re.compile(r"[\d.]+ ± [\d.]+")


def section(anchor: str, title: str, html_blocks: Sequence[str]) -> str:
    return "\n".join([f'<section id="{anchor}"><h2>{escape(title)}</h2>', *html_blocks, "</section>"])


def fold(title: str, html: str) -> str:
    return f"<details><summary>{escape(title)}</summary>\n{html}</details>"


def bullets(html_items: Sequence[str], css_class: str) -> str:
    items = "".join(f"<li>{item}</li>\n" for item in html_items)
    return f'<ul class="{css_class}">\n{items}</ul>' if items else ""


def note(text: str) -> str:
    return f'<p class="note">{escape(text)}</p>'


def link(file: Path, text: str = "") -> str:
    """To a file beside the page."""
    return f'<a href="{quote(file.name)}">{escape(text or file.name)}</a>'


def finding(text: str) -> str:
    return _ESTIMATE.sub(r'<span class="estimate">\g<0></span>', escape(text))


def warning(grouped: GroupedWarning) -> str:
    first, *others = grouped.points
    likewise = "; ".join(others[:_MAX_NAMED_POINTS])
    if len(others) > _MAX_NAMED_POINTS:
        likewise += f"; and {len(others) - _MAX_NAMED_POINTS} more"
    html = f"<b>{escape(first)}</b>: {escape(grouped.text)}."
    return html + (f" Likewise <b>{escape(likewise)}</b>." if others else "")


def first_figure(saved: SavedFigure) -> str:
    """As large as lets the findings be seen with it."""
    width, height = _ROOM_BESIDE
    beside, above = min(width / saved.width, height / saved.height), _HEIGHT_ABOVE / saved.height
    return figure(saved, min(_PIXELS_PER_INCH, max(beside, above, _LEAST_PIXELS_PER_INCH)))


def figure(saved: SavedFigure, pixels_per_inch: float = _PIXELS_PER_INCH) -> str:
    width = saved.width * pixels_per_inch
    image = base64.b64encode(saved.png.read_bytes()).decode()
    files = ", ".join(link(saved.png.with_suffix(f".{kind.lower()}"), kind) for kind in ("PNG", "PDF", "CSV"))
    return (
        f'<figure style="width: {width:.0f}px"><img alt="{escape(saved.name)}" src="data:image/png;base64,{image}">\n'
        f"<figcaption>{escape(saved.caption)} <code>{escape(saved.png.stem)}</code>: {files}</figcaption></figure>"
    )


def table(rows: Sequence[Row]) -> str:
    shown, notes = readable(rows)
    columns = all_columns(shown)
    lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
    lines += ["".join(_cell(row.get(column, "")) for column in columns) for row in shown]
    html = '<div class="table"><table>\n' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>"
    return "\n".join([html, *map(note, notes)])


def _cell(text: str) -> str:
    tag = '<td class="prose">' if len(text) > _LONGEST_UNBROKEN_CELL else "<td>"
    return f"{tag}{escape(text)}</td>"
