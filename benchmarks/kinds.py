"""Each kind of study against a switching run of the same model, and how its cost grows with the work."""

import tempfile
from pathlib import Path
from typing import Any

import tomli_w

from benchmarks.measuring import show, spread, timed_run, usage_of

# The parameters, the transitions of the switching run, a target some 100 events from the start, and a far one.
MODELS = {
    "feedback": ({"tau": 0.5}, 20_000, "X <= 12 or X >= 33", "X <= 2"),
    "toggle": ({"tau": 0.45}, 10_000, "abs(X - Y) >= 8", "X >= 48"),
}


def _sweeps(near: str, far: str, scale: float) -> dict[str, tuple[dict[str, Any], str]]:
    """Each takes some seconds at a scale of 1. With it comes the key that sets its work."""
    course, passage = {"study": "time_course", "points": 101}, {"study": "first_passage"}
    return {
        "time_course, until 50": (course | {"until": 50, "runs": round(1e5 * scale)}, "runs"),
        "time_course, until 1000": (course | {"until": 1000, "runs": round(8e3 * scale)}, "runs"),
        "first_passage, near": (passage | {"target": near, "runs": round(4e6 * scale)}, "runs"),
        "first_passage, far": (passage | {"target": far, "runs": round(1e4 * scale)}, "runs"),
        "stationary": ({"study": "stationary", "until": 4e5 * scale}, "until"),
    }


def against_switching(rounds: int, scale: float = 1.0) -> None:
    rows = []
    for model, (parameters, transitions, near, far) in MODELS.items():
        for label, (keys, _) in _sweeps(near, far, scale).items():
            ratios = []
            for seed in range(rounds):
                switching = timed_run(model, parameters, seed, transitions=round(transitions * scale))
                own = timed_run(model, parameters, seed, **keys)
                ratios.append(100 * switching.nanoseconds_per_event / own.nanoseconds_per_event)
            each_run = f"{own.events / keys['runs']:,.0f}" if "runs" in keys else ""
            rows.append([model, label, each_run, f"{own.nanoseconds_per_event:.1f}", spread(ratios)])
    show(["Model", "Study", "Events a run", "ns/event", "Events a second, % of switching"], rows)
    print()
    _with_ten_times_the_work(scale)


def _with_ten_times_the_work(scale: float) -> None:
    parameters, _, near, far = MODELS["feedback"]
    rows = []
    for label, (keys, work) in _sweeps(near, far, scale).items():
        usages = []
        for amount in ({"patience": 1}, {}, {work: 10 * keys[work]}):
            with tempfile.TemporaryDirectory() as folder:
                job, sweep = Path(folder, "job.toml"), {"model": "feedback", "parameters": parameters, "seeds": 1}
                job.write_text(tomli_w.dumps({"sweep": [sweep | keys | amount]}))
                usages.append(usage_of("run", job, "-o", Path(folder, "out.h5")))
        start, once, tenfold = usages
        seconds = [f"{usage.cpu_seconds - start.cpu_seconds:.1f}" for usage in (once, tenfold)]
        rows.append([label, *seconds, f"{once.megabytes:.0f}", f"{tenfold.megabytes:.0f}"])
    show(["feedback", "CPU seconds after starting", "Ten times the work", "MB", "Ten times the work"], rows)
