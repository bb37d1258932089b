"""Rates in time, bursts and division, against closed forms. Independent cases share a model, to share its kernel."""

import math

import numpy as np
import pytest
from scipy import integrate

from hpcdelay import Model, RunError, simulate
from tests.harness import LIMIT, assert_mean, assert_poisson
from tests.helpers import row_of

pytestmark = pytest.mark.usefixtures("either_stepper")
verification = pytest.mark.verification
GAMMA = {"distribution": "gamma", "mean": 1.5, "sd": 0.75}


def counts(model, until, points=2, runs=20_000, **options):
    """[run, time] of each species and output."""
    result = simulate(model, until=until, points=points, runs=runs, **options)
    return dict(zip(result.species, np.moveaxis(result.counts, -1, 0), strict=True))


def assert_moments(samples, mean, variance):
    assert_mean(samples, mean)
    assert_mean((samples - mean) ** 2, variance)


def death(name):
    return {"rate": name, "now": f"{name} ->"}


def test_a_sinusoid_bursts_and_division_in_one_model():
    reactions = [
        {"rate": "20 * (1 + 0.8 * sin(pi * t / 2))", "later": "-> A", "delay": 1.5},
        {"rate": 2, "draws": {"n": "geometric(5)"}, "later": "-> n B", "delay": 0.7},
        {"name": "birth", "rate": 20, "later": "-> C", "delay": 0.4},
        *map(death, "AB"),
    ]
    species = {"A": 0, "B": "poisson(10)", "C": 0}
    model = Model("cell", species=species, reactions=reactions, events=[{"every": 1, "divide": ["C", "birth"]}])
    found = counts(model, 23, 24, runs=10_000)
    for time, mean in {3: 25.542906, 20: 21.862439, 21: 11.611804, 22: 18.137561, 23: 28.388196}.items():
        assert_poisson(found["A"][:, time], mean)
    assert_poisson(found["B"][:, 0], 10)
    assert_moments(found["B"][:, -1], 10, 60)
    assert_mean(found["B"][:, -1] == 0, 1 / 36)
    assert_mean(found["B"][:, -1] == 10, 0.049348928)
    assert_poisson(found["C"][:, -1], 16)


@verification
def test_a_sinusoid_with_a_gamma_delay_and_one_that_swings_between_events():
    birth = {"rate": "k * (1 + 0.8 * sin(pi * t / 2))", "now": "-> P", "later": "P -> X"}
    birth["delay"] = GAMMA | {"sd": "sd"}
    model = Model("day", species={"X": 0, "P": 0}, parameters={"k": 20, "sd": 0}, reactions=[birth, death("X")])
    assert_poisson(counts(model, 21, runs=100_000)["P"][:, -1], 37.202531)
    spread = counts(model, 23, 24, runs=100_000, parameters={"sd": 0.75})["X"]
    for time, mean in {3: 21.109655, 20: 19.960241, 21: 15.264330, 22: 20.039759, 23: 24.735670}.items():
        assert_poisson(spread[:, time], mean)
    slow = counts(model, 23, 24, runs=400_000, parameters={"k": 0.5})["X"]
    assert_poisson(slow[:, 21], 0.2902951)
    assert_poisson(slow[:, 23], 0.7097049)


