"""When the runs reach each target: python analysis/first_passages.py FILE.h5 [FIGURE.png]"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import hpcdelay

if len(sys.argv) < 2:
    sys.exit(__doc__)
results = hpcdelay.open_results(sys.argv[1])
chosen = [(point, row) for point, row in zip(results, results.rows(), strict=True) if point.study == "first_passage"]
if not chosen:
    sys.exit(f'{sys.argv[1]} has no sweep with study = "first_passage"')
figure, axes = plt.subplots(layout="constrained")

for point, row in chosen:
    for name in ["passage", "reached", *(name for name in row if name.startswith("chance_"))]:
        if row.get(f"{name}_se") is not None:
            print(f"{point.label}: {name} is {row[name]:.5g} ± {row[f'{name}_se']:.2g}")
    for warning in row["warnings"]:
        print(f"{point.label}: warning: {warning}")
    log = point.table("passages")
    for target in sorted(set(log["target"]) - {"censored", "stuck"}) if row["runs"] else []:
        times = np.sort(log["time"][log["target"] == target])
        share = np.arange(1, len(times) + 1) / len(log["time"])
        axes.step(times, share, where="post", label=f"{target}: {point.label}")

axes.set(xlabel="time", ylabel="share of all runs that have reached the target")
axes.legend(fontsize="small")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "first_passages.png", dpi=150)
