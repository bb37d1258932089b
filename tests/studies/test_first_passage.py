import math

import numpy as np
import pytest
from scipy import stats

import hpcdelay
from tests.harness import LIMIT, assert_standard
from tests.studies.models import FORTY_POINTS, ask, assert_near, bursty, dividing, driven, gene, model, score

GAMBLER = model([{"rate": "X", "now": "-> X"}, {"rate": "X", "now": "X ->"}], start=3)
"""It reaches 10 before 0 with a chance of 3 in 10."""


def passage(network, target="X >= 20", **keys):
    return ask("first_passage", network, target=target, **keys)


def gamma(sd):
    return {"distribution": "gamma", "mean": 2, "sd": sd}


@pytest.mark.parametrize(
    ("network", "mean", "variance"),
    [
        (gene(), 5.4941251, 1.9175367),
        pytest.param(gene(death=0), 4, 0.2, marks=pytest.mark.verification),
        pytest.param(gene(delay=gamma(1), death=0), 3.9619619, 0.22036844, marks=pytest.mark.verification),
        pytest.param(gene(delay=gamma(2), death=0), 3.6695235, 0.28239517, marks=pytest.mark.verification),
    ],
    ids=["death", "fixed", "gamma", "exponential"],
)
def test_the_closed_forms_with_honest_errors(network, mean, variance):
    rows = passage(network, runs=10_000, parameters=FORTY_POINTS).rows()
    assert_standard([score(row, "passage", mean) for row in rows])
    assert_standard([score(row, "passage_sd", math.sqrt(variance)) for row in rows])
    assert {(row["reached"], row["runs"], len(row["warnings"])) for row in rows} == {(1, 10_000, 0)}


def gamblers_times():
    """The mean time to 0 or 10, and that of the runs that reach 10."""
    counts = np.arange(1, 10)
    generator = counts[:, None] * (np.eye(9, k=1) + np.eye(9, k=-1) - 2 * np.eye(9))
    return np.linalg.solve(generator, -np.ones(9))[2], np.linalg.solve(generator, -counts / 10)[2] / 0.3


def test_short_runs_are_not_favoured_however_few_a_seed_makes():
    """Runs that die out are much the shorter, so the first 5 of 32 to end would nearly all be those."""
    (row,) = passage(GAMBLER, {"high": "X >= 10", "gone": "X <= 0"}, runs=5, seeds=300).rows()
    either, high = gamblers_times()
    assert_near(row, chance_high=0.3, chance_gone=0.7, passage=either, time_to_high=high)


def test_a_state_in_which_nothing_can_happen_is_a_result():
    results = passage(GAMBLER, {"high": "X >= 10", "never": "X <= -1"}, runs=200_000)
    (row,) = results.rows()
    assert_near(row, reached=0.3, passage_if_reached=gamblers_times()[1])
    assert (row["passage"], row["passage_sd"], row["chance_never"]) == (None, None, 0)
    assert ["nothing more can happen" in row["warnings"][0], "no run reached 'never'" in row["warnings"][1]] == [
        True
    ] * 2
    log = results.point().table("passages")
    assert set(zip(log["target"], np.isinf(log["time"]), strict=True)) == {("high", False), ("stuck", True)}
    assert results.point().survival()["survival"][-1] == pytest.approx(1 - row["reached"])


def test_censored_runs_give_a_survival_curve_and_no_mean():
    """Without deaths, the twentieth birth comes 2 after a time that is gamma."""
    results = passage(gene(death=1e-12), until=4, runs=100_000)
    (row,), curve, law = results.rows(), results.point().survival(), stats.gamma(20, loc=2, scale=0.1)
    assert_near(row, reached=law.cdf(4))
    assert (row["passage"], row["passage_sd"], "no mean time is known" in row["warnings"][0]) == (None, None, True)
    late = curve["time"] >= 3
    assert_near({name: column[late] for name, column in curve.items()}, survival=law.sf(curve["time"][late]))
    assert (curve["time"][-1], results.point().table("passages")["time"].max()) == (4, 4)


def test_a_start_in_the_target_takes_no_time():
    (row,) = passage(gene(start=20), runs=70_000).rows()
    assert (row["passage"], row["runs"], row["warnings"]) == (0, 70_000, ["every run reached a target at time 0"])


