"""Events against results worked out by hand, in the kernel and in the plain simulator.

A kernel takes seconds to compile, so independent cases share a model, each with parameters of its own.
"""

import functools
import math

import numpy as np
import pytest

from hpcdelay import Model, RunError, simulate
from hpcdelay.engine.reference import PlainSimulator
from hpcdelay.model.point import make_point
from tests.harness import assert_mean

verification = pytest.mark.verification
TIMES = np.arange(13) / 2


def when(trigger, assignments, **more):
    return {"when": trigger, "set": assignments, **more}


def events_only(events, order, **parameters):
    parameters = {name: 0 for event in events for name in event["set"]} | parameters
    tables = {"parameters": parameters, "events": events, "outputs": list(parameters), "simultaneous_events": order}
    return Model("events", species={}, reactions=[], **tables)


def fast(model, runs):
    result = simulate(model, until=TIMES[-1], points=len(TIMES), runs=runs)
    return dict(zip(result.species, np.moveaxis(result.counts, -1, 0), strict=True))


def plain(model, runs):
    point, generator, states = make_point(model._definition), np.random.default_rng(0), []
    for _ in range(runs):
        simulator = PlainSimulator(point, generator)
        seen = []
        for next_time in simulator.steps():
            seen += [simulator.state.copy()] * (np.searchsorted(TIMES, next_time) - len(seen))
            if len(seen) == len(TIMES):
                break
        states.append(seen)
    return {name: np.array([[state[name] for state in run] for run in states]) for name in states[0][0]}


def steps(*pairs):
    """On TIMES: 0, and from each time on its value."""
    return [next((value for time, value in reversed(pairs) if time <= now), 0) for now in TIMES]


CASES = {
    "priorities": (
        "in turn",
        [
            when("t >= 1", {"order": "10 * order + 1"}, priority=1, values_at="execution"),
            when("t >= 1", {"order": "10 * order + 2"}, priority="t + 1", values_at="execution"),
            when("order == 2", {"order": "10 * order + 3"}, priority=1.5, values_at="execution"),
            when("t >= 1 and order == 0", {"order": 9}, priority=0, persistent=False),
            when("t >= next", {"next": "next + 1", "clock": "t"}),
            when("clock > 0 and t - clock < 0.25", {"late": "clock"}, delay="2 + clock / 2"),
            when("t / 60 >= 0.05", {"coin": "coin + 1"}, priority=7, values_at="execution"),
            when("t >= 3", {"coin": "2 * coin"}, priority=7, values_at="execution"),
        ],
        {"order": steps((1, 231)), "clock": np.floor(TIMES), "late": steps((3.5, 1), (5, 2))},
    ),
    "delays": (
        "together",
        [
            when("t >= 2", {"x": 7}),
            when("t >= 1", {"early": "x + 1"}, delay=2),
            when("t >= 1", {"late": "x + 1"}, delay=2, values_at="execution"),
            when("t >= 1 and x == 0", {"dropped": 1}, delay=2, persistent=False),
            when("t >= 1 and x == 0", {"kept": 1}, delay=2),
            when("t >= 4", {"a": "b + 1", "both": 1}),
            when("t >= 4", {"b": "a + 2", "both": 2}),
            when("x == 0", {"at_once": 1}),
            when("x == 0", {"never": 1}, at_start=False),
            when("t > 5", {"strict": 1}),
            when("2 * t == 5", {"equal": "t"}),
        ],
        {
            "early": steps((3, 1)),
            "late": steps((3, 8)),
            "dropped": steps(),
            "kept": steps((3, 1)),
            "a": steps((4, 1)),
            "b": steps((4, 2)),
            "both": steps((4, 2)),
            "at_once": steps((0, 1)),
            "never": steps(),
            "strict": steps((5.5, 1)),
            "equal": steps((2.5, 2.5)),
        },
    ),
    "conditions in time": (
        "together",
        [
            when("sin(2 * t) < -0.5", {"dips": "dips + 1", "dip": "t"}),
            when("t - 2 * floor(t / 2) < 1", {"days": "days + 1"}),
            when("t * exp(-t) > 0.3", {"humps": "humps + 1"}),
            when("speed * (t - since) >= 1", {"since": "t", "speed": "speed / 2"}),
            when("(t - 4)^2 < 1e-4", {"narrow": "t"}),
            {"every": "gap", "set": {"gap": "gap + 0.5"}},
        ],
        {
            "dips": steps((2, 1), (5, 2)),
            "dip": steps((2, 7 * math.pi / 12), (5, 19 * math.pi / 12)),
            "days": steps((0, 1), (2, 2), (4, 3), (6, 4)),
            "humps": steps((0.5, 1)),
            "since": steps((0.5, 0.5), (1.5, 1.5), (3.5, 3.5)),
            "narrow": steps((4, 3.99)),
            "gap": steps((0, 1), (1, 1.5), (2.5, 2), (4.5, 2.5)),
        },
    ),
}


