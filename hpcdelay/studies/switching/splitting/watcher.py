"""The watcher of splitting: it starts lanes from stored states, and stores those that reach an interface."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.history import History, remember
from hpcdelay.engine.compiled.queues import ring_mask
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, VARIABLES, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import (
    WIDTH,
    bits,
    count_bits,
    greater,
    inlined,
    load,
    lowest_bit,
    rarely,
    store,
)
from hpcdelay.model.regions import HIGH, LOW

CONTROL = np.dtype(
    [
        # The course. Progress is the coordinate times `sign`, and grows from the origin to the target.
        *[(name, "f8") for name in ("sign", "origin_level", "interface", "target_level")],
        ("is_flux", "i8"),
        # A bit for each lane: has it yet to reach the interface, and is its home the target's region?
        *[(name, "i8") for name in ("armed", "away")],
        *[(name, "i8") for name in ("started", "stored", "stored_pending", "last_end")],
        *[(name, "f8") for name in ("transitions", "time_away")],
        # Of a flux run, for H and L: the lanes inside, the times of exit less those of entry, the failures.
        ("inside", "i8", 2),
        ("time_in", "f8", 2),
        ("failures_from", "i8", 2),
    ]
)

MARK = np.dtype([(name, "i8") for name in ("trial", "lane", "began", "away", "arrived")])


class States(NamedTuple):
    values: NDArray[np.float64]
    first: NDArray[np.int64]
    sizes: NDArray[np.int64]
    pending: NDArray[np.float64]
    marks: NDArray[Any]


class Trials(NamedTuple):
    control: NDArray[Any]
    starts: States
    order: NDArray[np.int64]
    """The state from which each trial starts."""
    ends: States
    peaks: NDArray[np.float64]
    """The greatest progress of each trial."""
    trial: NDArray[np.int64]
    """These three are by lane."""
    peak: NDArray[np.float64]
    since: NDArray[np.float64]
    history: History


@inlined
def _start(trials: Trials, lanes: Lanes, step: int, lane: int) -> None:
    """Give a lane the next trial. Its clock and its stream run on."""
    control, starts, bit = trials.control[0], trials.starts, 1 << lane
    if control["started"] == len(trials.order) and not control["is_flux"]:
        lanes.control[0]["active"] &= ~bit
        control["armed"] &= ~bit
        return
    trials.trial[lane] = control["started"] % len(trials.order)
    state = trials.order[trials.trial[lane]]
    control["started"] += 1
    control["armed"] |= bit
    control["away"] = (control["away"] & ~bit) | (starts.marks[state]["away"] << lane)
    trials.peak[lane], trials.since[lane] = -math.inf, lanes.rows[EPOCH + lane] + lanes.rows[NOW + lane]
    trials.history.born[lane] = trials.history.began[lane] = step
    for variable in range(starts.values.shape[1]):
        lanes.rows[VARIABLES + variable * LANES + lane] = starts.values[state, variable]
    for channel in range(starts.sizes.shape[1]):
        queue, size = channel * LANES + lane, starts.sizes[state, channel]
        slots, head = lanes.queues[queue], lanes.first_slot[queue]
        for slot in range(len(slots)):
            slots[slot] = -math.inf if slot < head else math.inf
        for i in range(size):
            slots[head + i] = lanes.rows[NOW + lane] + starts.pending[starts.first[state, channel] + i]
        lanes.head[queue], lanes.tail[queue], lanes.soonest[queue] = head, head + size, slots[head]


@inlined
def _keep(trials: Trials, lanes: Lanes, lane: int, arrived: int) -> None:
    control, ends = trials.control[0], trials.ends
    state, mask = control["stored"], ring_mask(lanes)
    control["stored"] += 1
    mark = ends.marks[state]
    mark["trial"], mark["lane"], mark["began"] = trials.trial[lane], lane, trials.history.began[lane]
    mark["away"], mark["arrived"] = control["away"] >> lane & 1, arrived
    for variable in range(ends.values.shape[1]):
        ends.values[state, variable] = lanes.rows[VARIABLES + variable * LANES + lane]
    for channel in range(ends.sizes.shape[1]):
        queue, first = channel * LANES + lane, control["stored_pending"]
        for slot in range(lanes.head[queue], lanes.tail[queue]):
            ends.pending[control["stored_pending"]] = lanes.queues[queue, slot & mask] - lanes.rows[NOW + lane]
            control["stored_pending"] += 1
        ends.first[state, channel], ends.sizes[state, channel] = first, control["stored_pending"] - first


@rarely
def _attend(trials: Trials, lanes: Lanes, step: int, moved: int, back: int, reached: int, arrived: int) -> None:
    """Only an armed lane is tallied: what follows a stored state is tallied by the trials that start from it."""
    control, chosen = trials.control[0], moved | back | reached | arrived
    while chosen:
        lane = lowest_bit(chosen)
        chosen &= chosen - 1
        bit, now = 1 << lane, lanes.rows[EPOCH + lane] + lanes.rows[NOW + lane]
        if control["armed"] & bit:
            control["transitions"] += moved >> lane & 1
            control["time_away"] += now - trials.since[lane] if control["away"] & bit else 0.0
        trials.since[lane] = now
        control["away"] ^= moved & bit
        if (reached | arrived) & control["armed"] & bit:
            _keep(trials, lanes, lane, arrived >> lane & 1)
            control["armed"] &= ~bit
        if back & bit:
            control["armed"] |= bit
        if (arrived if control["is_flux"] else back | reached | arrived) & bit:
            trials.peaks[trials.trial[lane]] = math.inf if arrived & bit else trials.peak[lane]
            control["last_end"] = step
            _start(trials, lanes, step, lane)


@inlined
def _tally(trials: Trials, lanes: Lanes, region: int, inside: int, at_home: int) -> None:
    """What is common needs no splitting: the flux run sees enough of it."""
    control = trials.control[0]
    moved = inside ^ control["inside"][region]
    control["failures_from"][region] += count_bits(moved & inside & at_home)
    control["inside"][region] = inside
    while moved:
        lane = lowest_bit(moved)
        moved &= moved - 1
        now = lanes.rows[EPOCH + lane] + lanes.rows[NOW + lane]
        control["time_in"][region] += now * (1 - 2 * (inside >> lane & 1))


@inlined
def watch(trials: Trials, lanes: Lanes, step: int, holds: tuple[int, int]) -> int:
    """A trial ends in either well or at the interface. A flux run goes on, and rearms in the origin's well."""
    in_high, in_low = holds
    control, active = trials.control[0], lanes.control[0]["active"]
    if in_high & in_low & active:
        lanes.control[0]["culprits"] = in_high & in_low & active
        return WATCHER
    stop = remember(trials.history, lanes, step) if len(trials.history.ring) else 0
    in_origin, in_target = (in_low, in_high) if control["sign"] > 0 else (in_high, in_low)
    back = reached = arrived = 0
    for lane in range(0, LANES, WIDTH):
        progress = load(lanes.tracked, lane) * control["sign"]
        store(trials.peak, lane, greater(progress, load(trials.peak, lane)))
        back |= bits(progress <= control["origin_level"]) << lane
        reached |= bits(progress >= control["interface"]) << lane
        arrived |= bits(progress >= control["target_level"]) << lane
    back, reached, arrived = (
        back & in_origin & active,
        reached & control["armed"],
        arrived & in_target & active,
    )
    moved = ((in_target & ~control["away"]) | (in_origin & control["away"])) & active
    if control["is_flux"]:
        for lane in range(LANES if len(trials.history.ring) else 0):
            if back >> lane & 1:
                trials.history.began[lane] = step
        back &= ~control["armed"]
        # A lane that arrives starts again at once, in the origin.
        origin, away = LOW if control["sign"] > 0 else HIGH, control["away"]
        _tally(trials, lanes, origin, in_origin | arrived, ~away & ~arrived)
        _tally(trials, lanes, 1 - origin, in_target & ~arrived, away)
    if not moved | back | reached | arrived:
        return stop
    _attend(trials, lanes, step, moved, back, reached, arrived)
    room = len(trials.ends.pending) - control["stored_pending"]
    full = control["stored"] > len(trials.ends.values) - LANES or room < 2 * lanes.queues.size
    return WATCHER if full or not lanes.control[0]["active"] else stop
