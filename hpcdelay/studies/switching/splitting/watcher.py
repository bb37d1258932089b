"""The watcher of splitting: it runs one segment from each of many states. A lane that ends one takes the next."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.cloning import copy_in, copy_out
from hpcdelay.engine.compiled.numerics import exp
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, VARIABLES, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import (
    WIDTH,
    bits,
    greater,
    inlined,
    load,
    lowest_bit,
    rarely,
    select,
    spread,
    store,
)
from hpcdelay.model.regions import BETWEEN, HIGH, LOW
from hpcdelay.studies.switching.splitting.pools import Pool

CONTROL = np.dtype(
    [
        *[(name, "i8") for name in ("started", "finished", "events")],  # of this batch
        *[(name, "i8") for name in ("in_high", "in_low")],  # a bit for each lane
        *[(name, "i8") for name in ("floor_row", "fired_row")],  # where the variables of `forcing` are
        ("forced_share", "f8"),
        ("segment", "i8", LANES),
    ]
)

PLACE = np.dtype([("region", "i8"), ("home", "i8")])

TIME_IN, TIME_HOME, TRANSITIONS_FROM, FAILURES_FROM, TALLIES = 0, 3, 5, 7, 9
"""Where each tally starts in a row of `Batch.tallies`, and the length of that row."""

FINAL_STEP, SINCE, LAST_TIME, EXPONENT, RATIO, LIKELIHOOD, RATES = range(0, 7 * LANES, LANES)
"""Rows of `Batch.scratch`. From RATES on lies a copy of `Lanes.tracked`, as it was before the step."""


class Batch(NamedTuple):
    """Arrays have a row for each segment and some to spare, unless they say otherwise."""

    control: NDArray[Any]
    scratch: NDArray[np.float64]
    starts: Pool
    parent: NDArray[np.intp]
    """Which of the starts it continues."""
    steps: NDArray[np.int64]
    draws: NDArray[np.float64]
    """Uniform. They add a step to half the segments, or a count that changes by one at each would keep its parity."""
    start_rates: NDArray[np.float64]
    """For each start, the total rate and then each forced reaction's own; no columns if none is forced."""
    ends: Pool
    """Its size says from the outset how many segments there are."""
    tallies: NDArray[np.float64]
    likelihood: NDArray[np.float64]
    """Of the segment under the true rates, over that under the forced ones."""
    is_dead: NDArray[np.bool_]
    mean_delays: NDArray[np.float64]
    """By channel."""
    waits: NDArray[np.float64]
    """[segment, channel]: how long what is pending has yet to wait, in all, counting two mean delays at most."""
    trails: NDArray[np.float64]
    """The time and then each species, at the start of a segment and after each step. Empty unless paths are wanted."""
    trail_ends: NDArray[np.int64]
    """The last row of each segment's trail."""


@inlined
def _time(lanes: Lanes, lane: int) -> Any:
    return lanes.rows[EPOCH + lane] + lanes.rows[NOW + lane]


@inlined
def _tally_time(batch: Batch, lanes: Lanes, lane: int, segment: int) -> None:
    place, now = batch.ends.places[segment], _time(lanes, lane)
    spent, batch.scratch[SINCE + lane] = now - batch.scratch[SINCE + lane], now
    batch.tallies[segment, TIME_IN + place["region"]] += spent
    batch.tallies[segment, TIME_HOME + place["home"]] += spent


@inlined
def _cross(batch: Batch, lanes: Lanes, lane: int, region: int) -> None:
    segment = batch.control[0]["segment"][lane]
    _tally_time(batch, lanes, lane, segment)
    place = batch.ends.places[segment]
    place["region"] = region
    if region != BETWEEN:
        batch.tallies[segment, (FAILURES_FROM if region == place["home"] else TRANSITIONS_FROM) + place["home"]] += 1
        place["home"] = region


@inlined
def _weigh(batch: Batch, lanes: Lanes) -> None:
    """Each step gives exp((forced - true rates) x its length), and true / forced for a reaction that fires."""
    control, scratch = batch.control[0], batch.scratch
    for lane in range(0, LANES, WIDTH):
        now = load(lanes.rows, EPOCH + lane) + load(lanes.rows, NOW + lane)
        length = select(now < math.inf, now - load(scratch, LAST_TIME + lane), 0.0)
        fired = load(lanes.rows, control["fired_row"] + lane)
        floor = load(lanes.rows, control["floor_row"] + lane) * load(scratch, RATES + lane)
        exponent, ratio = load(scratch, EXPONENT + lane), load(scratch, RATIO + lane)
        for number in range(1, batch.start_rates.shape[1]):
            true = load(scratch, RATES + number * LANES + lane)
            forced = select(true > 0.0, greater(true, floor), 0.0)
            exponent = exponent + (forced - true) * length
            ratio = ratio * select(fired == number, true / forced, 1.0)
        store(scratch, LAST_TIME + lane, now)
        store(scratch, EXPONENT + lane, exponent)
        store(scratch, RATIO + lane, ratio)
        store(lanes.rows, control["fired_row"] + lane, spread(0.0))
    for offset in range(0, len(lanes.tracked), WIDTH):
        store(scratch, RATES + offset, load(lanes.tracked, offset))


