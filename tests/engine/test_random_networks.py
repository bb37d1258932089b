"""Random small networks: the fast engine against the plain simulator. Each costs a compile, so they are few."""

import warnings

import numpy as np
import pytest

from hpcdelay import Model, simulate
from hpcdelay.engine.reference import PlainSimulator
from hpcdelay.model.loading import load
from hpcdelay.model.point import make_point
from tests.harness import assert_same_means

SPECIES = ["A", "B", "C"]
DELAYS = [
    0.7,
    {"distribution": "gamma", "mean": 0.6, "sd": 0.5},
    {"distribution": "uniform", "low": 0.1, "high": 1.2},
    {"distribution": "empirical", "values": [0.2, 0.9], "shift": 0.15},
]
RATES = ["{k} * {a}", "{k} * {a} * ({a} - 1) / 4", "{k} * 2", "{k} * 4 / (1 + {c}^1.5)", "{k} * delay({c}, 0.45)"]


def random_network(seed):
    """Every reaction turns one molecule into another, so with those on their way in `W` the total is conserved."""
    generator, reactions = np.random.default_rng(seed), []

    def pick(options):
        return options[generator.integers(len(options))]

    for i in range(5):
        a, b, c = generator.permutation(SPECIES)
        reaction = {"name": f"r{i}", "rate": pick(RATES).format(k=round(generator.uniform(0.2, 1.2), 2), a=a, c=c)}
        consuming = {"now": f"{a} -> W", "later": f"W -> {b}", "delay": pick(DELAYS)}
        chained = consuming | {"later": "W -> W", "then": {"later": f"W -> {b}", "delay": pick(DELAYS)}}
        waiting = {"later": f"{a} -> {b}", "delay": pick(DELAYS), "pending": [0.3], "history": 1}
        reactions.append(reaction | (pick([{"now": f"{a} -> {b}"}, consuming, chained, waiting]) if i else consuming))
    if seed % 2:
        reactions.append({"rate": "0.8 * pending(r0)", "now": "W -> A", "cancels": "r0"})
    events = [{"when": pick(["t >= 1.3", "B >= 5"]), "set": {"A": "A + B", "B": 0}}] * ("delay(" not in str(reactions))
    with warnings.catch_warnings(action="ignore"):
        return Model("random", species={"A": 4, "B": 3, "C": 2, "W": 0}, reactions=reactions, events=events)


@pytest.mark.parametrize(
    "seed", [seed if seed == 4 else pytest.param(seed, marks=pytest.mark.verification) for seed in range(60)]
)
def test_the_two_simulators_agree(seed, either_stepper):
    model = random_network(seed)
    fast = simulate(model, until=3, points=4, runs=8000, seed=seed)
    assert fast.counts.min() >= 0
    assert (fast.counts.sum(axis=2) == 9).all()
    point, generator = make_point(model._definition), np.random.default_rng(seed)
    plain = np.array([PlainSimulator(point, generator).counts_at(fast.time) for _ in range(500)])
    for power in (1, 2):
        assert_same_means(fast.counts**power, plain**power)


BURSTS = ["geometric(1.5)", "poisson(1 + C / (1 + C))", "1 + binomial(2, 0.4)", "floor(gamma(2, 1))"]
DRIVES = [
    "1 + sin(4 * t)",
    "2 * exp(-t)",
    "2^(t - last) / 2",
    "2 * ceil(cos(5 * t) / 2)",
    "if(t - last > 0.33, 2, 0.5)",
]
INTERVALS = [0.83, "0.41 + A / 16", *DELAYS[1:3]]
TRIGGERS = ["t >= last + 0.37", "A >= 4", "sin(3 * t) * 4 > B + 0.1", "pending(r0, A) > 2", "t / 2 > 0.6 and C < 6"]
SETTINGS = ["binomial(C, 0.3)", "poisson(2 + t)", "floor(uniform(0, 4))", "floor(lognormal(2, 1))", "B"]


def random_cell(seed):
    """Bursts, a rate in time, a random start, division and delayed events, each in one of several forms."""
    generator = np.random.default_rng(seed)

    def pick(options):
        return options[generator.integers(len(options))]

    def burst(a, b):
        forms = [
            {"later": f"-> n {a}"},
            {"later": f"-> n {a} + 2 {b}"},
            {"now": f"-> n {a}", "later": f"n {a} ->"},
            {"later": f"-> n {a}", "then": {"later": f"n {a} -> n {b}", "delay": pick(DELAYS)}},
            {"later": f"-> pair {a}"},
        ]
        return {"draws": {"n": pick(BURSTS)}, "delay": pick(DELAYS), **pick(forms)}

    reactions = [
        {"name": "r0", "rate": f"1.5 * ({pick(DRIVES)})", **burst("A", "B")}
        | pick([{}, {"history": 1}, {"pending": [0.3]}]),
        {"name": "r1", "rate": pick(["1", "3 / (1 + pending(r0, A)^2)", "1 + delay(D, 0.45) / 9"]), **burst("B", "C")},
        {"rate": pick(["0.5 * A", f"0.3 * A * ({pick(DRIVES)})"]), "now": "A -> C"},
        {"rate": "0.2 * C", "draws": {"m": "binomial(C, 0.5)", "k": "poisson(m)"}, "now": "m C -> k D"},
        *[{"rate": "0.5 * pending(r0)", "cancels": "r0"}] * pick([0, 1]),
    ]
    division = {"every": pick(INTERVALS), "divide": ["A", "B", "r0", "r1"][: pick([2, 3, 4, 4])], "set": {"last": "t"}}
    timing = pick([{}, {"delay": pick(DELAYS)}, {"delay": "0.13 + B / 7", "persistent": False}])
    event = {
        "when": pick(TRIGGERS),
        "set": {"C": pick(SETTINGS)},
        "values_at": pick(["trigger", "execution"]),
        **timing,
    }
    events, order = [division, event], pick(["together", "in turn"])
    if order == "in turn":
        events += [event | {"set": {"C": "C + 2"}, "priority": pick(["A", "1"])}]
        event["priority"] = 1
    tables = {"parameters": {"last": 0, "pair": 2}, "events": events, "simultaneous_events": order}
    with warnings.catch_warnings(action="ignore"):
        return Model(
            "cell", species={"A": "poisson(3)", "B": 3, "C": 2, "D": "geometric(2)"}, reactions=reactions, **tables
        )


@pytest.mark.verification
@pytest.mark.parametrize("seed", range(8))
def test_the_two_simulators_agree_on_living_cells(seed, either_stepper):
    model = random_cell(seed)
    fast = simulate(model, until=3, points=4, runs=8000, seed=seed)
    assert fast.counts.min() >= 0
    point, generator = make_point(model._definition), np.random.default_rng(seed)
    plain = np.array([PlainSimulator(point, generator).counts_at(fast.time) for _ in range(600)])
    for statistic in (np.sqrt, np.abs, lambda counts: counts == 0):
        assert_same_means(statistic(fast.counts), statistic(plain))


@pytest.mark.verification
def test_the_comparison_notices_a_wrong_delay():
    fast = simulate("feedback", {"tau": 0.9}, until=3, points=4, runs=2000)
    point, generator = make_point(load("feedback"), {"tau": 0.5}), np.random.default_rng(0)
    plain = np.array([PlainSimulator(point, generator).counts_at(fast.time) for _ in range(200)])
    with pytest.raises(AssertionError):
        assert_same_means(fast.counts, plain)
