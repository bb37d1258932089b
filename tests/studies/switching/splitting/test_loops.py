"""The compiled loops of splitting against plain numpy."""

import numpy as np
import pytest

from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.states import take
from hpcdelay.model.expression import evaluate
from hpcdelay.model.loading import load
from hpcdelay.model.point import make_point
from hpcdelay.studies.switching.splitting.description import COORDINATE
from hpcdelay.studies.switching.splitting.importance import CELLS, Importance
from hpcdelay.studies.switching.splitting.particles import Particles
from hpcdelay.studies.switching.splitting.pools import LINEAGE, Pool
from hpcdelay.studies.switching.splitting.resampling import Resampler
from hpcdelay.studies.switching.splitting.segments import SegmentRunner
from hpcdelay.studies.switching.splitting.watcher import PLACE
from hpcdelay.studies.switching.splitting.wells import Core


def particles_with(sizes, pending):
    """The one feature of each is its number."""
    count = len(sizes)
    first, numbers = sizes.cumsum().reshape(sizes.shape) - sizes, np.arange(count, dtype=float)[:, None]
    states = States(numbers * [1, 2], first, sizes, pending, pending[:, None] * [3, 4])
    return Particles(states, np.arange(count), np.zeros(count, PLACE), numbers)


def test_formulas_agree_with_evaluate_and_are_finite():
    runner = SegmentRunner(make_point(load("toggle")), "min(X - 2.5 * Y, Y, 1) + max(X - 2.5 * Y, X) + X / Y")
    states = take(runner.at_start().states, np.zeros(50, int))
    states.values[:, :2] = np.random.default_rng(0).integers(0, 4, (50, 2))
    states.values.flags.writeable = False  # as a restored array may be
    found = np.empty((runner.description.size, 50))
    runner.description.write(states, 50, np.zeros(states.sizes.shape), found)
    expected = evaluate(runner.network.watched["coordinate"], {"X": states.values[:, 0], "Y": states.values[:, 1]})
    assert not np.isfinite(expected).all()
    assert np.array_equal(found[COORDINATE], np.where(np.isfinite(expected), expected, 0))


@pytest.mark.parametrize("order", [np.sort, np.array], ids=["sorted", "heaps"])
def test_a_pool_grows_and_holds_the_copies_that_take_makes(order):
    generator = np.random.default_rng(0)
    sizes = generator.choice([0, 1, 2, 3, 14, 200], (20, 2))
    source = particles_with(sizes, order(generator.random(sizes.sum())))
    chosen, pool = generator.integers(20, size=60), Pool.of(source).blank()
    for part in np.split(chosen, [0, 1, 3, 4, 30]):
        pool = pool.plus(Pool.of(source), part)
    assert all(map(np.array_equal, pool.particles().states, take(source.states, chosen)))
    assert np.array_equal(pool.particles().features[:, 0], chosen)
    assert pool.fill.item() == (60, sizes[chosen].sum(), 200)


def test_a_core_is_the_unit_ball_after_whitening():
    generator = np.random.default_rng(1)
    features = generator.normal(size=(500, 6)) @ generator.normal(size=(6, 6))
    core = Core.of(features)
    squares = (((features - core.centre)[:, :4] @ core.whitening) ** 2).sum(axis=1)
    assert np.array_equal(core.holds(features), squares <= 1)


@pytest.mark.parametrize(("cycles", "copies_expected"), [(10**6, 104_000), (5000, 5030)], ids=["free", "capped"])
def test_resampling_keeps_the_expected_weight(cycles, copies_expected):
    """Of four kinds: one plays roulette, one is left alone, one is split in four, and one has ended."""
    repeats, weight, density = 20_000, np.array([0.2, 1.0, 0.5, 7.0]), np.array([0.1, 1.2, 8.0, 1.0])
    kind, one = np.repeat(np.arange(4), repeats), np.ones(1)
    table, steps = np.resize(density * cycles, (1, CELLS)), np.arange(CELLS)
    resampler = Resampler(Importance(one[None], 0 * one, one, table, one, steps), 0, 1, cycles)
    pool = Pool.of(particles_with(np.zeros((4, 0), int), np.empty(0))[kind])
    pool.lineage["weight"], pool.lineage["goes_on"], pool.lineage["cycle"] = weight[kind], kind < 3, kind
    count = resampler.count_copies(pool, np.random.default_rng(2).random(3 * repeats))
    parent, steps, lineage = np.empty(count, np.intp), np.empty(count, np.int64), np.empty(count, LINEAGE)
    resampler.hand_down(pool, parent, steps, lineage)
    assert np.array_equal(lineage["cycle"], kind[parent])
    assert np.array_equal(steps, kind[parent])
    totals, squares = (np.bincount(kind[parent], lineage["weight"] ** power) for power in (1, 2))
    assert (np.abs(totals - repeats * weight[:3]) < 4 * np.sqrt(squares)).all()
    assert abs(count - copies_expected) < 4 * np.sqrt(min(copies_expected, repeats))
