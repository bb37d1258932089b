"""Direct runs against the reference figures, and the honesty of their errors."""

import pytest

import hpcdelay
from tests.harness import LIMIT, REFERENCE, assert_agrees, assert_standard, scores
from tests.helpers import row_of, run

QUICK = {
    **dict.fromkeys(["feedback tau=0", "feedback tau=0.5", "feedback tau=1 sigma=1", "feedback tau=1 sigma=2"], 3000),
    **dict.fromkeys(["toggle tau=0", "toggle tau=0.45", "feedback-delayed-death tau=1", "reduced tau=0.03"], 3000),
    "phage tau=5": 300,
}
DEAR = ("phage tau=5", "feedback tau=1 sigma=2")


@pytest.mark.parametrize("name", [pytest.param(key, marks=[pytest.mark.verification] * (key in DEAR)) for key in QUICK])
def test_a_quick_run_meets_its_reference(name):
    reference = REFERENCE[name]
    row = row_of(reference["model"], reference["settings"], seeds=1, transitions=QUICK[name])
    assert_agrees(row, reference)
    assert row["transitions"] >= QUICK[name]
    assert row["warnings"] == []


@pytest.mark.verification
@pytest.mark.parametrize("name", [name for name in REFERENCE if "size" not in name])
def test_every_reference_row_is_met(name):
    reference = REFERENCE[name]
    is_slow = reference["model"] == "phage" or "tau=3" in name
    assert_agrees(
        row_of(reference["model"], reference["settings"], seeds=4, transitions=1000 if is_slow else 5000), reference
    )


def test_the_harness_fails_a_wrong_model():
    """A gamma delay of the right mean, where the reference has a fixed one."""
    row = row_of("feedback", {"tau": 0.5, "sigma": 0.4}, seeds=1, transitions=3000)
    with pytest.raises(AssertionError):
        assert_agrees(row, REFERENCE["feedback tau=0.5"])


@pytest.mark.parametrize("points", [40, pytest.param(2000, marks=pytest.mark.verification)])
def test_errors_are_honest_for_short_tasks(points):
    # With no delay sigma changes nothing but the random streams.
    sweep = {"model": "feedback", "parameters": {"sigma": list(range(points))}, "seeds": 1, "transitions": 400}
    with run(sweep) as results:
        found = [scores(row, REFERENCE["feedback tau=0"]) for row in results.rows()]
    for name in ("residence", "residence_H", "residence_L", "fail_H"):
        # A ratio from 400 transitions has a skew of order 1 / sqrt(400), which only the long test could see.
        assert_standard([score[name] for score in found][:500])
    assert abs(sum(score["residence"] for score in found) / points) < LIMIT / points**0.5 + 400**-0.5


def test_replicas_too_short_to_mix_say_what_to_raise():
    row = row_of("feedback", {"tau": 2}, seeds=8, transitions=200)
    assert "raise 'transitions' to" in row["warnings"][0]


@pytest.mark.verification
def test_following_that_advice_gives_the_right_figures():
    (warning,) = row_of("feedback", {"tau": 2}, seeds=64, transitions=200)["warnings"]
    advised = int(warning.split("raise 'transitions' to ")[1].split()[0])
    row = row_of("feedback", {"tau": 2}, seeds=64, transitions=advised)
    assert_agrees(row, REFERENCE["feedback tau=2"])


def test_a_run_with_no_lasting_switch_says_so():
    assert "lasting switches" in row_of("feedback", {"tau": 10}, seeds=1, transitions=200)["warnings"][0]


@pytest.mark.verification
def test_a_drift_is_noticed_and_clockwork_is_not_taken_for_one():
    reactions = [
        {"rate": "X", "now": "X ->"},
        {"rate": "(1 - X) * (1 + N / 20)", "now": "-> X"},
        {"rate": 1, "now": "-> N"},
    ]
    model = hpcdelay.Model(
        "ageing", species={"X": 1, "N": 0}, reactions=reactions, regions={"H": "X == 1", "L": "X == 0"}
    )
    assert "not stationary" in row_of(model, {}, seeds=8, transitions=5000)["warnings"][0]
    assert row_of("reduced", {"tau": 0.08, "back": 1, "onward": 99}, seeds=4, transitions=2500)["warnings"] == []


def test_a_model_driven_in_time_says_what_its_averages_mean_or_is_refused():
    reactions = [{"rate": "X * (1 + sin(t))", "now": "X ->"}, {"rate": "1 - X", "now": "-> X"}]
    model = hpcdelay.Model("day", species={"X": 1}, reactions=reactions, regions={"H": "X == 1", "L": "X == 0"})
    row = row_of(model, {}, seeds=1, transitions=20_000, method="auto")
    assert (row["method"], "driven in time" in row["warnings"][-1]) == ("direct", True)
    assert abs(row["residence_L"] - 1) < LIMIT * row["residence_L_se"]
    with pytest.raises(hpcdelay.InputError, match="does not support a formula that is driven by the clock"):
        row_of(model, {}, method="splitting")


def test_the_stationary_distribution_is_weighted_by_time():
    exact = hpcdelay.exact("feedback").distribution
    with run({"model": "feedback", "seeds": 32, "transitions": 500}) as results:
        ours = results.point().distribution()
    for count in (3, 7, 12, 18, 30, 36, 45):
        ((probability, error),) = zip(
            *(ours[key][ours["X"] == count] for key in ("probability", "probability_se")), strict=True
        )
        assert abs(probability - exact["probability"][exact["X"] == count][0]) < LIMIT * error