@functools.cache
def outcome(case, simulator):
    order, events, _ = CASES[case]
    model = events_only(events, order, next=1, speed=2, gap=1)
    return simulator(model, {fast: 2000, plain: 20}[simulator])


@pytest.mark.parametrize("simulator", [fast, plain])
@pytest.mark.parametrize("case", ["priorities", *(pytest.param(case, marks=verification) for case in list(CASES)[1:])])
def test_events_give_the_results_worked_out_by_hand(case, simulator):
    found = outcome(case, simulator)
    for name, expected in CASES[case][2].items():
        np.testing.assert_allclose(found[name], np.broadcast_to(expected, found[name].shape), rtol=1e-11, err_msg=name)


@pytest.mark.parametrize("simulator", [fast, plain])
def test_equal_priorities_are_settled_by_a_fair_coin(simulator):
    coins = outcome("priorities", simulator)["coin"][:, -1]
    assert set(coins) == {1, 2}
    assert_mean(coins, 1.5)


@verification
@pytest.mark.parametrize("simulator", [fast, plain])
def test_a_delayed_event_competes_with_one_that_is_triggered_at_its_time(simulator):
    events = [
        when("t >= 1", {"x": "10 * x + 1"}, delay=1, priority=1, values_at="execution"),
        when("t >= 2", {"x": "10 * x + 2"}, priority=2, values_at="execution"),
    ]
    assert simulator(events_only(events, "in turn"), 1)["x"][0].tolist() == steps((2, 21))


@verification
def test_a_decimal_interval_falls_on_the_grid():
    model = events_only([{"every": 0.1, "set": {"n": "n + 1"}}], "together")
    assert simulate(model, until=30, points=301).counts[0, :, 0].tolist() == list(range(301))


@verification
def test_random_delays_keep_their_own_values():
    """Execution i adds 2^i, so the sum says which have run. Each has done so by the chance that its delay gives."""
    event = {"every": 1, "delay": {"distribution": "exponential", "mean": 3}, "set": {"last": "2^t"}}
    adding = when("last > 0", {"sum": "sum + last", "last": 0})
    sums = fast(events_only([event, adding], "together"), 8000)["sum"][:, -1].astype(int)
    for i in range(1, 6):
        assert_mean(sums >> i & 1, 1 - math.exp(-(6 - i) / 3))


@verification
@pytest.mark.parametrize("order", ["together", "in turn"])
def test_an_endless_cascade_is_an_error(order):
    model = events_only([when("x == 0 and t >= 1", {"x": 1}), when("x == 1", {"x": 0})], order)
    with pytest.raises(RunError, match=r"at time 1 .*set one another off without end.*'event 1', 'event 2'"):
        fast(model, 1)


@verification
@pytest.mark.parametrize(
    ("event", "message"),
    [
        (when("t >= 1", {"x": 1}, delay="x - 1"), r"the delay of 'event 1' is -1 \(x - 1\): a delay must be"),
        ({"every": "1 - x", "set": {"x": 1}}, "at time 1 .* the interval of 'event 1' is 0"),
        (when("t >= 1", {"x": "poisson(x - 1)"}), r"sets x to NaN .*poisson\(\) needs a mean from 0"),
        (when("sin(t) > sin(t)", {"x": 1}), "no bound tells when the trigger of 'event 1' turns"),
    ],
)
def test_an_event_that_goes_wrong_names_the_cause(event, message):
    with pytest.raises(RunError, match=message):
        fast(events_only([event], "together"), 1)
