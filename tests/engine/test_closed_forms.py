"""The engine against known answers, and against the faults that other simulators have had."""

import math

import numpy as np
import pytest

from hpcdelay import Model, ModelWarning, RunError, simulate
from tests.harness import assert_mean, assert_poisson
from tests.helpers import row_of


def final(model, until, runs=4000):
    return simulate(model, until=until, points=2, runs=runs).counts[:, -1].T


def lifetime(delay, rate=3, **more):
    return Model(
        "lifetime", species={"X": 0}, reactions=[{"rate": rate, "now": "-> X", "later": "X ->", "delay": delay, **more}]
    )


@pytest.mark.parametrize(
    ("delay", "mean"),
    [
        (2, 2),
        ({"distribution": "gamma", "mean": 2, "sd": 3}, 2),
        ({"distribution": "exponential", "mean": 2, "shift": 1}, 3),
        ({"distribution": "uniform", "low": 1, "high": 4}, 2.5),
        ({"distribution": "lognormal", "mean": 2, "sd": 1}, 2),
        ({"distribution": "truncated_normal", "mean": 0, "sd": 2}, 2 * math.sqrt(2 / math.pi)),
        ({"distribution": "empirical", "values": [1, 5], "weights": [3, 1]}, 2),
    ],
    ids=str,
)
def test_removal_after_any_delay_is_poisson(delay, mean):
    assert_poisson(final(lifetime(delay), 80)[0], 3 * mean)


@pytest.mark.parametrize("delay", [2, {"distribution": "gamma", "mean": 2, "sd": 0.5}], ids=["ring", "heap"])
def test_long_queues_grow_and_drop_nothing(delay):
    assert_poisson(final(lifetime(delay, rate=1500), 8, runs=256)[0], 3000)


@pytest.mark.parametrize("history", [0, 4])
def test_delayed_birth_from_empty(history):
    birth = {"rate": 4, "later": "-> X", "delay": 2, "history": history}
    model = Model("birth", species={"X": 0}, reactions=[birth, {"rate": "0.5 * X", "now": "X ->"}])
    counts = simulate(model, until=3, points=3, runs=4000).counts[:, :, 0]
    assert counts[:, 1].any() == bool(history)
    assert_poisson(counts[:, 2], 8 * (1 - math.exp(-0.5 * (3 if history else 1))))


def test_cancelling_gives_the_figures_of_lafuerza_and_toral():
    reactions = [
        {"rate": 2, "now": "-> A"},
        {"name": "infect", "rate": "0.5 * A", "now": "A -> I", "later": "I ->", "delay": 15},
        {"rate": "0.1 * A", "now": "A ->"},
        {"rate": "0.1 * I", "now": "I ->", "cancels": "infect"},
    ]
    counts = simulate(Model("lt", species={"A": 0, "I": 0}, reactions=reactions), until=60, points=13, runs=8000).counts
    for index, mean in {1: 4.70201, 3: 12.20447, 12: 12.94783}.items():
        assert_poisson(counts[:, index, 1], mean)


def test_a_completion_starts_a_further_delay_and_listed_ones_complete():
    reaction = {
        "rate": 0,
        "later": "-> A",
        "delay": 1,
        "pending": [0.5, 2.5],
        "then": {"delay": 1.25, "later": "A -> B"},
    }
    counts = simulate(Model("chain", species={"A": 0, "B": 0}, reactions=[reaction]), until=4, points=5).counts[0]
    assert counts.tolist() == [[0, 0], [1, 0], [0, 1], [1, 1], [0, 2]]


def test_a_rate_changes_when_a_delayed_species_arrives():
    reactions = [{"rate": 0, "later": "-> A", "delay": 1, "pending": [1]}, {"rate": "5 * A", "now": "-> B"}]
    assert_poisson(final(Model("arrival", species={"A": 0, "B": 0}, reactions=reactions), 2)[1], 5)


def test_the_grid_does_not_change_a_trajectory():
    coarse, fine = (simulate("feedback", {"tau": 1}, until=64, points=n, runs=40).counts for n in (5, 1025))
    assert (coarse == fine[:, ::256]).all()
    assert len(np.unique(coarse[:, -1])) > 5


@pytest.mark.parametrize("removal", [{"now": "X ->"}, {"later": "X ->", "delay": 1}], ids=["now", "later"])
def test_removal_at_a_constant_rate_stops_at_zero(removal):
    with pytest.warns(ModelWarning, match="its rate ignores X"):
        model = Model("removal", species={"X": 1}, reactions=[{"rate": 5, **removal}])
    counts = simulate(model, until=10, runs=64).counts
    assert (counts.min(), counts[:, -1].max()) == (0, 0)


def test_the_first_reaction_does_not_fire_early():
    model = Model("pair", species={"A": 1, "B": 1, "C": 0}, reactions=[{"rate": "10 * A * B", "now": "A + B -> C"}])
    assert_mean(final(model, 0.002, runs=100_000)[0], 0.980199)


def test_b_plus_b_is_two_b_and_mass_action_counts_pairs():
    written = [{"mass_action": 0.2, "now": "B + B ->"}, {"mass_action": 0.2, "now": "2 B ->"}]
    first, second = (final(Model("dimer", species={"B": 2}, reactions=[reaction]), 5)[0] for reaction in written)
    assert (first == second).all()
    assert_mean(first, 2 * math.exp(-1))


def test_awkward_names_coexist():
    names = ["S", "Sa", "lambda", "inflow", "nan_1", "in", "t", "λ"]
    reactions = [{"rate": f"{i} * gamma", "now": f"-> {name}"} for i, name in enumerate(names, 1)]
    model = Model("names", species=dict.fromkeys(names, 0), parameters={"gamma": 1}, reactions=reactions)
    for i, counts in enumerate(final(model, 1), 1):
        assert_poisson(counts, i)


def test_a_step_in_time_is_exact():
    step = Model("step", species={"X": 0}, reactions=[{"rate": "if(t >= 7.5, 4, 0)", "now": "-> X"}])
    assert_poisson(final(step, 10)[0], 10)


def test_clocks_keep_their_precision_beyond_1e10():
    """Attempts of mean length 1e-8 are still measured well when the clock is near 1e13."""
    row = row_of("reduced", {"escape": 1e-10, "back": 5e7, "onward": 5e7, "exit": 5e7}, seeds=1, transitions=10_000)
    assert row["time"] / 32 > 1e12
    assert abs(row["occupancy_I"] - 1e-18) < 4 * row["occupancy_I_se"] < 1e-19


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ("3.5 - X", r"rate of 'grow', 3.5 - X, is -0.5"),
        pytest.param("sqrt(3.5 - X)", "rate of 'grow'.* is NaN", marks=pytest.mark.verification),
        ("1 + X", "explode"),
    ],
)
def test_a_run_that_goes_wrong_names_the_cause(rate, message):
    model = Model("bad", species={"X": 0}, reactions=[{"name": "grow", "rate": rate, "now": "-> X"}])
    with pytest.raises(RunError, match=message):
        simulate(model, until=1e6)