@rarely
def _leave_trail(batch: Batch, lanes: Lanes, step: int, chosen: int) -> None:
    while chosen:
        lane = lowest_bit(chosen)
        chosen &= chosen - 1
        steps_left = int(batch.scratch[FINAL_STEP + lane]) - step
        point = batch.trails[batch.trail_ends[batch.control[0]["segment"][lane]] - steps_left]
        point[0] = _time(lanes, lane)
        for species in range(len(point) - 1):
            point[1 + species] = lanes.rows[VARIABLES + species * LANES + lane]


@inlined
def _finish(batch: Batch, lanes: Lanes, lane: int) -> None:
    control, ends, fill = batch.control[0], batch.ends.states, batch.ends.fill[0]
    segment = control["segment"][lane]
    batch.likelihood[segment] = batch.scratch[LIKELIHOOD + lane] if batch.start_rates.shape[1] else 1.0
    batch.is_dead[segment] = not _time(lanes, lane) < math.inf
    if not batch.is_dead[segment]:
        _tally_time(batch, lanes, lane, segment)
    fill["items"] = copy_out(lanes, lane, ends, segment, fill["items"])
    for channel in range(len(batch.mean_delays)):
        first, longest, total = ends.first[segment, channel], 2 * batch.mean_delays[channel], 0.0
        for item in range(ends.sizes[segment, channel] if longest else 0):
            total += min(ends.pending[np.uint64(first + item)], longest)
        batch.waits[segment, channel] = total
        fill["longest_queue"] = max(fill["longest_queue"], ends.sizes[segment, channel])
    control["finished"] += 1
    lanes.control[0]["active"] &= ~(1 << lane)


@inlined
def _begin(batch: Batch, lanes: Lanes, step: int, lane: int) -> None:
    control, scratch, bit = batch.control[0], batch.scratch, 1 << lane
    segment = control["segment"][lane] = control["started"]
    parent, steps = batch.parent[segment], batch.steps[segment] + (batch.draws[segment] < 0.5)
    control["started"] += 1
    control["events"] += steps
    batch.steps[segment], batch.ends.places[segment] = steps, batch.starts.places[parent]
    for tally in range(TALLIES):
        batch.tallies[segment, tally] = 0.0
    if len(batch.trails):
        batch.trail_ends[segment] = control["events"] + segment
    lanes.rows[EPOCH + lane] = lanes.rows[NOW + lane] = 0.0
    copy_in(lanes, lane, batch.starts.states, parent)
    lanes.rows[control["floor_row"] + lane] = control["forced_share"] / steps
    lanes.rows[control["fired_row"] + lane] = 0.0
    scratch[FINAL_STEP + lane] = step + steps
    scratch[SINCE + lane] = scratch[LAST_TIME + lane] = scratch[EXPONENT + lane] = 0.0
    scratch[RATIO + lane] = 1.0
    for number in range(batch.start_rates.shape[1]):
        scratch[RATES + number * LANES + lane] = batch.start_rates[parent, number]
    region = batch.ends.places[segment]["region"]
    control["in_high"] = control["in_high"] & ~bit | bit * (region == HIGH)
    control["in_low"] = control["in_low"] & ~bit | bit * (region == LOW)
    lanes.control[0]["active"] |= bit


@rarely
def _replace(batch: Batch, lanes: Lanes, step: int, ended: int) -> int:
    """Hands back to Python when all is done, or when the next step's ends might not fit."""
    control, scratch, segments = batch.control[0], batch.scratch, batch.ends.fill[0]["particles"]
    for lane in range(0, LANES if batch.start_rates.shape[1] else 0, WIDTH):
        store(scratch, LIKELIHOOD + lane, load(scratch, RATIO + lane) * exp(load(scratch, EXPONENT + lane)))
    while ended:
        lane = lowest_bit(ended)
        ended &= ended - 1
        if lanes.control[0]["active"] >> lane & 1:
            _finish(batch, lanes, lane)
        if control["started"] == segments:
            scratch[FINAL_STEP + lane] = math.inf
            continue
        _begin(batch, lanes, step, lane)
        if len(batch.trails):
            _leave_trail(batch, lanes, step, 1 << lane)
    is_full = len(batch.ends.states.pending) - batch.ends.fill[0]["items"] < lanes.queues.size
    return WATCHER if is_full or control["finished"] == segments else 0


@inlined
def watch(batch: Batch, lanes: Lanes, step: int, holds: tuple[int, int]) -> int:
    in_high, in_low = holds
    control, active = batch.control[0], lanes.control[0]["active"]
    if in_high & in_low & active:
        lanes.control[0]["culprits"] = in_high & in_low & active
        return WATCHER
    moved = ((in_high ^ control["in_high"]) | (in_low ^ control["in_low"])) & active
    control["in_high"], control["in_low"] = in_high, in_low
    while moved:
        lane = lowest_bit(moved)
        moved &= moved - 1
        _cross(batch, lanes, lane, HIGH if in_high >> lane & 1 else LOW if in_low >> lane & 1 else BETWEEN)
    if batch.start_rates.shape[1]:
        _weigh(batch, lanes)
    if len(batch.trails):
        _leave_trail(batch, lanes, step, active)
    ended = 0
    for lane in range(0, LANES, WIDTH):
        ended |= bits(load(batch.scratch, FINAL_STEP + lane) <= step) << lane
    return _replace(batch, lanes, step, ended) if ended else 0
