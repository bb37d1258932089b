"""The figure that shows how splitting climbed."""

from collections.abc import Iterator

import numpy as np

from hpcdelay.common.figures import MARKERS, Figure, colour, legend, plain
from hpcdelay.studies.switching.entries import Family
from hpcdelay.studies.switching.splitting.estimates import interfaces


def interfaces_figure(family: Family) -> Iterator[Figure]:
    splitting = Family([entry for entry in family.entries if entry.method == "splitting"])
    if not splitting.entries or not splitting.examples:
        return
    figure = Figure(
        "interfaces",
        "Splitting: the chance that a trial from each interface reaches the next, or from the last the other well, "
        "before it falls back. Bars are binomial errors, which are too small where trials share ancestors.",
    )
    for axes, origin in zip(figure.panels(1, 2, sharey=True)[0], "HL", strict=True):
        for i, entry in enumerate(splitting.examples):
            table = interfaces(entry.observations)
            table = {name: column[table["origin"] == origin] for name, column in table.items()}
            error = np.sqrt(table["probability"] * (1 - table["probability"]) / np.maximum(table["trials"], 1))
            label = splitting.label(entry)
            axes.errorbar(
                table["level"],
                table["probability"],
                error,
                color=colour(i),
                marker=MARKERS[i],
                label=plain(label) or None,
            )
            figure.keep(table, point=label)
        axes.set(
            title=f"out of {origin}",
            xlabel="progress coordinate",
            ylabel="chance of going on",
            ylim=(0, 1.02),
        )
        legend(axes)
    yield figure
