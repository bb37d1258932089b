"""The report: one self-contained page, and each figure as PNG, PDF and CSV."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from hpcdelay.common.errors import InputError
from hpcdelay.common.figures import Figure, styled
from hpcdelay.common.phrases import readable
from hpcdelay.common.tables import Row, all_columns, csv_text
from hpcdelay.report import paper
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Contents
from hpcdelay.studies.kinds import keys_by_kind, rows_of
from hpcdelay.studies.protocol import Options, Section

TEMPLATE = Path(__file__).with_name("page.html.in")
MAX_ILLUSTRATED = 20

_OWN_FILES = ("index.html", "results.csv", "lasting.csv", "paper.csv", "paper-*.*", "[0-9][0-9]-*-*.*")
_MARK = b'<meta name="generator" content="hpcdelay">'


def write_report(archive: Archive, folder: Path, options: Options, with_paper: bool = False) -> Path:
    page = folder / "index.html"
    try:
        if not (page.exists() and _MARK in page.read_bytes()[:500]):
            for other in (path for name in _OWN_FILES for path in folder.glob(name)):
                raise InputError(
                    f"{other}: this is not from a report of ours, and is in the way; choose another folder"
                )
            folder.mkdir(parents=True, exist_ok=True)
            page.write_bytes(_MARK)  # so that a report that is cut short is still known as ours
    except OSError as error:
        raise InputError(f"{folder}: cannot be made a folder: {error.strerror}") from None
    by_kind = keys_by_kind(archive.contents).items()
    parts = [section for kind, keys in by_kind for section in kind.sections(archive, keys, options)]
    _write_csv(folder / "results.csv", rows_of(archive, {}))
    for name in {name for part in parts for name in part.files}:
        _write_csv(folder / f"{name}.csv", [row for part in parts for row in part.files.get(name, ())])
    sections = []
    with styled():
        if with_paper:
            survey = paper.survey_of(archive)
            comparisons = paper.comparisons(survey)
            _write_csv(folder / "paper.csv", comparisons)
            sections.append(
                (
                    "Beside Gupta et al. (2013)",
                    _table(comparisons) + _figures(paper.figures(survey), folder, "paper"),
                )
            )
        for number, part in enumerate(parts, 1):
            sections.append((part.title, _section(part, number, folder)))
    sections.append(("Jobs, models and versions", _provenance(archive.contents)))
    page.write_text(
        Template(TEMPLATE.read_text()).substitute(
            title=escape(f"hpcdelay: {archive.path.name if archive.path else ''}"),
            contents="\n".join(
                f'<li><a href="#s{i}">{escape(title)}</a></li>' for i, (title, _) in enumerate(sections)
            ),
            sections="\n".join(
                f'<h2 id="s{i}">{escape(title)}</h2>\n{body}' for i, (title, body) in enumerate(sections)
            ),
        ),
        encoding="utf-8",
    )
    return page


def _write_csv(path: Path, rows: Sequence[Row]) -> None:
    path.write_text(csv_text(rows), encoding="utf-8")


def _section(section: Section, number: int, folder: Path) -> str:
    parts = [f"<p>{escape(table.caption)}</p>\n{_table(table.rows)}" for table in section.tables]
    if number > MAX_ILLUSTRATED:
        return "\n".join([*parts, f'<p class="note">Only the first {MAX_ILLUSTRATED} sections have figures.</p>'])
    prefix = f"{number:02d}-" + (re.sub(r"[^A-Za-z0-9]+", "-", section.model).strip("-")[:40] or "model")
    return "\n".join([*parts, _figures(section.figures, folder, prefix)])


def _figures(figures: Iterable[Figure], folder: Path, prefix: str) -> str:
    parts = []
    for figure in (figure for figure in figures if figure.rows):
        name = f"{prefix}-{figure.name}"
        figure.canvas.savefig(folder / f"{name}.png")
        figure.canvas.set_layout_engine("none")  # it is laid out, and that is half of the cost
        figure.canvas.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
        _write_csv(folder / f"{name}.csv", figure.rows)
        image = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        parts.append(
            f'<figure><img alt="{figure.name}" width="{figure.canvas.get_figwidth() * 105:.0f}" '
            f'src="data:image/png;base64,{image}">\n'
            f"<figcaption>{escape(figure.caption)} <code>{name}</code></figcaption></figure>"
        )
    return "\n".join(parts)


def _table(rows: Sequence[Row]) -> str:
    shown, notes = readable(rows)
    columns = all_columns(shown)
    lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
    lines += ["".join(f"<td>{escape(row.get(column, ''))}</td>" for column in columns) for row in shown]
    table = '<div class="table"><table>\n' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>\n"
    return table + "".join(f'<p class="note">{escape(note)}</p>\n' for note in notes)


def _provenance(contents: Contents) -> str:
    models = {study.model_key: study.model for study in contents.studies.values()}
    texts = [("The job", contents.job), *(("An earlier job", job) for job in contents.earlier_jobs)]
    texts += [(f"The model {name}", contents.models[key]) for key, name in models.items()]
    folded = [
        f"<details><summary>{escape(title)}</summary><pre>{escape(body)}</pre></details>" for title, body in texts
    ]
    return "\n".join([*folded, _table(contents.versions)])
