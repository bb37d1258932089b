"""The sparse stepper's rates: their table, and the bands and windows over which their bounds hold.

A *slot* is a variable's number plus one. Slot 0 is the row ONE, which stands in for a reactant that is missing.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.memory import get, put
from hpcdelay.engine.compiled.stepping import LANES, MAX_COUNT, ONE, VARIABLES, Lanes
from hpcdelay.engine.compiled.vectors import inlined

MASS_ACTION = -1
"""The form `constant * first * (second - offset)`. Other forms are numbered from 0, and have code of their own."""

RATE = np.dtype(
    [
        ("constant", "f8"),
        ("offset", "f8"),
        *[(name, "u4") for name in ("first", "second")],  # slots
        ("form", "i2"),
        ("reads_clock", "i2"),
        ("operands", "u4"),  # where those of its form begin
    ]
)
WORK = np.dtype([("lane", "u4"), ("start", "u4"), ("end", "u4")])
"""Some of `Rates.dependents`, which a lane must update."""
WINDOW = np.dtype([("start", "f8"), ("end", "f8"), ("rejections", "f8")])

FLOOR, CEILING = 0, 1

_NEVER = 1e30
"""A replica whose rates are 0 until this time has died out."""


class Rates(NamedTuple):
    table: NDArray[Any]
    """A row for each reaction, and a last one with a rate of 0."""
    operands: NDArray[np.float64]
    dependents: NDArray[np.uint32]
    """Lists of reactions: first all of them, then those that read the clock, then each variable's own."""
    lists: NDArray[np.uint32]
    """[variable; where its dependents begin, where those of mass action begin, where they end]"""
    bands: NDArray[np.float64]
    """[lane, slot of a species, FLOOR or CEILING]"""
    windows: NDArray[Any]
    alarms: NDArray[np.float64]
    """The end of each lane's window."""
    work: NDArray[Any]
    timed: int
    """How many rates read the clock."""


@inlined
def mass_action(rate: Any, rows: NDArray[np.float64], lane: int) -> float:
    first, second = get(rows, ONE + rate["first"] * LANES + lane), get(rows, ONE + rate["second"] * LANES + lane)
    return rate["constant"] * first * (second - rate["offset"])


@inlined
def band_of(bands: NDArray[np.float64], lane: int, slot: int) -> int:
    """Its offset."""
    return 2 * (lane * bands.shape[1] + slot)


@inlined
def mass_action_bound(rate: Any, bands: NDArray[np.float64], lane: int) -> float:
    first = get(bands, band_of(bands, lane, rate["first"]) + CEILING)
    second = get(bands, band_of(bands, lane, rate["second"]) + CEILING)
    return rate["constant"] * first * (second - rate["offset"])


@inlined
def add_work(rates: Rates, items: int, lane: int, start: int, end: int) -> int:
    """Returns the new number of items."""
    item = get(rates.work, items)
    item["lane"], item["start"], item["end"] = lane, start, end
    return items + (start < end)


@inlined
def leaves_band(rates: Rates, lanes: Lanes, lane: int, variable: int) -> bool:
    """A count that has gets a new band. Below 4 that has no width, so a bound is 0 just where its rate is."""
    if variable + 1 >= rates.bands.shape[1]:
        return False
    band, count = band_of(rates.bands, lane, variable + 1), get(lanes.rows, VARIABLES + variable * LANES + lane)
    if min(count - get(rates.bands, band + FLOOR), get(rates.bands, band + CEILING) - count) >= 0:
        return False
    width = np.floor(min(count / 4, 4 + count / 32))
    put(rates.bands, band + FLOOR, count - width)
    put(rates.bands, band + CEILING, min(count + width, MAX_COUNT - 1))
    lanes.control[0]["culprits"] |= (count >= MAX_COUNT) << lane
    return True


@inlined
def moves_window(rates: Rates, lane: int, time: float) -> bool:
    """Open a new window if this one is over, or has rejected so many picks that a shorter one pays."""
    window, most = rates.windows[lane], 8 + rates.timed / 2
    length = window["end"] - window["start"]
    if time < window["start"]:
        length = 1.0
    elif window["rejections"] > most:
        length /= 2
    elif time < window["end"]:
        return False
    elif window["rejections"] <= most / 4:
        length *= 2
    window["start"], window["end"], window["rejections"] = time, max(time + length, np.nextafter(time, math.inf)), 0
    return True


@inlined
def set_alarm(rates: Rates, lane: int) -> None:
    end = rates.windows[lane]["end"]
    rates.alarms[lane] = end if end < _NEVER else math.inf


@inlined
def can_narrow(rates: Rates, lane: int) -> bool:
    """If so, the next step does."""
    window = rates.windows[lane]
    window["rejections"] = math.inf
    length = window["end"] - window["start"]
    return rates.timed > 0 and window["start"] < window["start"] + length / 2 < window["end"] and length > 1e-300
