"""Residence times with bursts and with division, from jobs/cells.toml: python analysis/cells.py FILE.h5 [FIGURE.png]"""

import sys

import matplotlib.pyplot as plt

import hpcdelay

LINES = {
    "decay, single proteins": ({"model": "bursty", "burst": 1}, "#000000", "o-"),
    "decay, bursts of 2": ({"model": "bursty", "burst": 2}, "#0072B2", "s-"),
    "decay, bursts of 4": ({"model": "bursty", "burst": 4}, "#56B4E9", "D-"),
    "division, pending kept": ({"model": "dividing"}, "#D55E00", "^--"),
    "division, pending halved and made up for": ({"model": "dividing-pending", "compensated": 1}, "#009E73", "v--"),
    "division, pending halved": ({"model": "dividing-pending", "compensated": 0}, "#CC79A7", "P--"),
}

if len(sys.argv) < 2:
    sys.exit(__doc__)
rows = [row for row in hpcdelay.open_results(sys.argv[1]).rows() if row["residence"] is not None]
figure, panels = plt.subplots(1, 2, figsize=(9, 4.4), sharey=True, layout="constrained")

for label, (wanted, colour, style) in LINES.items():
    line = sorted((row for row in rows if wanted.items() <= row.items()), key=lambda row: row["tau"])
    for axes, home in zip(panels, "HL", strict=True):
        delays, times, errors = (
            [row[key] for row in line] for key in ("tau", f"residence_{home}", f"residence_{home}_se")
        )
        axes.errorbar(delays, times, errors, fmt=style, color=colour, markersize=4, label=label)
    for row in line:
        print(f"{label}, tau {row['tau']:g}: R = {row['residence']:.4g} ± {row['residence_se']:.2g}", *row["warnings"])

for axes, state in zip(panels, ("high", "low"), strict=True):
    axes.set(title=f"The {state} state", xlabel="delay (half-lives, or cell cycles)", yscale="log")
panels[0].set(ylabel="mean residence time (the same units)")
figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "cells.png", dpi=130)