@verification
def test_births_at_any_formula_in_time_are_poisson_with_its_integral():
    def integral(function):
        return sum(integrate.quad(function, i / 2, (i + 1) / 2)[0] for i in range(10))

    rates = {
        "10 * ceil(sin(pi * time + 0.000001) / 2)": 30,
        "2e7 * exp(-((t - 3.3) / 1e-7)^2)": 2 * math.sqrt(math.pi),
        "if(abs(t - 1.7) < 1e-9, 1e9, 0)": 2,
        "max(0, t - 4)^1.5": 0.4,
        "5 - t": 12.5,
        "2^-t": (1 - 2**-5) / math.log(2),
        "if(t > 1, sqrt(t - 1), 0)": 16 / 3,
        "1 / (0.1 + t - floor(t))": 5 * math.log(11),
        "3 / (1 + exp(-500 * (t - 2)))": 9,
        "t^t / 500": integral(lambda t: t**t / 500),
        "(t - 2)^2 * cos(3 * t)^2 / (1 + t)^3 + ln(1 + t)": integral(
            lambda t: (t - 2) ** 2 * math.cos(3 * t) ** 2 / (1 + t) ** 3 + math.log1p(t)
        ),
    }
    reactions = [{"rate": rate, "now": f"-> X{i}"} for i, rate in enumerate(rates)]
    found = counts(Model("rates", species={f"X{i}": 0 for i in range(len(rates))}, reactions=reactions), 5, runs=50_000)
    for i, mean in enumerate(rates.values()):
        assert_poisson(found[f"X{i}"][:, -1], mean)


@verification
def test_a_lone_pulse_long_after_the_start_is_not_missed():
    pulse = {"rate": "1e3 * exp(-((t - 2e5) / 1e-3)^2)", "now": "-> X"}
    found = counts(Model("pulse", species={"X": 0}, reactions=[pulse]), 1e6, 11)["X"]
    assert not found[:, 1].any()
    assert_poisson(found[:, -1], math.sqrt(math.pi))


@verification
@pytest.mark.parametrize("trigger", ["t >= next", "next - t <= 0"])
def test_an_event_that_moves_its_own_time(trigger):
    event = {"when": trigger, "set": {"light": "1 - light", "next": "next + 1"}}
    tables = {"parameters": {"light": 1, "next": 1}, "events": [event]}
    model = Model("day", species={"X": 0}, reactions=[{"rate": "10 * light", "now": "-> X"}], **tables)
    assert_poisson(counts(model, 5)["X"][:, -1], 30)


@verification
def test_a_burst_keeps_its_size_through_every_stage():
    """`pending` is read through events, since an ensemble reports only species and parameters."""
    burst = {"draws": {"n": "geometric(3.46)"}, "rate": 0.0282}
    reactions = [
        burst | {"name": "life", "now": "-> n X", "later": "n X ->", "delay": 130},
        burst | {"now": "-> n M", "later": "n M -> n P", "delay": GAMMA | {"mean": 50, "sd": 40}},
    ]
    reactions[1]["then"] = {"later": "n P ->", "delay": {"distribution": "uniform", "low": 0, "high": 260}}
    reading = {"every": 1000, "set": {"bursts": "pending(life)", "molecules": "pending(life, X)"}}
    tables = {"parameters": {"bursts": 0, "molecules": 0}, "events": [reading], "outputs": ["bursts", "molecules"]}
    found = counts(Model("bursts", species={"X": 0, "M": 0, "P": 0}, reactions=reactions, **tables), 1000, runs=200_000)
    assert_moments(found["X"][:, -1], 12.68436, 100.4601)
    assert_moments(found["P"][:, -1], 12.68436, 100.4601)
    assert_poisson(found["bursts"][:, -1], 0.0282 * 130)
    assert (found["molecules"] == -found["X"]).all()


@verification
def test_division_halves_what_is_pending_only_if_asked():
    births = {name: {"name": f"make{name}", "rate": 20, "later": f"-> {name}", "delay": 0.4} for name in "XYGF"}
    births["F"] |= {"rate": 4, "later": "-> 5 F"}
    reactions = [
        *births.values(),
        {"rate": "20 * 2^(t - last)", "now": "-> Z"},
        {"name": "life", "rate": 20, "now": "-> L", "later": "L ->", "delay": 0.4},
    ]
    events = [
        {"every": 1, "divide": ["X", "makeX", "Y", "Z", "F", "makeF", "L", "life"], "set": {"last": "t"}},
        {"every": {"distribution": "gamma", "mean": 1, "sd": 0.5}, "divide": ["G", "makeG"]},
    ]
    model = Model(
        "cells", species=dict.fromkeys("XYGFZL", 0), parameters={"last": 0}, reactions=reactions, events=events
    )
    found = counts(model, 20, 401, runs=20_000)
    for name, mean in {"X": 16, "Y": 20, "Z": 28.853901, "L": 4}.items():
        assert_poisson(found[name][:, -1], mean)
    assert_poisson(found["L"][:, -11], 8)
    # A burst of 5 that has been halved k times adds 5 / 2^k to the mean, and 20 / 4^k more to the variance.
    assert_moments(found["F"][:, -1], 16, 16 + 4 * 20 * (0.6 / 4 + 1 / 12))
    assert_moments(found["G"][:, -1], 25.296962, 138.12921)
    midpoints = counts(model, 20, 801, runs=10_000)
    for name, (mean, variance) in {"X": (22.8, 45.893333), "Z": (41.62738, 110.45707)}.items():
        cycle = midpoints[name][:, -40::2]
        assert_mean(cycle.mean(axis=1), mean)
        assert_mean(((cycle - mean) ** 2).mean(axis=1), variance)


