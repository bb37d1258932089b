"""Splitting counts an exponential delay where that keeps the law, and keeps its queue elsewhere."""

import shutil

import pytest

import hpcdelay
from hpcdelay.model.loading import load
from hpcdelay.model.network import build_network
from hpcdelay.model.point import make_point
from hpcdelay.studies.switching.splitting.memoryless import with_counted_delays
from tests.harness import assert_agrees
from tests.helpers import ROOT, row_of, run, write

STORED = ROOT / "tests" / "data" / "format-2-splitting-delay.h5"
"""Seed 0 was run by engine 2, and seed 1 by engine 3."""

MIXED = """
species = { X = 5, Y = 0, E = 6, Z = 0 }
regions = { H = "X >= 28 and pending(fold) >= 8", L = "X <= 4" }

[[reactions]]
name = "birth"
rate = "1.5 * E / (1 + 0.02 * pending(birth)) + 0.3 * delay(X, 0.4)"
later = "-> Y"
delay = { distribution = "exponential", mean = 0.5 }
history = 8
then = [
    { name = "move", later = "-> Z", delay = 0.2 },
    { name = "fold", later = "-> X", delay = EXPONENTIAL },
]

[[reactions]]
name = "busy"
rate = "0.5 * E"
now = "E ->"
later = "-> E"
delay = EXPONENTIAL
pending = [0.1, 2]

[[reactions]]
name = "cancelled"
rate = 2
later = "-> X"
delay = EXPONENTIAL

[[reactions]]
rate = "pending(cancelled)"
cancels = "cancelled"

[[reactions]]
name = "taking"
rate = "0.5 * Y"
later = "X ->"
delay = EXPONENTIAL

[[reactions]]
name = "burst"
rate = 0.5
draws = { n = "geometric(2)" }
later = "-> n X"
delay = EXPONENTIAL

[[reactions]]
name = "divided"
rate = 2
later = "-> X"
delay = EXPONENTIAL

[[reactions]]
name = "shifted"
rate = 1
later = "-> Z"
delay = { distribution = "exponential", mean = 0.5, shift = 0.3 }

[[reactions]]
rate = "X"
now = "X ->"

[[reactions]]
rate = "2 * Y"
now = "Y ->"

[[events]]
every = 1.5
divide = ["Z", "divided"]
""".replace("EXPONENTIAL", '{ distribution = "exponential", mean = 0.7 }')


def test_only_delays_whose_items_are_alike_and_always_complete_are_counted():
    network = with_counted_delays(build_network(make_point(load(str(write("mixed.toml", MIXED))))))
    queues = [channel.name for channel in network.channels if not channel.name.startswith("echo")]
    assert queues == ["move", "cancelled", "taking", "burst", "divided", "shifted"]
    assert [network.variables[f"pending({name})"] for name in ("birth", "fold", "busy")] == [4, 6, 2]


@pytest.mark.verification
def test_counted_delays_among_queues_have_the_law_of_a_direct_run():
    model = str(write("mixed.toml", MIXED))
    row = row_of(model, {}, method="splitting", precision=0.02)
    assert_agrees(row, row_of(model, {}, precision=0.02))


def test_the_stored_file_opens():
    with hpcdelay.open_results(shutil.copy(STORED, "out.h5")) as stored:
        assert stored.rows()[0]["residence"] == pytest.approx(87.81762799931705)


@pytest.mark.verification
def test_its_checkpoints_go_on_with_a_queue_and_with_a_count():
    shutil.copy(STORED, "out.h5")
    settings = {"size": 0.6, "tau": 0.5, "sigma": 0.5}
    for passes in (3, 24):
        sweep = {"model": "feedback", "parameters": settings, "method": "splitting", "trials": 100, "passes": passes}
        (row,) = run(sweep | {"seeds": 2}).rows()
    assert_agrees(row, hpcdelay.exact("feedback", settings).row | {"residence_se": 0})
    assert row["residence_se"] < 0.05 * row["residence"]