def test_targets_that_hold_at_once_count_for_the_first_and_say_so():
    (row,) = passage(GAMBLER, {"moved": "X >= 3", "also": "X <= 3"}).rows()
    assert (row["chance_moved"], row["chance_also"]) == (1, 0)
    assert "several targets held at once" in row["warnings"][0]


def test_a_target_out_of_reach_gives_up_with_no_figure_until_there_is_more_patience():
    (row,) = passage(gene(), "X >= 45", runs=32, patience=1e4).rows()
    assert (row["passage"], row["reached"], "gave up" in row["warnings"][0]) == (None, None, True)
    assert passage(gene(), "X >= 45", runs=32).rows() == passage(gene(), "X >= 45", runs=32, output="fresh.h5").rows()


def test_a_stopped_run_is_a_fair_sample():
    job = {"sweep": {"model": gene(), "study": "first_passage", "target": "X >= 20", "runs": 1e9, "seeds": 1}}
    passage(gene(), output="compiled.h5").close()
    with pytest.raises(hpcdelay.StoppedError):
        hpcdelay.run(job, "out.h5", time_limit=0.5, progress=False)
    stopped = hpcdelay.open_results("out.h5").point().table("passages")["time"]
    whole = passage(gene(), runs=len(stopped) + 100, output="whole.h5").point().table("passages")["time"]
    assert stopped.tolist() == whole[:-100].tolist()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({}, "needs the key 'target'"),
        ({"target": "X"}, "expected a comparison"),
        ({"target": "Y > 3"}, "unknown species or parameter 'Y'"),
        ({"target": ["X > 3", "X < 1"]}, "give each target a name"),
        ({"target": {}}, "give 1 to 32 targets"),
        ({"target": {"a": "X > 3", "a_se": "X < 1"}}, "mistaken for another"),
        ({"target": "delay(X, -1) > 3"}, "cannot be negative"),
        ({"target": "X > 3", "until": 0}, "greater than 0"),
        ({"target": "X > 3", "points": 5}, 'this key is for study = "time_course"'),
    ],
)
def test_bad_keys_are_refused(keys, words):
    with pytest.raises(hpcdelay.InputError, match=words):
        ask("first_passage", gene(), **keys)


@pytest.mark.verification
def test_each_run_has_its_own_random_start():
    """From a Poisson count, each molecule is gone by time t with a chance of 1 - exp(-t)."""
    network = model([{"mass_action": 1, "now": "X ->"}], start="poisson(2)")
    curve = passage(network, "X == 0", runs=20_000, until=3).point().survival()
    assert_near(curve, survival=1 - np.exp(-2 * np.exp(-curve["time"])))


@pytest.mark.verification
def test_each_run_has_its_own_clock():
    curve = passage(driven(), "X >= 1", runs=200_000, until=1.7).point().survival()
    since = curve["time"][curve["time"] > 1.505] - 1.5
    started = 20 * (since + 1.6 / math.pi * (1 - np.cos(math.pi * since / 2)))
    assert_near({name: column[-len(since) :] for name, column in curve.items()}, survival=np.exp(-started))


@pytest.mark.verification
@pytest.mark.parametrize(("target", "time"), [("t >= 2.5", 2.5), ("X + 1e6 * t >= 1e6", 1.0), ("delay(X, 1) > 0", 3.1)])
def test_a_target_may_read_the_clock_and_the_past(target, time):
    (row,) = passage(gene(), target, runs=50_000).rows()
    assert abs(row["passage"] - time) <= LIMIT * row["passage_se"] + 1e-9


@pytest.mark.verification
def test_bursts_and_division():
    """A burst is empty with a chance of 1 in 6. Division is at a fixed time, whatever the lane's clock says."""
    assert_near(passage(bursty(), "X >= 1", runs=200_000).rows()[0], passage=1.5 + 0.6, passage_sd=0.6)
    counted = model([{"rate": 20, "now": "-> X"}], events=[{"every": 0.7, "divide": ["X"], "set": {"n": "n + 1"}}], n=0)
    assert passage(counted, "n >= 3", output="b.h5").rows()[0]["passage"] == pytest.approx(2.1, abs=1e-12)
    (row,) = passage(dividing(), "X >= 12", until=0.99, runs=200_000, output="c.h5").rows()
    assert_near(row, reached=stats.poisson(20 * 0.59).sf(11))