@verification
@pytest.mark.parametrize(
    ("reaction", "message"),
    [
        ({"rate": "sin(t)", "now": "-> X"}, r"rate of 'bad', sin\(t\), is -"),
        ({"rate": "sqrt(1 - t)", "now": "-> X"}, "rate of 'bad'.* is NaN"),
        ({"rate": "1 / sqrt(abs(t - 1))", "now": "-> X"}, "at time 1 .*rate of 'bad'.* is inf"),
        ({"rate": 1, "draws": {"n": "normal(5, 1)"}, "now": "-> n X"}, "'bad' draws n = .* must be whole"),
        ({"rate": 1, "draws": {"n": "geometric(1e14)"}, "now": "-> n X"}, r"count of X has reached 2\^53"),
    ],
)
def test_a_run_that_goes_wrong_names_the_cause(reaction, message):
    with pytest.raises(RunError, match=message):
        simulate(Model("bad", species={"X": 0}, reactions=[reaction | {"name": "bad"}]), until=1000, runs=32)


@verification
def test_a_count_that_climbs_past_2_to_the_53_stops_the_run():
    model = Model("climb", species={"X": 2**53 - 50}, reactions=[{"rate": 1, "now": "-> X"}])
    assert_poisson(counts(model, 5)["X"][:, -1] - (2**53 - 50), 5)
    with pytest.raises(RunError, match=r"count of X has reached 2\^53"):
        simulate(model, until=1000)


@verification
def test_division_halves_a_queue_that_has_grown_long():
    birth = {"name": "birth", "rate": 3000, "later": "-> X", "delay": {"distribution": "uniform", "low": 0, "high": 2}}
    model = Model("long", species={"X": 0}, reactions=[birth], events=[{"every": 1, "divide": ["birth"]}])
    # Those that end in one unit of time began in it, one before or two before, in the shares 1/4, 1/2 and 1/4.
    made = np.diff(counts(model, 4, 5, runs=256)["X"], axis=1)
    assert_poisson(made[:, 2:].ravel(), 3000 * (1 / 4 + 1 / 2 / 2 + 1 / 4 / 4))


@verification
def test_a_reaction_never_cancels_what_it_has_just_started():
    timer = {"name": "timer", "rate": "2 * pending(timer)", "cancels": "timer", "later": "-> X", "delay": 1}
    model = Model("timer", species={"X": 0}, reactions=[timer | {"pending": [1]}])
    assert_mean(counts(model, 1, runs=20_000)["X"][:, -1], math.exp(-2))


@verification
def test_a_run_that_died_leaves_no_mark_on_the_next_ones_clock():
    reactions = [{"rate": "1e-6 * A * min(t, 1)", "now": "A -> B"}, {"rate": "1e-6 * A", "now": "A ->"}]
    model = Model("slow", species={"A": 1, "B": 0}, reactions=reactions)
    row = row_of(model, {}, study="first_passage", target="B >= 1", runs=4000, seeds=1)
    assert abs(row["passage_if_reached"] - 5e5) < LIMIT * row["passage_if_reached_se"]
