"""Events, and what changes without reactions: ramps, compartments and random draws."""

import math

import numpy as np
import pytest
from scipy import stats

import hpcdelay
from hpcdelay.model.draws import sample as draw
from hpcdelay.model.point import make_point
from tests.harness import assert_mean
from tests.model.sbml.helpers import course, notes, read, sample, sbml

BIRTHS = "=> X; 1; X = 0; "


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("x = 1; y = 0; at time > 1.5: x = 7; at 2 after time > 0.5: y = x", [0, 0, 0, 1]),
        ("x = 1; y = 0; at time > 1.5: x = 7; at 2 after time > 0.5, fromTrigger=false: y = x", [0, 0, 0, 7]),
        ("y = 0; d = 1; at time > 0.5: d = 9; at d after time > 0.25: y = 1", [0, 0, 1, 1]),
        ("y = 0; at 2 after time > 0.5 && time < 1, persistent=false: y = 1", [0, 0, 0, 0]),
        ("y = 0; at 2 after time > 0.5 && time < 1: y = 1", [0, 0, 0, 1]),
        ("y = 0; at time > 0.5, priority=1: y = 1; at time > 0.5, priority=2: y = 2", [0, 1, 1, 1]),
        ("y = 1; at y > 0, t0=false: y = 3", [3, 3, 3, 3]),
        ("y = 1; at y > 0: y = 3", [1, 1, 1, 1]),
        (
            "x = 0; y = 0; at time > 0.5, priority=2: x = 1; at time > 0.5, priority=1: x = 0; at x > 0: y = 5",
            [0, 5, 5, 5],
        ),
        ("y = 0; last = 0; at time - last >= 0.75: y = y + 1, last = time", [0, 1, 2, 4]),
    ],
)
def test_an_event_s_attributes(source, expected):
    assert course(source, "y", range(4)) == expected


def test_a_parameter_that_cannot_follow_an_event_gets_advice_in_the_terms_of_sbml():
    source = "=> X; k2; X = 0; k = 10; k2 {} 2 * k; at time > 1: k = 1"
    (note,) = notes(read(sbml(source.format("="))))
    assert note.endswith("when an event sets 'k'; to make it follow, give 'k2' an assignment rule")
    assert notes(read(source.format(":="))) == []
    assert course(source.format(":="), "k2", [0, 2]) == [20, 2]


def test_equal_priorities_are_drawn_by_lot():
    model = read("y = 0; at time > 1, priority=3: y = 0; at time > 1, priority=3: y = 1")
    assert_mean(sample(model, ["y"], [2], runs=100), 0.5)


@pytest.mark.parametrize(
    ("events", "in_turn"),
    [
        ("at X > 5, fromTrigger=false, persistent=false, priority=2: X = X - 5", False),
        ("at time > 1: X = X + 1; at time > 1: X = X + 2", False),
        ("at time > 1, fromTrigger=false: X = X + 1; at time > 2, fromTrigger=false: X = X + 2", False),
        ("at time > 1, fromTrigger=false: X = X + 1; at X > 9, fromTrigger=false: X = X - 9", False),
        ("f = 0; at X > 9 && f == 0, persistent=false: f = 1; at X < 5 && f == 1, persistent=false: f = 0", False),
        ("at time > 1, fromTrigger=false: X = X + 1; at time > 1: X = 2", True),
        ("a = 1; b = 2; at time > a, fromTrigger=false: X = X + 1; at time > b, fromTrigger=false: X = X + 2", True),
        ("f = 0; at X > 1 && f == 0, persistent=false: f = 1; at X > 1: f = 2", True),
        ("f = 0; at time > 1: f = 1; at time > 1: f = 0; at f > 0: X = 0", True),
        ("at 1 after X > 5: X = 0", True),
    ],
)
def test_events_run_in_turn_only_where_it_can_matter(events, in_turn):
    assert read(BIRTHS + events).in_turn == in_turn


def test_what_lacks_its_formula_does_nothing():
    source = "x = 1; y = 1; z := 2; A: at time > 1: x = 2; B: at 9 after time > 1: y = 2"
    emptied = [(f"(<{tag}\\b[^>]*>).*?(</{tag}>)", r"\1\2") for tag in ("trigger", "delay", "assignmentRule")]
    model = read(sbml(source, *emptied, ('id="z"( value="[^"]*")?', 'id="z" value="1"')))
    assert sample(model, "xyz", [2]).ravel().tolist() == [1, 2, 1]
    assert len(notes(model)) == 2


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        ("y' = 2 * k; k = 1; y = 3", [3, 5, 7, 9]),
        ("y' = 1; y = 0; at y >= 1.25: y = 0", [0, 1, 0.75, 0.5]),
        ("y' = 1; y = 0; at 1 after time >= 0.5: y = 0", [0, 1, 0.5, 1.5]),
        ("y' = 1; y = 0; at 1 after time >= 0.5: y = 10 * y", [0, 1, 5.5, 6.5]),
        ("compartment c = 2; species y in c = 1; y' = 1", [2, 4, 6, 8]),
        ("x' = 2; x = 1; y := delay(x, 1.5)", [1, 1, 2, 4]),
        ("x := time; y := delay(x, 1.5)", [-1.5, -0.5, 0.5, 1.5]),
        ("x' = 2; x = 1; k = 4; y := rateOf(x) + rateOf(k)", [2, 2, 2, 2]),
    ],
)
def test_a_rate_rule_with_a_constant_slope_is_a_clock(source, expected):
    assert course(source, "y", range(4)) == pytest.approx(expected)


