"""The watcher of direct runs: it follows each replica between the regions, and samples its observables."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.history import History, remember
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, inlined, load, lowest_bit, store
from hpcdelay.model.regions import BETWEEN, HIGH, LOW

REPLICA = np.dtype(
    [
        ("region", "i8"),
        ("home", "i8"),  # BETWEEN until the first visit to H or L
        ("epoch", "f8"),  # the clock when `region` was entered
        ("entered", "f8"),
        ("residence", "f8"),  # these three since the last transition
        ("failures", "i8"),
        ("failure_time", "f8"),
        ("time_in", "f8", 3),  # these four since time 0
        ("time_home", "f8", 3),
        ("transitions_from", "i8", 2),
        ("failures_from", "i8", 2),
        ("path_began", "i8"),  # these three describe an attempt that the path sample wants
        ("path_home", "i8"),
        ("path_priority", "f8"),
    ]
)

CONTROL = np.dtype(
    [
        *[(name, "i8") for name in ("in_high", "in_low", "wanted_paths", "path_key")],  # bits, and a hash key
        *[(name, "i8") for name in ("transitions", "transition_room", "failures", "samples")],
        *[(name, "i8") for name in ("window_end", "stride", "next_sample", "open_stride")],
        ("path_threshold", "f8", 2),  # for failed attempts, and for transitions
    ]
)


class Crossings(NamedTuple):
    control: NDArray[Any]
    replicas: NDArray[Any]
    transitions: NDArray[Any]
    failures: NDArray[Any]
    """Empty unless every failed attempt is logged."""
    sampled_rows: NDArray[np.int64]
    open_sample: NDArray[np.float64]
    """[epoch, time, then each sampled row; lane]"""
    samples: NDArray[np.float64]
    """[sample; weight, then each sampled row; lane]"""
    history: History


@inlined
def scramble(key: int) -> Any:
    """SplitMix64's finaliser: a uniform number in [0, 1) that depends on `key` alone."""
    word = np.uint64(key) * np.uint64(0x9E3779B97F4A7C15)
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.int64((word ^ (word >> np.uint64(31))) >> np.uint64(11)) * 2.0**-53


@inlined
def _cross(watcher: Crossings, lanes: Lanes, step: int, lane: int, region: int) -> None:
    control, replica = watcher.control[0], watcher.replicas[lane]
    epoch, now = lanes.rows[EPOCH + lane], lanes.rows[NOW + lane]
    previous, home = replica["region"], replica["home"]
    spent = (epoch - replica["epoch"]) + (now - replica["entered"])
    replica["region"], replica["epoch"], replica["entered"] = region, epoch, now
    replica["time_in"][previous] += spent
    replica["time_home"][home] += spent
    replica["residence"] += spent
    if region == BETWEEN:
        return
    if region == home:
        replica["failures"] += 1
        replica["failure_time"] += spent
        replica["failures_from"][home] += 1
        if len(watcher.failures):
            row = watcher.failures[control["failures"]]
            row["replica"], row["home"], row["time"], row["length"] = lane, home, epoch + now, spent
            control["failures"] += 1
        return
    if home != BETWEEN:
        row = watcher.transitions[control["transitions"]]
        rejected = -(-lanes.control[0]["rejections"] // LANES)  # so the log counts events, as `Replicas.events` does
        row["replica"], row["step"], row["time"], row["origin"] = lane, step - rejected, epoch + now, home
        row["residence"], row["crossing"] = replica["residence"], spent if previous == BETWEEN else 0.0
        row["failures"], row["failure_time"] = replica["failures"], replica["failure_time"]
        replica["transitions_from"][home] += 1
        control["transitions"] += 1
    replica["home"], replica["residence"], replica["failures"], replica["failure_time"] = region, 0.0, 0, 0.0


@inlined
def _sample(watcher: Crossings, lanes: Lanes, step: int) -> None:
    """Take one step from each window, at random, weighted by how long its state lasts and by the window.

    That is unbiased for the distribution in time. Windows widen as the run goes on, so the cost fades.
    """
    control, rows, opened = watcher.control[0], lanes.rows, watcher.open_sample
    # With LANES for the count, these loops would be unrolled, which slows the compile.
    width, count = len(watcher.sampled_rows), opened.shape[1]
    if control["open_stride"]:
        offset = control["samples"] * (width + 1) * LANES
        for lane in range(0, count, WIDTH):
            epochs = load(rows, EPOCH + lane) - load(opened, lane)
            lasted = epochs + (load(rows, NOW + lane) - load(opened, LANES + lane))
            store(watcher.samples, offset + lane, lasted * control["open_stride"])
            for i in range(width):
                store(watcher.samples, offset + (i + 1) * LANES + lane, load(opened, (i + 2) * LANES + lane))
        control["samples"] += 1
        control["open_stride"] = 0
    if step == control["next_sample"]:
        for lane in range(0, count, WIDTH):
            store(opened, lane, load(rows, EPOCH + lane))
            store(opened, LANES + lane, load(rows, NOW + lane))
            for i in range(width):
                store(opened, (i + 2) * LANES + lane, load(rows, watcher.sampled_rows[i] + lane))
        start = control["window_end"]
        control["open_stride"], control["stride"] = control["stride"], int(math.sqrt(start)) + 1
        control["next_sample"] = start + int(scramble(start) * control["stride"])
        control["window_end"] = start + control["stride"]


@inlined
def _region(in_high: int, in_low: int, lane: int) -> int:
    return HIGH if in_high >> lane & 1 else LOW if in_low >> lane & 1 else BETWEEN


@inlined
def watch(watcher: Crossings, lanes: Lanes, step: int, holds: tuple[int, int]) -> int:
    in_high, in_low = holds
    control = watcher.control[0]
    moved = (in_high ^ control["in_high"]) | (in_low ^ control["in_low"])
    if not (moved | control["open_stride"]) and step != control["next_sample"]:
        return 0
    control["in_high"], control["in_low"] = in_high, in_low
    while moved:
        lane = lowest_bit(moved)
        moved &= moved - 1
        _cross(watcher, lanes, step, lane, _region(in_high, in_low, lane))
    _sample(watcher, lanes, step)
    full = (
        (control["transitions"] >= control["transition_room"])
        | (control["failures"] > max(len(watcher.failures) - LANES, 0))
        | (control["samples"] == len(watcher.samples))
    )
    return WATCHER if full or in_high & in_low else 0


@inlined
def watch_with_paths(watcher: Crossings, lanes: Lanes, step: int, holds: tuple[int, int]) -> int:
    """Each attempt draws a priority; the sample is those of each kind with the lowest."""
    in_high, in_low = holds
    control, began = watcher.control[0], watcher.history.began
    stop = remember(watcher.history, lanes, step)
    moved = (in_high ^ control["in_high"]) | (in_low ^ control["in_low"])
    while moved:
        lane = lowest_bit(moved)
        moved &= moved - 1
        replica, region = watcher.replicas[lane], _region(in_high, in_low, lane)
        if region == BETWEEN:
            began[lane] = step
            continue
        priority = scramble(control["path_key"] + step * LANES + lane)
        if replica["home"] != BETWEEN and priority < control["path_threshold"][int(region != replica["home"])]:
            replica["path_began"] = began[lane] if began[lane] >= 0 else step
            replica["path_home"], replica["path_priority"] = replica["home"], priority
            control["wanted_paths"] |= 1 << lane
            stop = WATCHER
        began[lane] = -1
    return stop | watch(watcher, lanes, step, holds)
