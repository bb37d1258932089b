import math
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import hpcdelay
from tests.harness import assert_standard
from tests.studies.models import FORTY_POINTS, ask, assert_near, bursty, dividing, driven, gene, linear, model, score

GENTLE, OSCILLATING = (5, 0.5, 2), (600, -2, 0.8)
COVARIANCES = {
    GENTLE: {0: 12.69628, 1: 6.4647729, 2: 5.39256, 4: 3.4605487},
    OSCILLATING: {0: 312.08381, 0.8: -56.041904, 1.5: -189.52259, 3: 104.14396},
}
PERIOD = 2.68796
LAGS = {"until": 4, "points": 41}


def stationary(network, until, **keys):
    return ask("stationary", network, until=until, **keys)


def spectrum(frequency, a, b, tau):
    return 2 * a / (1 - b) / abs(1j * frequency + 1 - b * np.exp(-1j * frequency * tau)) ** 2


def coherence():
    below, at, above = 1 / spectrum(2 * math.pi / PERIOD + np.array([-1e-3, 0, 1e-3]), *OSCILLATING)
    return math.sqrt((below + above - 2 * at) / 1e-6 / (2 * at))


def scores(point, row, case):
    found = {
        "mean": score(row, "X_mean", case[0] / (1 - case[1])),
        "variance": score(row, "X_variance", COVARIANCES[case][0]),
    }
    table = point.table("autocovariance")
    for lag, value in COVARIANCES[case].items():
        found[f"lag {lag}"] = score(table, "X", value)[table["lag"] == lag].item()
    table = point.table("spectrum")
    for frequency in (0, 1, 2.3, 3):
        nearest = abs(table["frequency"] - frequency).argmin()
        found[f"frequency {frequency}"] = score(table, "X", spectrum(table["frequency"], *case))[nearest]
    if case == OSCILLATING:
        found |= {"period": score(row, "X_period", PERIOD), "coherence": score(row, "X_coherence", coherence())}
    return found


@pytest.mark.parametrize(("case", "until"), [(GENTLE, 10_000), (OSCILLATING, 2000)], ids=["gentle", "oscillating"])
def test_the_closed_forms(case, until):
    results = stationary(linear(*case), until, lags=LAGS, seeds=2)
    (row,) = results.rows()
    found = scores(results.point(), row, case)
    assert max(map(abs, found.values())) < 4, found
    assert (row["X_period"] is None, row["warnings"], row["time"] >= 64 * until) == (case == GENTLE, [], True)
    assert results.point().table("autocovariance")["lag"].tolist() == [i / 10 for i in range(41)]


@pytest.mark.verification
@pytest.mark.parametrize(("case", "until"), [(GENTLE, 10_000), (OSCILLATING, 2000)], ids=["gentle", "oscillating"])
def test_the_errors_match_the_spread(case, until):
    results = stationary(linear(*case), until, lags=LAGS, seeds=2, parameters=FORTY_POINTS)
    rows = results.rows()
    found = [scores(point, row, case) for point, row in zip(results, rows, strict=True)]
    for name in found[0]:
        assert_standard([own[name] for own in found])
    assert [row["warnings"] for row in rows] == [[]] * 40
    assert {row["X_period"] is None for row in rows} == {case == GENTLE}


def test_a_long_delay_is_waited_for_and_the_distribution_is_weighted_by_time():
    """Until the first birth arrives, nothing tells this model from one that stays at 0."""
    results = stationary(linear(4, 1e-12, 300), 5000, seeds=2)
    (row,), table = results.rows(), results.point().distribution()
    assert_near(row, X_mean=4, X_variance=4)
    common = {name: column[:11] for name, column in table.items()}
    assert_near(common, probability=stats.poisson(4).pmf(common["X"]))
    assert (row["transient"] > 300, table["probability"].sum()) == (True, pytest.approx(1))


@pytest.mark.parametrize(
    ("parameters", "until"),
    [
        ({"tau": 2}, 200),
        ({"tau": 0.5}, 200),
        pytest.param({"tau": 0.5, "size": 4}, 2000, marks=pytest.mark.verification),
    ],
    ids=str,
)
def test_a_switch_that_has_not_mixed_says_so(parameters, until):
    (row,) = stationary("feedback", until, parameters=parameters | {"sigma": 0.5}).rows()
    assert "too short to mix" in row["warnings"][0]


@pytest.mark.verification
def test_a_switch_that_has_mixed_agrees_with_the_master_equation():
    exact = hpcdelay.exact("feedback").distribution
    mean = exact["X"] @ exact["probability"]
    results = stationary("feedback", 10_000, parameters={"high": list(range(20, 60))}, seeds=2)
    rows = results.rows()
    assert_standard([score(row, "X_mean", mean) for row in rows])
    assert_standard([score(row, "X_variance", (exact["X"] - mean) ** 2 @ exact["probability"]) for row in rows])
    assert [(row["warnings"], row["X_period"]) for row in rows] == [([], None)] * 40


def test_a_model_that_never_settles_says_so():
    (row,) = stationary(linear(5, 1.5, 2), 100, patience=1e6).rows()
    assert (row["X_mean"], "gave up" in row["warnings"][0]) == (None, True)


def test_the_report_sets_the_period_beside_that_from_stability(cli):
    stationary(linear(*OSCILLATING), 300).close()
    assert cli("report", "out.h5", "-o", "report")[0] == 0
    (fixed,) = hpcdelay.stability(linear(*OSCILLATING))
    assert f"linear stability gives {2 * math.pi / fixed['frequency']:.4g}" in Path("report/index.html").read_text()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs the key 'until'"),
        ({"until": 1e13}, "above the limit"),
        ({"until": 5, "lags": 4}, "expected a table"),
        ({"until": 5, "lags": {"until": 4, "points": 1}}, "at least 2"),
        ({"until": 5, "runs": 4}, "this key is for study"),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(hpcdelay.InputError, match=words):
        ask("stationary", gene(), **keys)


@pytest.mark.verification
@pytest.mark.parametrize(
    ("network", "mean", "variance"),
    [
        (bursty(), 10, 60),
        (dividing(), 22.8, 45.893333),
        (dividing({"distribution": "gamma", "mean": 1, "sd": 0.5}), 25.296962, 138.12921),
        (driven(), 20, 20 + 16**2 / 2 / (1 + math.pi**2 / 4)),
    ],
    ids=["bursts", "division", "random division", "driven"],
)
def test_living_cells(network, mean, variance):
    (row,) = stationary(network, 10_000, seeds=2).rows()
    assert_near(row, X_mean=mean, X_variance=variance)
    is_driven = "sin" in network.to_toml()
    assert any("these are averages over the times from" in warning for warning in row["warnings"]) == is_driven
    assert not any("raise 'until'" in warning for warning in row["warnings"])
    assert not is_driven or row["X_period"] == pytest.approx(4, rel=1e-3)


@pytest.mark.verification
def test_extinction_steady_growth_and_a_late_change():
    (row,) = stationary(model([{"mass_action": 1, "now": "X ->"}], start=5), 10).rows()
    assert (row["X_mean"], "died out" in row["warnings"][0]) == (None, True)
    (row,) = stationary(gene(death=0), 10, output="b.h5").rows()
    assert "never settle" in row["warnings"][0]
    assert_near(stationary(gene("if(t >= 3000, 8, 4)", death=1), 500, output="c.h5").rows()[0], X_mean=8)
