"""The master equation with bursts, and the deterministic limit with the means of draws."""

import math

import numpy as np
import pytest
from scipy import stats

import hpcdelay
from hpcdelay import InputError, Model
from hpcdelay.theory.columns import FIGURES
from tests.harness import assert_agrees
from tests.helpers import row_of

DEATH = {"rate": "X", "now": "X ->"}
EXPONENTIAL = {"distribution": "exponential", "mean": 0.3}


def bursty(size="geometric(5)", start=0, *, tables=None, **birth):
    birth = {"name": "birth", "rate": 2, "draws": {"n": size}} | (birth or {"now": "-> n X"})
    return Model("bursty", species={"X": start}, reactions=[birth, DEATH], **(tables or {}))


@pytest.mark.parametrize("birth", [{}, {"later": "-> n X", "delay": EXPONENTIAL}], ids=["at once", "delayed"])
def test_geometric_bursts_give_the_negative_binomial_law(birth):
    found = hpcdelay.exact(bursty(**birth)).distribution
    np.testing.assert_allclose(found["probability"], stats.nbinom(2, 1 / 6).pmf(found["X"]), atol=1e-9)
    assert found["probability"][[0, 10]] == pytest.approx([1 / 36, 0.049348928])


def test_a_size_may_read_the_state():
    """Catastrophes at rate 2 keep each molecule with chance 0.3. The moments of that process are closed."""
    reactions = [{"rate": 20, "now": "-> X"}, {"rate": 2, "draws": {"n": "binomial(X, 0.7)"}, "now": "n X ->"}]
    found = hpcdelay.exact(Model("loss", species={"X": 0}, reactions=reactions)).distribution
    mean = 20 / (2 * 0.7)
    assert found["probability"] @ found["X"] == pytest.approx(mean)
    assert found["probability"] @ (found["X"] * (found["X"] - 1)) == pytest.approx(40 * mean / (2 * (1 - 0.3**2)))


@pytest.mark.verification
def test_a_bursty_switch_by_the_master_equation_and_by_simulation():
    rate = "(5 + 20 * X^10 / (19^10 + X^10)) / (2 * ln(2))"
    regions = {"regions": {"H": "X >= 30", "L": "X <= 10"}}
    model = bursty("1 + geometric(1)", 25, tables=regions, rate=rate, later="-> n X", delay=EXPONENTIAL)
    exact = hpcdelay.exact(model).row
    row = row_of(model, {}, seeds=4, transitions=20_000, paths=5)
    assert_agrees(row, {name: exact[name] for name in FIGURES} | {f"{name}_se": 0 for name in FIGURES})


@pytest.mark.parametrize(
    ("size", "mean"),
    [("geometric(5)", 5), ("1 + binomial(poisson(4), 0.25)", 2), ("min(1, poisson(2))", 1 - math.exp(-2))],
)
def test_the_deterministic_limit_takes_a_draws_mean(size, mean):
    model = bursty(size, "poisson(2.5)", later="-> n X", delay=1)
    (row,) = hpcdelay.stability(model)
    assert (row["X"], row["growth_rate"]) == pytest.approx((2 * mean, -1))
    expected = [2.5, 2.5 / math.e, 2.5 / math.e**2 + 2 * mean * (1 - 1 / math.e)]
    assert hpcdelay.deterministic(model, until=2, points=3)["X"] == pytest.approx(expected, rel=1e-4)


def test_a_parameter_as_a_coefficient_and_the_molecules_that_are_pending():
    birth = {"name": "birth", "rate": "12 - pending(birth, X)", "later": "-> k X", "delay": 0.25}
    model = Model("pairs", species={"X": 0}, parameters={"k": 2}, reactions=[birth, DEATH])
    assert hpcdelay.stability(model, {"k": 4})[0]["X"] == pytest.approx(4 * 6)


@pytest.mark.parametrize(
    ("solver", "model", "words"),
    [
        (hpcdelay.exact, bursty(rate="1 + sin(t)", now="-> n X"), "driven by the clock"),
        (hpcdelay.exact, bursty(start="poisson(3)"), "a random initial count"),
        (hpcdelay.exact, bursty("floor(gamma(3, 1))"), r"outcomes of gamma\(\)"),
        (hpcdelay.exact, bursty(now="-> n X", later="-> n X", delay=EXPONENTIAL), "bursts of 'birth'"),
        (hpcdelay.stability, bursty("poisson(X)"), "size depends on the state"),
        (hpcdelay.stability, bursty("floor(gamma(3, 1))"), r"outcomes of gamma\(\)"),
        (hpcdelay.stability, bursty(tables={"events": [{"every": 1, "divide": "X"}]}), "'divide'"),
    ],
)
def test_what_theory_cannot_take_is_refused_by_name(solver, model, words):
    with pytest.raises(InputError, match=words):
        solver(model)
