"""Rings of mass-action reactions, from 16 to 10,000, against C with a dependency graph and against rebop."""

import json
import math
import subprocess
import tempfile
import time
from importlib import util
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import hpcdelay
from benchmarks.measuring import built, show, spread, usage_of, verdict

_EVENTS = 1.5e8
_EVENTS_FOR_EACH_REACTION = 11.6
"""In a unit of time."""
_BIRTH_RATE = 20.0
_TRANSIENT = 8
_SD_OF_A_MEAN = 6.0
"""Of one count's average over a time T, times the root of T: about sqrt(2 * variance / relaxation rate)."""

Reaction = tuple[float, list[str], list[str]]


def ring(size: int, birth_rate: float = _BIRTH_RATE) -> list[Reaction]:
    """As in sparse.c: each species is born, decays, turns into the next, and is lost with the one after that."""
    reactions: list[Reaction] = []
    for i in range(size // 4):
        own, following, third = (f"X{(i + step) % (size // 4)}" for step in range(3))
        reactions += [(birth_rate, [], [own]), (0.5, [own], []), (0.5, [own], [following]), (0.01, [own, third], [])]
    return reactions


def ring_model(size: int, delay: Any = None, birth_rate: float = _BIRTH_RATE) -> hpcdelay.Model:
    tables = []
    for constant, left, right in ring(size, birth_rate):
        change = f"{' + '.join(left)} -> {' + '.join(right)}"
        tables.append(
            {"mass_action": constant} | ({"later": change, "delay": delay} if delay and not left else {"now": change})
        )
    return hpcdelay.Model("ring", species={f"X{i}": round(birth_rate) for i in range(size // 4)}, reactions=tables)


class Measured(NamedTuple):
    rate: float
    """Simulated time, over all runs, for each CPU second."""
    mean: float
    """Of the counts, after the transient."""
    error: float


def _ours(model: hpcdelay.Model, runs: int, until: float, seed: int) -> Measured:
    """A whole call of `simulate`, with its kernel already loaded."""
    hpcdelay.simulate(model, until=1e-3, runs=runs, points=2)
    began = time.process_time()
    ensemble = hpcdelay.simulate(model, until=until, runs=runs, seed=seed, points=101 if runs > 1 else 10_001)
    spent = time.process_time() - began
    means = ensemble.counts[:, ensemble.time > _TRANSIENT].mean(axis=2).ravel()
    blocks = np.array([block.mean() for block in np.array_split(means, 32)])
    return Measured(runs * until / spent, blocks.mean(), blocks.std(ddof=1) / math.sqrt(32))


def _in_c(size: int, until: float) -> Measured:
    """It has one seed, and averages one species."""
    found = json.loads(subprocess.run([built("sparse"), str(size), str(until)], capture_output=True, check=True).stdout)
    return Measured(found["rate"], found["mean"], _SD_OF_A_MEAN / math.sqrt(until))


def _in_rebop(size: int, until: float, seed: int) -> Measured:
    """With whichever of its two layouts suits it better."""
    import rebop

    network, start, best = rebop.Gillespie(), {f"X{i}": 20 for i in range(size // 4)}, math.inf
    for reaction in ring(size):
        network.add_reaction(*reaction)
    for sparse in (True, False):
        began = time.process_time()
        counts = network.run(start, until, 10_000, rng=seed, sparse=sparse)["X0"].to_numpy()[100:]
        best = min(best, time.process_time() - began)
    return Measured(until / best, counts.mean(), counts.std() / math.sqrt(len(counts)))


def _row(label: str, pairs: list[tuple[Measured, Measured]], factor: float = 1.0) -> list[str]:
    ours, theirs = pairs[0]
    score = (ours.mean - theirs.mean) / math.hypot(ours.error, theirs.error)
    return [label, spread([factor * ours.rate / theirs.rate for ours, theirs in pairs]), verdict(score)]


def _until(size: int, events: float) -> float:
    return events / (_EVENTS_FOR_EACH_REACTION * size)


def against_c(rounds: int) -> None:
    rows, seeds = [], range(rounds)
    for size, runs in [(16, 32), (100, 32), (200, 32), (1000, 32), (10_000, 32), (16, 1), (1000, 1)]:
        # The largest takes some seconds to set up, which the C program does not count.
        events = _EVENTS / 4 if runs == 1 else 3 * _EVENTS if size > 1000 else _EVENTS / 2
        model, until = ring_model(size), _until(size, events)
        pairs = [(_ours(model, runs, until / runs, seed), _in_c(size, _until(size, _EVENTS / 5))) for seed in seeds]
        rows.append(_row(f"{size:,} reactions, {runs} run{'s' * (runs > 1)}, against sparse.c", pairs))
    if util.find_spec("rebop"):
        model, until = ring_model(16), _until(16, _EVENTS / 4)
        pairs = [(_ours(model, 1, until, seed), _in_rebop(16, until / 2, seed)) for seed in seeds]
        rows.append(_row("16 reactions, 1 run, against rebop", pairs))
    plain, until = ring_model(1000), _until(1000, _EVENTS / 2) / 32
    # A delayed birth is two events, and a delay leaves the stationary law as it is.
    more_events = 1 + _BIRTH_RATE / 4 / _EVENTS_FOR_EACH_REACTION
    for label, delay in {"by 1": 1, "by a gamma law": {"distribution": "gamma", "mean": 1, "sd": 0.5}}.items():
        delayed = ring_model(1000, delay)
        pairs = [(_ours(delayed, 32, until, seed), _ours(plain, 32, until, rounds + seed)) for seed in seeds]
        rows.append(_row(f"1,000 reactions, births delayed {label}, against none", pairs, more_events))
    show(["The ring", "Events a second, as a ratio", "Mean count"], rows)
    print(f"\nA cold start with 1,000 reactions: {spread([_cold_start(plain) for _ in seeds])} CPU seconds.")


def _cold_start(model: hpcdelay.Model) -> float:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "ring.toml").write_text(model.to_toml())
        command = "simulate", Path(folder, "ring.toml"), "--until", 1e-3, "--runs", 32, "--points", 2
        return usage_of(*command, HPCDELAY_CACHE=folder).cpu_seconds
