"""The report: one self-contained page that opens with a picture and findings, and the files beside it."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from html import escape
from pathlib import Path
from string import Template
from typing import NamedTuple

from hpcdelay.common.figures import styled
from hpcdelay.common.phrases import counted
from hpcdelay.common.tables import Row
from hpcdelay.report import markup
from hpcdelay.report.folder import Folder, SavedFigure
from hpcdelay.report.paper.section import paper_section
from hpcdelay.report.rows import all_rows, grouped_warnings, parameter_names
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Contents
from hpcdelay.studies.kinds import keys_by_kind
from hpcdelay.studies.protocol import Options, Section

TEMPLATE = Path(__file__).with_name("page.html.in")
MAX_ILLUSTRATED = 20

_PROVENANCE = "Jobs, models and versions"


class _Part(NamedTuple):
    """A section, with its place in the report."""

    section: Section
    prefix: str
    """Of its figures' files. It is its anchor too."""
    parameters: Collection[str]
    """The columns that tell its points apart."""
    is_illustrated: bool = True


def write_report(archive: Archive, path: Path, options: Options, with_paper: bool = False) -> Path:
    parts = _parts(archive, options)
    rows = all_rows(archive, known=[row for part in parts for row in part.section.rows])
    if with_paper:
        parts.insert(0, _Part(paper_section([part.section for part in parts]), "paper", ["tau"]))
    tables = defaultdict(list, results=rows)
    for part in parts:
        for name, more in part.section.files.items():
            tables[name] += more
    folder = Folder(path, tables)
    links = ", ".join(markup.link(folder.write_csv(name, table)) for name, table in tables.items())
    with styled():
        figures = {part.prefix: folder.save(part.section.figures, part.prefix) for part in parts if part.is_illustrated}
    page = Template(TEMPLATE.read_text(encoding="utf-8")).substitute(
        title=escape(f"hpcdelay: {archive.path.name if archive.path else ''}"),
        overview=f"{_count(rows)}. Tables: {links}.",
        body="\n".join([*_body(parts, figures), _provenance(archive.contents)]),
    )
    folder.page.write_text(page, encoding="utf-8")
    return folder.page


def _parts(archive: Archive, options: Options) -> list[_Part]:
    parts: list[_Part] = []
    for kind, keys in keys_by_kind(archive.contents).items():
        sections = kind.sections(archive, keys, options)
        parameters = parameter_names(archive, kind, keys)
        for number, section in enumerate(sections, len(parts) + 1):
            name = re.sub(r"[^A-Za-z0-9]+", "-", section.model).strip("-")[:40] or "model"
            parts.append(_Part(section, f"{number:02d}-{name}", parameters, is_illustrated=number <= MAX_ILLUSTRATED))
    return parts


def _count(rows: Sequence[Row]) -> str:
    warned = sum(bool(row["warnings"]) for row in rows)
    return counted(len(rows), "point") + (f", {warned} with warnings" if warned else "")


def _body(parts: list[_Part], figures: dict[str, list[SavedFigure]]) -> list[str]:
    """The first section that has a picture opens the page. The list of the others comes after it."""
    opening = next((part for part in parts if figures.get(part.prefix)), None)
    parts = sorted(parts, key=lambda part: part is not opening)
    blocks = [_section(part, figures.get(part.prefix, [])) for part in parts]
    if len(parts) > 1:
        blocks.insert(1, _contents(parts[1:]))
    return blocks


def _contents(parts: Sequence[_Part]) -> str:
    items = []
    for part in parts:
        count = f' <span class="note">{_count(part.section.rows)}</span>' if part.section.rows else ""
        items.append(f'<a href="#{part.prefix}">{escape(part.section.title)}</a>{count}')
    items.append(f'<a href="#provenance">{_PROVENANCE}</a>')
    return f"<nav><h2>Also in this report</h2>\n{markup.bullets(items, 'contents')}</nav>"


def _section(part: _Part, figures: list[SavedFigure]) -> str:
    section, warnings = part.section, grouped_warnings(part.section.rows, part.parameters)
    picture = markup.first_figure(figures[0]) if figures else ""
    text = markup.bullets([markup.finding(finding) for finding in section.findings], "findings")
    text += markup.bullets([markup.warning(warning) for warning in warnings], "warnings")
    blocks = [f'<div class="front">{picture}<div>{text}</div></div>']
    if further := figures[1:]:
        names = ", ".join(figure.name for figure in further)
        blocks.append(markup.fold(f"More figures: {names}", "\n".join(map(markup.figure, further))))
    blocks += [markup.fold(table.caption, markup.table(table.rows)) for table in section.tables if table.rows]
    if not part.is_illustrated:
        blocks.append(markup.note(f"Only the first {MAX_ILLUSTRATED} sections have figures."))
    return markup.section(part.prefix, section.title, blocks)


def _provenance(contents: Contents) -> str:
    models = {study.model_key: study.model for study in contents.studies.values()}
    texts = [("The job", contents.job), *(("An earlier job", job) for job in contents.earlier_jobs)]
    texts += [(f"The model {name}", contents.models[key]) for key, name in models.items()]
    blocks = [markup.fold(title, f"<pre>{escape(body)}</pre>") for title, body in texts]
    blocks.append(markup.fold("Versions", markup.table(contents.versions)))
    return markup.section("provenance", _PROVENANCE, blocks)
