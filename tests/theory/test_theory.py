import json
import math

import numpy as np
import pytest
from scipy import integrate, stats

import hpcdelay
from hpcdelay import InputError, Model, ReducedModel
from hpcdelay.theory.columns import FIGURES
from tests.harness import REFERENCE, assert_agrees
from tests.helpers import ROOT, row_of, write

EXACT = [
    pytest.param(
        name, marks=[pytest.mark.verification] * ("phage" in name or "size=3" in name or "size=4 tau=1" in name)
    )
    for name, row in REFERENCE.items()
    if row["source"] == "exact"
]
ROOTS = {
    0: (-0.691418, -0.683917),
    1: (-0.689702, -0.675018),
    2: (-0.686326, -0.658684),
    5: (-0.648825, -0.549278),
    10: (-0.480995, -0.358928),
}


@pytest.mark.parametrize("name", EXACT)
def test_the_master_equation_gives_the_exact_rows(name):
    reference = REFERENCE[name]
    row = hpcdelay.exact(reference["model"], reference["settings"]).row
    expected = {figure: float(reference[figure]) for figure in FIGURES if reference.get(figure)}
    assert {figure: row[figure] for figure in expected} == pytest.approx(expected, rel=5e-4)
    assert row["edge_probability"] < 1e-6
    assert row["relative_error"] < 2e-4


def test_it_keeps_its_digits_at_1e31():
    """A birth-death chain has its passage time as a sum with no subtraction."""
    counts, size = np.arange(2000.0), 20
    birth, death = size * (5 + 20 * counts**10 / ((19 * size) ** 10 + counts**10)), math.log(2) * counts
    weights = np.exp(np.cumsum(np.log(np.append(1, birth[:-1] / death[1:]))) - 100)
    way = slice(13 * size, 23 * size)
    upward = (np.cumsum(weights)[way] / (weights * birth)[way]).sum()
    assert hpcdelay.exact("feedback", {"size": size}).row["residence_L"] == pytest.approx(upward, rel=1e-4)


@pytest.mark.verification
def test_three_free_counts_and_no_regions():
    reactions = [
        {"rate": 3, "now": "-> A"},
        {"rate": "A", "now": "A ->", "later": "-> B", "delay": {"distribution": "exponential", "mean": 2}},
    ]
    model = Model(
        "line", species={"A": 0, "B": 0}, reactions=[*reactions, {"rate": "0.5 * B", "now": "B ->"}], observables=["B"]
    )
    solution = hpcdelay.exact(model)
    assert solution.distribution["probability"][:20] == pytest.approx(stats.poisson(6).pmf(range(20)), rel=1e-6)
    assert solution.row["residence"] is None


@pytest.mark.verification
def test_a_model_that_can_end_in_two_ways_is_refused():
    choices = [{"rate": "U", "now": f"U -> {name}"} for name in "AB"]
    reactions = [*choices, {"rate": "5 * A + 50 * B", "now": "-> X"}, {"rate": "X", "now": "X ->"}]
    with pytest.raises(InputError, match="more than one way"):
        hpcdelay.exact(Model("fork", species={"X": 0, "U": 1, "A": 0, "B": 0}, reactions=reactions))


def test_a_trajectory_that_would_go_negative_is_refused():
    with pytest.raises(hpcdelay.RunError, match="X falls below 0"):
        hpcdelay.deterministic("feedback-delayed-death", {"tau": 3}, until=40)


def test_the_double_root_at_the_branch_point():
    reactions = [{"rate": 10, "now": "-> X"}, {"rate": "X", "later": "X ->", "delay": "exp(-1)"}]
    (fixed,) = hpcdelay.stability(Model("critical", species={"X": 0}, reactions=reactions))
    assert fixed["growth_rate"] == pytest.approx(-math.e, rel=1e-4)


def test_drops_are_the_same_in_theory_and_in_the_engine():
    settings = {"tau": 0.5, "sigma": 0.5}
    exact = hpcdelay.exact("feedback-delayed-death", settings).row
    assert_agrees(row_of("feedback-delayed-death", settings, seeds=2, transitions=5000), exact)


@pytest.mark.parametrize(
    ("model", "settings", "reason"),
    [
        ("feedback", {"tau": 1}, "not Markov"),
        ("feedback", {"tau": 1, "sigma": 2}, "not Markov"),
        ("reduced", {"tau": 0.01}, "reads the past"),
        ("phage", {"tau": 1, "sigma": 1}, "too large"),
        ("feedback", {"alpha": 0}, "dies out"),
    ],
)
def test_it_refuses_with_the_reason(model, settings, reason):
    with pytest.raises(InputError, match=reason):
        hpcdelay.exact(model, settings)


