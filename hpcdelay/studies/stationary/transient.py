"""Has the transient ended? And if so, how finely and how far back should the samples be compared?"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hpcdelay.common.tables import Arrays
from hpcdelay.studies.stationary.averages import Averages, Covariance
from hpcdelay.studies.stationary.records import Lags

TRANSIENT_IN_CORRELATION_TIMES = 8
"""The least. One that is found here is about six times as long."""

_WINDOW_IN_CORRELATION_TIMES = 16
_NOTABLE_CORRELATION = 0.2
"""Some four times the noise in a window that is just long enough."""
_REACH_IN_FADING_TIMES = 8
_REACH_IN_DELAYS = 6
_LONGEST_WINDOW_IN_HALF_TIMES = 512
"""A periodic model's correlation never fades, and its averages settle all the same."""
_SAMPLES_IN_A_HALF_TIME = 8
_MOST_LAGS = 2048
_MOST_LAGS_IF_ASKED = 4096


class Sampling(NamedTuple):
    interval: float
    lags: int


class Timescales(NamedTuple):
    half_time: float
    """The shortest in which an observable's autocorrelation falls to a half."""
    reach: float
    """The lag by which they have all faded away. It is infinite if they last."""


def on_the_ladder(interval: float, lags: Lags | None) -> float:
    """The next shorter interval that is a power of 2 times the lags' spacing. So any two seeds share some lags."""
    unit = lags.spacing if lags else 1.0
    return unit * 2.0 ** math.floor(math.log2(interval / unit))


def timescales_if_settled(tables: Arrays, averages: Sequence[Averages], memory: float) -> Timescales | None:
    """From a trial window, which must be long against all that it shows, and alike in its two halves."""
    tallies, varying = tables["tallies"], {i: own for i, own in enumerate(averages) if own.varies}
    interval, duration = float(tallies["interval"][0]), averages[0].duration
    slowest = _WINDOW_IN_CORRELATION_TIMES * max((own.correlation_time for own in varying.values()), default=math.inf)
    if duration < max(slowest, _REACH_IN_DELAYS * memory) or any(own.drifts(3.5) for own in varying.values()):
        return None
    half_time, fading_time = math.inf, 0.0
    for i, own in varying.items():
        sums = Covariance.of(tallies, tables["products"], i, own.centre)
        covariance = Covariance(*(part.sum(axis=0, keepdims=True) for part in sums)).values()[0]
        covariance = covariance[: 1 + min(int(duration / interval / 4), len(covariance))]
        if not covariance[0] > 0:  # it changes too briefly for the samples to show
            continue
        correlation = covariance / covariance[0]
        if lag := int(np.argmax(correlation < 0.5)):
            above, below = correlation[lag - 1 : lag + 1]
            half_time = min(half_time, interval * (lag - (0.5 - below) / (above - below)))
        last = 1 + np.flatnonzero(np.abs(correlation) > _NOTABLE_CORRELATION)[-1]
        fading_time = max(fading_time, interval * last if 2 * last <= len(correlation) else math.inf)
    if half_time == math.inf or (fading_time == math.inf and duration < _LONGEST_WINDOW_IN_HALF_TIMES * half_time):
        return None
    return Timescales(half_time, max(_REACH_IN_FADING_TIMES * fading_time, slowest, _REACH_IN_DELAYS * memory))


def sampling_for(timescales: Timescales, lags: Lags | None) -> Sampling:
    most = _MOST_LAGS_IF_ASKED if lags else _MOST_LAGS
    interval = on_the_ladder(timescales.half_time / _SAMPLES_IN_A_HALF_TIME, lags)
    reach = max(timescales.reach if timescales.reach < math.inf else _MOST_LAGS * interval, lags.until if lags else 0)
    while reach > most * interval:
        interval *= 2
    interval = min(interval, lags.spacing) if lags else interval
    return Sampling(interval, max(min(most, math.ceil(reach / interval - 1e-6)), lags.points - 1 if lags else 1))


def was_too_short(averages: Sequence[Averages], transient: float) -> bool:
    """Whether a longer look has shown something slow, which the trial window missed."""
    return any(
        own.varies and (TRANSIENT_IN_CORRELATION_TIMES * own.correlation_time > transient or own.drifts(6.0))
        for own in averages
    )
