"""Stationary spectra, and the periods of their peaks: python analysis/spectra.py FILE.h5 [FIGURE.png]"""

import sys

import matplotlib.pyplot as plt

import hpcdelay

OBSERVABLE = None  # or one of the job's observables, such as "P"

if len(sys.argv) < 2:
    sys.exit(__doc__)
results = hpcdelay.open_results(sys.argv[1])
chosen = [(point, row) for point, row in zip(results, results.rows(), strict=True) if point.study == "stationary"]
if not chosen:
    sys.exit(f'{sys.argv[1]} has no sweep with study = "stationary"')
figure, (left, right) = plt.subplots(1, 2, figsize=(9, 3.5), layout="constrained")

for point, row in chosen:
    name = OBSERVABLE or point.observables[-1]
    for key in (f"{name}_mean", f"{name}_period", f"{name}_coherence"):
        if row[key] is not None:
            print(f"{point.label}: {key} is {row[key]:.5g} ± {row[f'{key}_se']:.2g}")
    for warning in row["warnings"]:
        print(f"{point.label}: warning: {warning}")
    covariance, spectrum = point.table("autocovariance"), point.table("spectrum")
    if row[f"{name}_variance"]:
        left.plot(covariance["lag"], covariance[name] / row[f"{name}_variance"])
        right.semilogy(spectrum["frequency"], spectrum[name], label=f"{name} in {point.label}")

left.set(xlabel="lag", ylabel="autocorrelation")
right.set(xlabel="frequency (radians for each unit of time)", ylabel="spectrum")
right.legend(fontsize="small")
figure.savefig(sys.argv[2] if len(sys.argv) > 2 else "spectra.png", dpi=150)