@pytest.mark.parametrize("sigma", [0, 1e-4], ids=["Lambert W", "Newton"])
@pytest.mark.parametrize("tau", ROOTS)
def test_leading_roots_of_feedback(tau, sigma):
    low, saddle, high = hpcdelay.stability("feedback", {"tau": tau, "sigma": sigma})
    assert [row["X"] for row in (low, saddle, high)] == pytest.approx([7.2153, 18.0611, 36.0193], abs=5e-5)
    assert (low["growth_rate"], high["growth_rate"]) == pytest.approx(ROOTS[tau], abs=1e-6)
    assert saddle["growth_rate"] > 0


@pytest.mark.parametrize(
    "delay",
    [
        '"tau"',
        pytest.param('{ distribution = "gamma", mean = "tau", sd = 5 }', marks=pytest.mark.verification),
        pytest.param('{ distribution = "uniform", low = 10, high = 30 }', marks=pytest.mark.verification),
        pytest.param(
            '{ distribution = "truncated_normal", mean = 18, sd = 6, shift = 1 }', marks=pytest.mark.verification
        ),
        pytest.param(
            '{ distribution = "empirical", values = [15, 25], weights = [1, 2] }', marks=pytest.mark.verification
        ),
    ],
    ids=lambda written: written[:28],
)
def test_the_leading_root_is_how_the_trajectory_settles(delay):
    """Two calculations that share nothing but the rates."""
    write("hes1.toml", (ROOT / "examples" / "hes1.toml").read_text().replace('delay = "tau"', f"delay = {delay}"))
    (fixed,) = hpcdelay.stability("hes1.toml", {"h": 3})
    course = hpcdelay.deterministic("hes1.toml", {"h": 3}, until=1500, points=1501)
    gap = course["P"] - fixed["P"]
    peaks = [t for t in range(700, 1499) if gap[t - 1] < gap[t] >= gap[t + 1]]
    span = peaks[-1] - peaks[0]
    assert math.log(gap[peaks[-1]] / gap[peaks[0]]) / span == pytest.approx(fixed["growth_rate"], rel=0.03)
    assert 2 * math.pi * (len(peaks) - 1) / span == pytest.approx(fixed["frequency"], rel=0.01)


def test_the_deterministic_trajectory_of_a_delayed_birth():
    reactions = [{"rate": 4, "later": "-> X", "delay": 2}, {"rate": "0.5 * X", "now": "X ->"}]
    course = hpcdelay.deterministic(Model("birth", species={"X": 0}, reactions=reactions), until=10, points=11)
    assert course["X"] == pytest.approx(8 * -np.expm1(-0.5 * np.maximum(course["time"] - 2, 0)), abs=1e-3)


def test_a_conservation_law_counts_what_is_pending():
    reactions = [{"rate": "A", "now": "A ->", "later": "-> B", "delay": 2}, {"rate": "B", "now": "B -> A"}]
    (fixed,) = hpcdelay.stability(Model("cycle", species={"A": 100, "B": 0}, reactions=reactions))
    assert (fixed["A"], fixed["B"]) == pytest.approx((25, 25))
    root = complex(fixed["growth_rate"], fixed["frequency"])
    assert (root + 1) ** 2 == pytest.approx(np.exp(-2 * root), abs=1e-6)
    assert root.real < -0.01


def test_toggle_has_its_fixed_points_where_the_geometry_puts_them(cli):
    chosen = hpcdelay.toggle_parameters(8, 14)
    rows = json.loads(cli("stability", "toggle", "--set", "s=8", "--set", "a=14", "--format", "json")[1])
    assert [row["X"] for row in rows] == pytest.approx([14 - chosen["threshold"], 8, 14 + chosen["threshold"]])
    defaults = hpcdelay.load_model("toggle").parameters
    assert hpcdelay.toggle_parameters(10, 15.8202) == pytest.approx({name: defaults[name] for name in chosen})


@pytest.mark.parametrize(
    ("tau", "chance", "residence"),
    [(0, 0.5, 10_000), (0.01, 0.809739, 26_280), (0.03, 0.965604, 145_368), (0.08, 0.989836, 491_915)],
)
def test_the_reduced_formulas(tau, chance, residence):
    model, discrete = ReducedModel(tau), ReducedModel(tau, step=0.002)
    assert (model.failure_chance, model.residence) == (pytest.approx(chance, abs=1e-6), pytest.approx(residence, abs=1))
    steps = 0.002 * np.arange(400)
    for kind in ("failed", "successful"):
        density, chances = getattr(model, f"{kind}_density"), getattr(discrete, f"{kind}_density")(steps)
        moments = [integrate.quad(lambda t, k=k, f=density: t**k * f(t), 0, 1, points=[tau])[0] for k in (0, 1)]
        assert moments == pytest.approx([1, getattr(model, f"mean_{kind}")])
        assert [chances.sum(), chances @ steps] == pytest.approx([1, getattr(discrete, f"mean_{kind}")])
    assert ReducedModel(tau, step=1e-7).residence == pytest.approx(model.residence, rel=1e-4)
