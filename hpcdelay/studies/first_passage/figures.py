"""The report's sections on first passages."""

from collections.abc import Iterator, Sequence

from hpcdelay.common.figures import Figure, band, legend, plain
from hpcdelay.store.archive import Archive
from hpcdelay.studies.families import Family, Member
from hpcdelay.studies.first_passage.passages import Passages
from hpcdelay.studies.protocol import Kind, Section, Table
from hpcdelay.studies.sweep_figures import LINE_STYLES, families_in, finding, sweep_figure


def sections_of(kind: Kind, archive: Archive, keys: Sequence[str]) -> list[Section]:
    sections = []
    for family in families_in(kind, archive, keys, "runs"):
        rows = [entry.row for entry in family.entries]
        subjects = {"passage": f"mean time ({family.time_unit})"}
        subjects |= {"reached": "share that reached a target"} if any(row["reached"] != 1 for row in rows) else {}
        names = dict.fromkeys(name for entry in family.entries for name in entry.study.details["targets"] if name)
        subjects |= {f"chance_{name}": f"chance of {name}" for name in names}
        targets = " or ".join(dict.fromkeys(row["target"] for row in rows))
        sections.append(
            Section(
                title=f"First passage in {family.title}",
                model=family.model,
                rows=rows,
                findings=[text for name, what in subjects.items() for text in finding(family, f"The {what}", name)],
                tables=[Table(f"The time until {targets}", view) for view in kind.views(rows)],
                figures=_figures(archive, family, subjects),
            )
        )
    return sections


def _figures(archive: Archive, family: Family[Member], subjects: dict[str, str]) -> Iterator[Figure]:
    yield from sweep_figure(family, "When the runs first reach a target, and which.", subjects)
    figure = Figure(
        "survival",
        "The share of runs that have reached no target by each time, with one standard error. On the right, an "
        "exponential law would be straight.",
    )
    linear, logarithmic = figure.panels(1, 2)[0]
    for i, entry in enumerate(family.examples):
        table = Passages(archive, entry.study.key).survival()
        figure.keep(table, point=family.label(entry))
        for axes, shown in ((linear, table["time"] >= 0), (logarithmic, table["survival"] > 0)):
            times, survival, errors = (column[shown] for column in table.values())
            band(axes, times, survival, errors, i, family.label(entry), linestyle=LINE_STYLES[i])
            axes.set(xlabel=plain(f"time ({family.time_unit})"), ylabel="share still waiting")
    logarithmic.set_yscale("log")
    legend(linear)
    yield figure
