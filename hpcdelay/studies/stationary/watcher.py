"""The watcher of stationary runs: it integrates the observables over time, and samples them at even intervals."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, WATCHER, Lanes
from hpcdelay.engine.compiled.vectors import WIDTH, bits, constant, fma, inlined, load, lowest_bit, store


class Sampler(NamedTuple):
    interval: NDArray[np.float64]
    centre: NDArray[np.float64]
    last_time: NDArray[np.float64]
    before: NDArray[np.float64]
    """[observable, lane], as they were before this step."""
    integrals: NDArray[np.float64]
    """[observable; less its centre, or the square of that; lane]"""
    next_time: NDArray[np.float64]
    filled: NDArray[np.int64]
    samples: NDArray[np.float64]
    """[observable, lane, sample]"""
    owed: NDArray[np.float64]
    """[observable, lane]: the value of the samples that a full lane had no room for."""


@inlined
def watch(sampler: Sampler, lanes: Lanes, step: int, holds: tuple[()]) -> int:
    rows, samples, integrals, passed, stop = lanes.rows, sampler.samples, sampler.integrals, 0, 0
    observables, _, room = samples.shape
    for lane in range(0, LANES, WIDTH):
        now = load(rows, EPOCH + lane) + load(rows, NOW + lane)
        lasted = now - load(sampler.last_time, lane)
        store(sampler.last_time, lane, now)
        passed |= bits(load(sampler.next_time, lane) < now) << lane
        for i in range(observables):
            gap, at = load(sampler.before, i * LANES + lane) - constant(sampler.centre, i), 2 * i * LANES + lane
            area = gap * lasted
            store(integrals, at, load(integrals, at) + area)
            store(integrals, at + LANES, fma(area, gap, load(integrals, at + LANES)))
    while passed:
        lane = lowest_bit(passed)
        passed &= passed - 1
        filled, next_time = sampler.filled[lane], sampler.next_time[lane]
        while next_time < sampler.last_time[lane] and filled < room:
            for i in range(observables):
                samples[i, lane, filled] = sampler.before[i, lane]
            filled, next_time = filled + 1, next_time + sampler.interval[0]
        sampler.filled[lane], sampler.next_time[lane] = filled, next_time
        if filled == room:
            stop = WATCHER
            for i in range(observables):
                sampler.owed[i, lane] = sampler.before[i, lane]
    for offset in range(0, observables * LANES, WIDTH):
        store(sampler.before, offset, load(lanes.tracked, offset))
    return stop
