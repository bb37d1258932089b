"""The kernel's own draws, sines and intervals, against scipy and numpy."""

import numpy as np
import pytest
from scipy import stats

from hpcdelay.engine.compiled import numerics, sampling
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.compiled.vectors import WIDTH, entry, load, store
from hpcdelay.engine.streams import Streams
from hpcdelay.model.draws import sample
from hpcdelay.model.expression import Call, Number

pytestmark = pytest.mark.verification

LAWS = [
    *(("poisson", (mean,), stats.poisson(mean)) for mean in (0.3, 30, 33, 1e3, 1e12)),
    *(("geometric", (mean,), stats.geom(1 / (1 + mean), -1)) for mean in (0.2, 5, 1e9)),
    *(("binomial", pair, stats.binom(*pair)) for pair in [(7, 0.3), (17, 0.9), (1000, 0.002), (10**12, 0.4)]),
    ("uniform", (-1, 3), stats.uniform(-1, 4)),
    ("normal", (-1, 3), stats.norm(-1, 3)),
    ("lognormal", (2, 1), stats.lognorm(np.sqrt(np.log(1.25)), scale=2 / np.sqrt(1.25))),
    *(("gamma", (2, sd), stats.gamma((2 / sd) ** 2, scale=sd**2 / 2)) for sd in (5, 2, 1e-4)),
]
KINDS = ["poisson", "geometric", "binomial", "uniform", "normal", "lognormal", "gamma", "half"]


@entry
def _fill(values, streams, kind, a, b):
    for i in range(len(values)):
        lane = i % LANES
        if kind == 0:
            values[i] = sampling.draw_poisson(streams, lane, a)
        elif kind == 1:
            values[i] = sampling.draw_geometric(streams, lane, a)
        elif kind == 2:
            values[i] = sampling.draw_binomial(streams, lane, a, b)
        elif kind == 3:
            values[i] = sampling.draw_uniform(streams, lane, a, b)
        elif kind == 4:
            values[i] = sampling.draw_normal(streams, lane, a, b)
        elif kind == 5:
            values[i] = sampling.draw_lognormal(streams, lane, a, b)
        elif kind == 6:
            values[i] = sampling.draw_gamma(streams, lane, a, b)
        else:
            values[i] = sampling.half_of(streams, lane, a)


def in_the_kernel(function, arguments, size):
    values, words = np.empty(size), Streams(function).lane_words(4 * LANES)
    _fill(values, words, KINDS.index(function), *map(float, (*arguments, 0)[:2]))
    return values


def in_numpy(function, arguments, size):
    return sample(Call(function, tuple(Number(float(x)) for x in arguments)), {}, np.random.default_rng(1), size)


def assert_follows(values, law):
    """A whole number is spread over its step of the distribution function, which makes the result uniform."""
    high = law.cdf(values)
    low = law.cdf(values - 1) if hasattr(law, "pmf") else high
    assert stats.kstest(np.random.default_rng(0).uniform(low, high), "uniform").pvalue > 1e-4


@pytest.mark.parametrize("source", [in_the_kernel, in_numpy])
@pytest.mark.parametrize(("function", "arguments", "law"), LAWS, ids=[f"{name}{given}" for name, given, _ in LAWS])
def test_each_draw_has_its_distribution(function, arguments, law, source):
    assert_follows(source(function, arguments, 2000 if max(arguments) > 1e10 else 200_000), law)


@pytest.mark.parametrize("count", [1, 47, 48, 49, 96, 3072, 3073])
def test_halving_is_binomial(count):
    assert_follows(in_the_kernel("half", (count,), 200_000), stats.binom(count, 0.5))


@pytest.mark.parametrize("source", [in_the_kernel, in_numpy])
def test_draws_at_the_edge_of_their_range_and_beyond(source):
    certain = {("poisson", 0): 0, ("geometric", 0): 0, ("binomial", 99, 1): 99, ("binomial", 99, 0): 0}
    certain |= {("gamma", 3, 0): 3, ("gamma", 0, 1): 0, ("lognormal", 3, 0): 3, ("lognormal", 0, 1): 0}
    wrong = [("poisson", -1), ("geometric", np.inf), ("binomial", 2.5, 0.5), ("binomial", 2, 1.5), ("uniform", 1, 0)]
    wrong += [("normal", 0, -1), ("gamma", np.nan, 1), ("lognormal", -1, 1)]
    for (function, *arguments), value in (certain | dict.fromkeys(wrong, np.nan)).items():
        np.testing.assert_array_equal(source(function, arguments, 100), value, err_msg=function)


@entry
def _waves(angles, results):
    for i in range(0, len(angles), WIDTH):
        store(results[0], i, numerics.sine(load(angles, i)))
        store(results[1], i, numerics.quick_sine(load(angles, i)))
        store(results[2], i, numerics.cosine(load(angles, i)))


@pytest.mark.parametrize("reach", [1e-8, 10, 1e6, 1e12])
def test_sines_are_right_to_the_last_bits(reach):
    angles = np.random.default_rng(0).uniform(-reach, reach, 2**16)
    results = np.empty((3, len(angles)))
    _waves(angles, results)
    assert np.abs(results - [np.sin(angles), np.sin(angles), np.cos(angles)]).max() < 5e-16
    assert np.abs(results).max() <= 1
