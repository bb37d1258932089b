"""The kernel's own generator and functions, and the code that numba makes of it."""

import math
import platform
import re

import numba
import numpy as np
import pytest
from scipy import stats

from hpcdelay.batch.job import read_job
from hpcdelay.engine import cache
from hpcdelay.engine.compiled import numerics, vectors
from hpcdelay.engine.compiled.vectors import WIDTH, load, store
from hpcdelay.model.delays import DelayLaw
from hpcdelay.studies.switching.direct.run import DirectRun
from tests.helpers import HPCDELAY, MIXED_JOB, assert_same_bits, shell, write


def applied(function, values, dtype=float):
    @vectors.entry
    def each(source, target):
        for i in range(0, len(source), WIDTH):
            store(target, i, function(load(source, i)))

    padded = np.resize(values, -(-len(values) // WIDTH) * WIDTH)
    result = np.empty(len(padded), dtype)
    each(padded, result)
    return result[: len(values)]


def test_the_generator_gives_the_published_numbers():
    @vectors.entry
    def outputs(state, target):
        a, b, c, d = load(state, 0), load(state, WIDTH), load(state, 2 * WIDTH), load(state, 3 * WIDTH)
        for i in range(0, len(target), WIDTH):
            word, a, b, c, d = numerics.xoshiro(a, b, c, d)
            store(target, i, word)

    words = np.empty(6 * WIDTH, np.uint64)
    outputs(np.repeat(np.array([1, 2, 3, 4], np.uint64), WIDTH), words)
    # What the authors' xoshiro256plus.c gives from the state 1, 2, 3, 4.
    assert words[::WIDTH].tolist() == [
        *(5, 211106232532999, 211106635186183),
        *(9223759065350669058, 9250833439874351877, 13862484359527728515),
    ]


def test_a_uniform_number_is_never_0_or_1():
    assert applied(numerics.uniform, np.array([0, 2**64 - 1], np.uint64)).tolist() == [2.0**-53, 1 - 2.0**-53]


def test_the_logarithm_and_the_exponential_match_the_library():
    generator = np.random.default_rng(1)
    chances = np.concatenate([generator.random(10**5), 1 - 2.0 ** -np.arange(1, 54), 2.0 ** -np.arange(1, 54)])
    np.testing.assert_allclose(applied(numerics.minus_log, chances), -np.log(chances), rtol=2e-15)
    wide = np.concatenate([10 ** generator.uniform(-320, 308, 10**4), [0, 1, -1, math.inf, math.nan]])
    powers = np.concatenate([generator.uniform(-700, 709, 10**4), [0, -1e4, 1e4, -math.inf, math.inf, math.nan]])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(applied(numerics.ln, wide), np.log(wide), rtol=2e-15)
        np.testing.assert_allclose(applied(numerics.exp, powers), np.exp(powers), rtol=2e-15)


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (DelayLaw("gamma", (1, 2)), stats.gamma(0.25, scale=4)),
        (DelayLaw("gamma", (4, 1), shift=2), stats.gamma(16, 2, 0.25)),
        (DelayLaw("exponential", (3,)), stats.expon(scale=3)),
        (DelayLaw("uniform", (1, 4)), stats.uniform(1, 3)),
        (DelayLaw("lognormal", (math.exp(0.5), math.sqrt(math.e**2 - math.e))), stats.lognorm(1)),
        (DelayLaw("truncated_normal", (1, 2)), stats.truncnorm(-0.5, math.inf, 1, 2)),
    ],
    ids=lambda value: getattr(value, "distribution", ""),
)
def test_delays_have_their_distributions(law, expected):
    assert stats.kstest(law.sample(np.random.default_rng(2), 10**5), expected.cdf).pvalue > 1e-4
    assert (law.mean, law.continuous().ppf(0.3)) == pytest.approx((expected.mean(), expected.ppf(0.3)))


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it reads x86 assembly")
def test_the_hot_loop_is_vector_code_with_no_calls():
    (plan,) = read_job({"sweep": {"model": "toggle", "parameters": {"tau": 1}}}).plans.values()
    run = DirectRun(plan.task(0, 1), None)
    signature = tuple(map(numba.typeof, (run.replicas.lanes, run.watcher, 1)))
    (assembly,) = cache.compile_kernel("probe", run.replicas.program.source, signature, None).inspect_asm().values()
    body = re.search(r"^_ZN5probe7advance\S*:.*?^\.Lfunc_end", assembly, re.MULTILINE | re.DOTALL)[0]
    assert re.search(r"divpd.*%[yz]mm", body)
    assert re.search(r"fmadd\d+pd", body)
    assert not re.search(r"div[s]d", body)
    assert len(re.findall(r"\bcallq?\b", body)) <= 1  # the rare rewinding of clocks


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 CPU")
@pytest.mark.verification
def test_a_cpu_without_avx2_gives_the_same_bits(cli):
    write("job.toml", MIXED_JOB.split("[[sweep]]")[0] + '[[sweep]]\nmodel = "feedback"\nparameters.tau = 0.25')
    assert cli("run", "job.toml", "-o", "new.h5")[0] == 0
    shell(HPCDELAY, "run", "job.toml", "-o", "old.h5", env={"NUMBA_CPU_NAME": "x86-64", "NUMBA_CPU_FEATURES": "+sse2"})
    assert_same_bits("new.h5", "old.h5")