def test_a_law_may_read_a_clock():
    model = read("=> X; 4 * age; X = 0; age' = 1; age = 0")
    assert_mean(sample(model, ["X"], [2], runs=30), 8)


@pytest.mark.parametrize(
    ("rest", "amount", "concentration"),
    [
        ("at time > 1: c = 4", 6, 1.5),
        ("c' = 1", 6, 1.5),
        ("at time > 1: c = 4, S = 1", 2, 0.5),
        ("at time > 1: c = 4; at 1 after time > 0.5: S = 1", 4, 1),
    ],
)
def test_a_compartment_that_changes_keeps_its_amounts(rest, amount, concentration):
    model = read(f"compartment c = 2; species S in c = 3; {rest}")
    assert sample(model, ["S", "S / c"], [2]).ravel().tolist() == [amount, concentration]


def test_what_is_derived_at_the_start_does_not_follow_an_event():
    assert course("k = 2; compartment c = 3 * k; at time > 1: k = 5", "c", [0, 2], k=4) == [12, 12]


def test_a_species_that_no_reaction_changes_need_not_be_whole():
    model = read("=> X; 10 * I; X = 0; species I = 0; at time >= 1: I = 0.25")
    assert (list(model.outputs), sample(model, ["I"], [0, 2]).ravel().tolist()) == (["I"], [0, 0.25])


def test_halving_a_count_names_the_option_that_rounds():
    source = "X => ; 0 * X; X = 7; at time >= 1: X = X / 2"
    assert "a system size, even 1, rounds it" in notes(read(source))[0]
    assert sample(read(source, system_size=1), ["X"], [2]).item() == 4


DRAWS = {
    "normal(1, 2)": stats.norm(1, 2),
    "uniform(1, 4)": stats.uniform(1, 3),
    "exponential(4)": stats.expon(scale=0.25),
    "gamma(3, 2)": stats.gamma(3, scale=2),
    "chisquare(3)": stats.chi2(3),
    "lognormal(1, 0.5)": stats.lognorm(0.5, scale=math.e),
    "rayleigh(2)": stats.rayleigh(scale=2),
    "laplace(1, 2)": stats.laplace(1, 2),
    "laplace(2)": stats.laplace(0, 2),
    "cauchy(1, 2)": stats.cauchy(1, 2),
    "poisson(3)": stats.poisson(3),
    "binomial(9, 0.3)": stats.binom(9, 0.3),
    "bernoulli(0.3)": stats.bernoulli(0.3),
}


def assert_follows(values, law):
    for bound in law.ppf([0.1, 0.3, 0.5, 0.69]):
        assert_mean(values <= bound, law.cdf(bound))


@pytest.mark.parametrize("written", DRAWS)
def test_each_distribution_has_the_package_s_arguments(written):
    ((_, formula),) = read(f"y = 0; at time > 1: y = {written}").events[0].assignments
    assert_follows(draw(formula, {}, np.random.default_rng(0), 40_000), DRAWS[written])


@pytest.mark.verification
def test_each_distribution_in_the_fast_engine():
    names = [f"y{i}" for i in range(len(DRAWS))]
    source = "; ".join(f"{name} = 0; at time > 0.5: {name} = {law}" for name, law in zip(names, DRAWS, strict=True))
    ensemble = hpcdelay.simulate(read(source).origin, until=1, points=2, runs=40_000)
    for name, law in zip(names, DRAWS.values(), strict=True):
        assert_follows(ensemble.counts[:, -1, ensemble.species.index(name)], law)


def test_a_first_value_is_drawn_once_for_all_that_read_it():
    source = "A => B; 0 * A; p = uniform(0, 1); A = binomial(9, p); B = 9 - A; twice = 2 * p; n = 0; m = 0\n"
    source += "at A + B == 9, t0=false: n = n + 1; at A + B == 9: m = m + 1"
    a, b, p, twice, n, m = sample(read(source), ["A", "B", "p", "twice", "n", "m"], [0], runs=150)[:, 0].T
    assert (set(a + b), set(twice - 2 * p), set(n), set(m)) == ({9}, {0}, {1}, {0})
    assert_mean(np.square(a - 4.5), 8.25)  # uniform on 0 to 9


def test_a_count_alone_is_drawn_with_no_event():
    model = read("X => ; X; X = poisson(4)")
    assert (model.events, make_point(model).counts) == ((), {"X": 4})


def test_a_delay_may_be_drawn():
    model = read("y = 0; at exponential(2) after time >= 1: y = time; at y > 0: z = time; z = 0")
    assert_mean(sample(model, ["z"], [20], runs=100), 1.5)


@pytest.mark.parametrize(
    "address",
    ["http://www.uncertml.org/distributions/uniform", "http://en.wikipedia.org/wiki/Uniform_distribution_(continuous)"],
)
def test_a_function_that_is_marked_as_a_draw_is_one(address):
    source = "function pick(a, b) (a + b) / 2 end; y = 0; at time > 1: y = pick(2, 4)"
    mark = f'<distribution xmlns="http://sbml.org/annotations/distribution" definition="{address}"/>'
    values = sample(
        read(sbml(source, ("(<functionDefinition[^>]*>)", rf"\1<annotation>{mark}</annotation>"))), ["y"], [2], runs=50
    )
    assert_mean(np.square(values - 3), 1 / 3)
