"""hpcdelay against hand-written C."""

import json
import math
import statistics
import subprocess
from typing import Any

from benchmarks.measuring import built, show, spread, timed_run, verdict

# The model, tau, sigma, and the transitions of one task, which then takes some seconds.
FIXED = [
    ("feedback", 0, 0, 100_000),
    ("feedback", 1, 0, 10_000),
    ("toggle", 0, 0, 40_000),
    ("toggle", 0.45, 0, 10_000),
    ("phage", 0, 0, 5000),
    ("phage", 5, 0, 5000),
]
GAMMA = ("feedback", 1, 1, 10_000)


def run_c(model: str, tau: float, sigma: float, time: float, seed: int) -> Any:
    arguments = map(str, (built("dssa"), model, tau, sigma, time, seed))
    return json.loads(subprocess.run(list(arguments), capture_output=True, check=True).stdout)


def against_c(rounds: int) -> None:
    rows, medians = [], []
    for model, tau, sigma, transitions in [*FIXED, GAMMA]:
        ours, theirs = [], []
        for seed in range(rounds):
            ours.append(timed_run(model, {"tau": tau, "sigma": sigma}, seed, transitions=transitions))
            theirs.append(run_c(model, tau, sigma, ours[-1].row["time"] / 8, seed))
        ratios = [own.rate / other["rate"] for own, other in zip(ours, theirs, strict=True)]
        # C gives no error, so it is taken to have ours, scaled to its fewer transitions.
        gaps = [own.row["residence"] - other["residence"] for own, other in zip(ours, theirs, strict=True)]
        score = sum(gaps) / math.sqrt(sum((1 + 8) * own.row["residence_se"] ** 2 for own in ours))
        rates = (statistics.median(values) for values in ([own.rate for own in ours], [c["rate"] for c in theirs]))
        per_event = statistics.median(own.nanoseconds_per_event for own in ours)
        label = f"{model}, tau {tau}" + f", sigma {sigma}" * bool(sigma)
        rows.append([label, *(f"{rate:.3g}" for rate in rates), spread(ratios), f"{per_event:.1f}", verdict(score)])
        medians.append(statistics.median(ratios))
    show(["Case", "hpcdelay, time/s", "C, time/s", "Ratio", "ns/event", "Residence time"], rows)
    print(f"\nGeometric mean of the first six: {statistics.geometric_mean(medians[: len(FIXED)]):.2f}")
