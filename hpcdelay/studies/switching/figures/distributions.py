"""Figures of the distributions at a few points of a family."""

from collections.abc import Iterator

from hpcdelay.common.figures import MARKERS, Figure, band, colour, heat_maps, legend, plain
from hpcdelay.studies.switching import distributions
from hpcdelay.studies.switching.entries import Entry, Family


def _direct(family: Family) -> list[Entry]:
    return [entry for entry in family.examples if len(entry.observations.tallies)]


def stationary_figure(family: Family) -> Iterator[Figure]:
    if not (entries := _direct(family)):
        return
    figure = Figure("distribution", "The stationary distribution: the share of time spent at each value.")
    tables = [distributions.stationary(entry.observations) for entry in entries]
    for entry, table in zip(entries, tables, strict=True):
        figure.keep(table, point=family.label(entry))
    if len(entries[0].study.observables) == 2:
        panels = figure.panels(1, len(entries), sharex=True, sharey=True)[0]
        heat_maps(panels, tables, "share of time")
        for axes, entry in zip(panels, entries, strict=True):
            axes.set_title(plain(family.label(entry)))
    else:
        figure.caption += " Bands are one standard error, from the seeds."
        linear, logarithmic = figure.panels(1, 2)[0]
        for axes in (linear, logarithmic):
            for i, (entry, table) in enumerate(zip(entries, tables, strict=True)):
                values, probability, error = table.values()
                style = (
                    {"marker": MARKERS[i], "linestyle": ""}
                    if len(values) < 10
                    else {"linestyle": ("-", "--", "-.", ":")[i]}
                )
                band(axes, values, probability, error, i, family.label(entry), **style)
            axes.set(xlabel=plain(f"{entries[0].study.observables[0]} (molecules)"), ylabel="share of time")
        logarithmic.set_yscale("log")
        legend(linear)
    yield figure


def waiting_figure(family: Family) -> Iterator[Figure]:
    if not (entries := _direct(family)):
        return
    figure = Figure(
        "survival",
        "Above: the chance that a residence outlasts a time (Kaplan–Meier); an exponential law would be straight. "
        "Below: the chance of more than so many failures before a transition, and the geometric law of the same "
        "mean (dashed). Bands are one standard error, taking residences to be independent.",
    )
    for (above, below), home in zip(figure.panels(2, 2, height=2.4).T, "HL", strict=True):
        for i, entry in enumerate(entries):
            label, survival = family.label(entry), distributions.survival(entry.observations, home)
            failures = distributions.failures_per_transition(entry.observations, home)
            band(above, survival["time"], survival["survival"], survival["survival_se"], i, label)
            band(below, failures["failures"], failures["exceeded"], failures["exceeded_se"], i, label)
            below.plot(failures["failures"], failures["geometric"], "--", color=colour(i), linewidth=1)
            for table in (survival, failures):
                figure.keep(table, point=label, home=home)
        above.set(title=f"in {home}", xlabel=plain(f"time ({family.time_unit})"), ylabel="chance of staying longer")
        below.set(xlabel="failures before a transition", ylabel="chance of more")
        for axes in (above, below):
            axes.set(yscale="log", ylim=(1e-3, 1.2))
            axes.locator_params(axis="x", nbins=4)
        legend(above)
    yield figure


def lengths_figure(family: Family) -> Iterator[Figure]:
    tables = {
        kind: [
            (entry, distributions.attempt_lengths(entry.observations, kind == "successful"))
            for entry in _direct(family)
        ]
        for kind in ("failed", "successful")
    }
    tables = {kind: found for kind, found in tables.items() if any(len(table["length"]) for _, table in found)}
    if not tables:
        return
    figure = Figure("attempt-lengths", "The lengths of attempts, with one standard error.")
    if "failed" not in tables:
        figure.caption += " Those of failed attempts need 'failures = true' or 'paths' in the job."
    for axes, (kind, found) in zip(figure.panels(1, len(tables))[0], tables.items(), strict=True):
        for i, (entry, table) in enumerate(found):
            band(axes, table["length"], table["density"], table["density_se"], i, family.label(entry))
            figure.keep(table, point=family.label(entry), kind=kind)
        axes.set(
            title=f"{kind} attempts",
            xlabel=plain(f"length ({family.time_unit})"),
            ylabel="probability density",
        )
        legend(axes)
    yield figure
