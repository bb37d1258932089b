"""The draws of model formulas, each from one lane's own stream. Arguments out of range give NaN.

The methods are those of Knuth, The Art of Computer Programming, volume 2, section 3.4.1, with Marsaglia and
Tsang's (2000) for the gamma law. All are exact, and none takes more than logarithmic time.
"""

import math
from typing import Any

import numpy as np

from hpcdelay.engine.compiled.numerics import minus_log, uniform, xoshiro
from hpcdelay.engine.compiled.stepping import LANES, MAX_COUNT
from hpcdelay.engine.compiled.vectors import count_bits, inlined, load, rarely, reinterpret, select, store

COINS = 48
"""The bits that one word gives."""

_FEW = 16
_MOST_COINS = 64 * COINS


@inlined
def _word(streams: Any, lane: int) -> Any:
    a, b, c, d = streams[lane], streams[LANES + lane], streams[2 * LANES + lane], streams[3 * LANES + lane]
    output, a, b, c, d = xoshiro(a, b, c, d)
    streams[lane], streams[LANES + lane], streams[2 * LANES + lane], streams[3 * LANES + lane] = a, b, c, d
    return output


@inlined
def coins(streams: Any, lane: int) -> Any:
    return np.int64(_word(streams, lane) >> np.uint64(64 - COINS))


@inlined
def unit(streams: Any, lane: int) -> Any:
    """Uniform on (0, 1)."""
    return (np.int64(_word(streams, lane) >> np.uint64(12)) + 0.5) * 2.0**-52


@inlined
def _keep(streams: Any, offset: int, mask: Any, words: Any) -> None:
    store(streams, offset, reinterpret(select(mask, reinterpret(words), reinterpret(load(streams, offset)))))


@inlined
def exponentials(streams: Any, lane: int, mask: Any) -> Any:
    """A vector of unit exponentials. Only the streams in `mask` move on, so the vector's width changes nothing."""
    a, b = load(streams, lane), load(streams, LANES + lane)
    c, d = load(streams, 2 * LANES + lane), load(streams, 3 * LANES + lane)
    output, a, b, c, d = xoshiro(a, b, c, d)
    _keep(streams, lane, mask, a)
    _keep(streams, LANES + lane, mask, b)
    _keep(streams, 2 * LANES + lane, mask, c)
    _keep(streams, 3 * LANES + lane, mask, d)
    return minus_log(uniform(output))


@rarely
def _standard_normal(streams: Any, lane: int) -> Any:
    return math.sqrt(-2 * math.log(unit(streams, lane))) * math.cos(2 * math.pi * unit(streams, lane))


@rarely
def _standard_gamma(streams: Any, lane: int, shape: float) -> Any:
    boost = 1.0
    if shape < 1:
        boost, shape = unit(streams, lane) ** (1 / shape), shape + 1
    d = shape - 1 / 3
    while True:
        x = _standard_normal(streams, lane)
        y = x / math.sqrt(9 * d)
        # The test is written in y, so that its terms do not cancel when the shape is huge.
        if y > -1 and math.log(unit(streams, lane)) < x * x / 2 + d * (3 * (math.log1p(y) - y) - y * y * (3 + y)):
            return boost * d * (1 + y) ** 3


@inlined
def heads(streams: Any, lane: int, tosses: int) -> Any:
    """Binomial with chance 1/2, for a few thousand tosses at most."""
    count = 0
    while tosses > COINS:
        count += count_bits(coins(streams, lane))
        tosses -= COINS
    return count + count_bits(coins(streams, lane) >> (COINS - tosses))


@rarely
def draw_binomial(streams: Any, lane: int, n: float, p: float) -> Any:
    """The median of n uniform numbers is a beta variate, and leaves half as many to compare with p."""
    if not (0 <= n < MAX_COUNT and n == np.floor(n) and 0 <= p <= 1):
        return math.nan
    count = 0.0
    while n > _FEW:
        rank = np.floor(n / 2) + 1
        below = _standard_gamma(streams, lane, rank)
        median = below / (below + _standard_gamma(streams, lane, n + 1 - rank))
        if median >= p:
            n, p = rank - 1, p / median
        else:
            count, n, p = count + rank, n - rank, (p - median) / (1 - median)
    for _ in range(int(n)):
        count += unit(streams, lane) < p
    return count


@inlined
def half_of(streams: Any, lane: int, n: float) -> Any:
    """How many of n molecules are kept, each with chance 1/2."""
    return float(heads(streams, lane, int(n))) if 0 <= n <= _MOST_COINS else draw_binomial(streams, lane, n, 0.5)


@rarely
def draw_poisson(streams: Any, lane: int, mean: float) -> Any:
    """Arrivals of a unit process: a gamma variate skips most of them at once."""
    if not 0 <= mean < MAX_COUNT:
        return math.nan
    count = 0.0
    while mean > 2 * _FEW:
        skipped = np.floor(7 / 8 * mean)
        arrival = _standard_gamma(streams, lane, skipped)
        if arrival >= mean:
            return count + draw_binomial(streams, lane, skipped - 1, mean / arrival)
        count, mean = count + skipped, mean - arrival
    product, least = unit(streams, lane), math.exp(-mean)
    while product > least:
        count, product = count + 1, product * unit(streams, lane)
    return count


@rarely
def draw_geometric(streams: Any, lane: int, mean: float) -> Any:
    if not 0 <= mean < MAX_COUNT:
        return math.nan
    return np.floor(-math.log(unit(streams, lane)) / math.log1p(1 / abs(mean)))


@rarely
def draw_uniform(streams: Any, lane: int, low: float, high: float) -> Any:
    return low + (high - low) * unit(streams, lane) if -math.inf < low <= high < math.inf else math.nan


@rarely
def draw_normal(streams: Any, lane: int, mean: float, sd: float) -> Any:
    return mean + sd * _standard_normal(streams, lane) if abs(mean) < math.inf and 0 <= sd < math.inf else math.nan


@rarely
def draw_lognormal(streams: Any, lane: int, mean: float, sd: float) -> Any:
    if not (0 <= mean < math.inf and 0 <= sd < math.inf):
        return math.nan
    variance = math.log1p((sd / mean) ** 2) if mean else 0.0
    return mean * math.exp(math.sqrt(variance) * _standard_normal(streams, lane) - variance / 2)


@rarely
def draw_gamma(streams: Any, lane: int, mean: float, sd: float) -> Any:
    if not (0 <= mean < math.inf and 0 <= sd < math.inf):
        return math.nan
    shape = (mean / sd) ** 2
    return mean * _standard_gamma(streams, lane, shape) / shape if 0 < shape < 1e40 else mean
