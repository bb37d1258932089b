"""The report: one self-contained page, and each figure as PNG, PDF and CSV."""

import base64
import re
from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path
from string import Template

from hpcdelay.common.errors import InputError
from hpcdelay.common.figures import Plate, styled
from hpcdelay.common.phrases import readable
from hpcdelay.common.tables import Row, all_columns, csv_text, parameter_columns
from hpcdelay.report import paper
from hpcdelay.studies.switching.entries import Entry, Family, Survey
from hpcdelay.studies.switching.figures import distributions, paths, sweeps, trajectories
from hpcdelay.studies.switching.rows import columns_of

TEMPLATE = Path(__file__).with_name("page.html.in")
MAX_ILLUSTRATED = 20

_OWN_FILES = ("index.html", "results.csv", "lasting.csv", "paper.csv", "paper-*.*", "[0-9][0-9]-*-*.*")
_MARK = b'<meta name="generator" content="hpcdelay">'
_ALONG_A_PARAMETER = (
    sweeps.residence_plate,
    sweeps.attempts_plate,
    sweeps.eigenvalue_plate,
    sweeps.delay_plate,
)
_AT_EXAMPLES = (
    *(
        trajectories.trace_plate,
        distributions.stationary_plate,
        distributions.waiting_plate,
        distributions.lengths_plate,
    ),
    *(distributions.interfaces_plate, paths.phase_plate, paths.density_plates, paths.width_plate),
)


def write_report(survey: Survey, folder: Path, with_paper: bool = False) -> Path:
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
    _write_csv(folder / "results.csv", [entry.row for entry in survey.entries])
    _write_csv(folder / "lasting.csv", list(map(_lasting_row, survey.entries)))
    sections = []
    with styled():
        if with_paper:
            comparisons = paper.comparisons(survey)
            _write_csv(folder / "paper.csv", comparisons)
            sections.append(
                (
                    "Beside Gupta et al. (2013)",
                    _table(comparisons) + _figures(paper.plates(survey), folder, "paper"),
                )
            )
        for number, family in enumerate(survey.families, 1):
            sections.append((family.title, _family_section(family, number, folder)))
    sections.append(("Jobs, models and versions", _provenance(survey)))
    page.write_text(
        Template(TEMPLATE.read_text()).substitute(
            title=escape(f"hpcdelay: {survey.name}"),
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


def _lasting_row(entry: Entry) -> Row:
    own: Row = {
        "method": entry.study.method,
        "min_stay": entry.min_stay,
        "switches": entry.lasting.transitions,
    }
    for side in ("", "_H", "_L"):
        estimate = entry.lasting.figures[f"residence{side}"]
        own[f"lasting{side}"], own[f"lasting{side}_se"] = estimate if estimate.is_known else (None, None)
    settings = parameter_columns(entry.study.settings, own)
    return {"model": entry.study.model, **settings, **own, "warnings": entry.lasting.warnings}


def _family_section(family: Family, number: int, folder: Path) -> str:
    rows = [entry.row for entry in family.entries]
    parts = [_table(columns_of(rows, "residence")), _table(columns_of(rows, "attempts"))]
    parts += ["<p>The time between lasting switches:</p>", _table(list(map(_lasting_row, family.entries)))]
    if number > MAX_ILLUSTRATED:
        return "\n".join([*parts, f'<p class="note">Only the first {MAX_ILLUSTRATED} sections have figures.</p>'])
    makers = (*(_ALONG_A_PARAMETER if family.varied else ()), *_AT_EXAMPLES)
    prefix = f"{number:02d}-" + (re.sub(r"[^A-Za-z0-9]+", "-", family.model).strip("-")[:40] or "model")
    return "\n".join([*parts, _figures((plate for make in makers for plate in make(family)), folder, prefix)])


def _figures(plates: Iterable[Plate], folder: Path, prefix: str) -> str:
    parts = []
    for plate in (plate for plate in plates if plate.rows):
        name = f"{prefix}-{plate.name}"
        plate.figure.savefig(folder / f"{name}.png")
        plate.figure.set_layout_engine("none")  # it is laid out, and that is half of the cost
        plate.figure.savefig(folder / f"{name}.pdf", metadata={"CreationDate": None})
        _write_csv(folder / f"{name}.csv", plate.rows)
        image = base64.b64encode((folder / f"{name}.png").read_bytes()).decode()
        parts.append(
            f'<figure><img alt="{plate.name}" width="{plate.figure.get_figwidth() * 105:.0f}" '
            f'src="data:image/png;base64,{image}">\n'
            f"<figcaption>{escape(plate.caption)} <code>{name}</code></figcaption></figure>"
        )
    return "\n".join(parts)


def _table(rows: Sequence[Row]) -> str:
    shown, notes = readable(rows)
    columns = all_columns(shown)
    lines = ["".join(f"<th>{escape(column)}</th>" for column in columns)]
    lines += ["".join(f"<td>{escape(row.get(column, ''))}</td>" for column in columns) for row in shown]
    table = '<div class="table"><table>\n' + "".join(f"<tr>{line}</tr>\n" for line in lines) + "</table></div>\n"
    return table + "".join(f'<p class="note">{escape(note)}</p>\n' for note in notes)


def _provenance(survey: Survey) -> str:
    contents = survey.contents
    models = {study.model_key: study.model for study in contents.studies.values()}
    texts = [("The job", contents.job), *(("An earlier job", job) for job in contents.earlier_jobs)]
    texts += [(f"The model {name}", contents.models[key]) for key, name in models.items()]
    folded = [
        f"<details><summary>{escape(title)}</summary><pre>{escape(body)}</pre></details>" for title, body in texts
    ]
    return "\n".join([*folded, _table(contents.versions)])
