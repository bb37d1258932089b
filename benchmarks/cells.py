"""What a rate in time, bursts and division add to the cost of an event."""

import time
from typing import Any

import numpy as np

from benchmarks.measuring import show, spread
from hpcdelay.engine.grid import GridRun
from hpcdelay.engine.streams import Streams
from hpcdelay.model.document import read_document
from hpcdelay.model.point import make_point

_DEATH = {"rate": "X", "now": "X ->"}
_GAMMA = {"distribution": "gamma", "mean": 0.4, "sd": 0.2}
_DIVISION = {"every": 1, "divide": ["X", "birth"]}


def _pairs(delay: Any) -> dict[str, tuple[dict[str, Any], dict[str, Any]]]:
    """The tables of a model without a feature and with it. Both have the same mean count."""
    birth = {"name": "birth", "rate": 20, "later": "-> X", "delay": delay}
    plain = {"reactions": [birth, _DEATH]}
    return {
        "A sinusoidal rate": (plain, {"reactions": [birth | {"rate": "20 * (1 + 0.8 * sin(pi * t / 2))"}, _DEATH]}),
        "Geometric bursts": (
            {"reactions": [birth | {"rate": 4, "later": "-> 5 X"}, _DEATH]},
            {"reactions": [birth | {"rate": 4, "later": "-> n X", "draws": {"n": "geometric(5)"}}, _DEATH]},
        ),
        "Division": (plain, {"reactions": [birth], "events": [_DIVISION]}),
    }


def nanoseconds_per_event(tables: dict[str, Any], until: float, seed: int) -> float:
    """Of the kernel, once it is loaded. Steps that thinning rejects cost time, and count for nothing."""
    point = make_point(read_document({"species": {"X": 0}, **tables}, "cell", "cell"))
    run = GridRun(point, np.array([0, until]), max_events=1e12)
    slices = run.run(Streams.of(point, seed))
    next(slices)
    began, events = time.process_time(), run.replicas.events
    for _ in slices:
        pass
    return 1e9 * (time.process_time() - began) / (run.replicas.events - events)


def of_living_cells(rounds: int, until: float = 50_000) -> None:
    rows = []
    for kind, delay in {"fixed delay": 0.4, "gamma delay": _GAMMA}.items():
        for label, sides in _pairs(delay).items():
            times = [[nanoseconds_per_event(tables, until, seed) for tables in sides] for seed in range(rounds)]
            ratios = [changed / plain for plain, changed in times]
            rows.append([f"{label}, {kind}", spread(ratios), spread([changed for _, changed in times])])
    show(["Against the same without it", "Time per event", "ns/event"], rows)
