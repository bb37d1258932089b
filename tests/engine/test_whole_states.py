"""Checkpoints, clones and paths of a model that has every kind of state."""

import math
from typing import NamedTuple

import numpy as np
import pytest

from hpcdelay import Model
from hpcdelay.engine import states
from hpcdelay.engine.compiled.cloning import copy_in, copy_out
from hpcdelay.engine.compiled.history import History, remember
from hpcdelay.engine.compiled.stepping import LANES, WATCHER
from hpcdelay.engine.compiled.vectors import entry, inlined
from hpcdelay.engine.paths import PathReader
from hpcdelay.engine.replicas import Replicas
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.loading import load
from hpcdelay.model.network import build_network
from hpcdelay.model.point import make_point
from tests.harness import LIMIT, assert_mean, assert_same_means
from tests.helpers import ROOT, row_of

pytestmark = [pytest.mark.verification, pytest.mark.usefixtures("either_stepper")]


class Recorder(NamedTuple):
    history: History


@inlined
def record(recorder, lanes, step, holds):
    return WATCHER * (remember(recorder.history, lanes, step) < 0)  # the ring may wrap around


class Cells:
    def __init__(self, label="a"):
        network = build_network(make_point(load(ROOT / "tests" / "data" / "living-cell.toml")))
        self.replicas = Replicas(network, Watch(record, records_effects=True), Streams(label))
        self.reader = PathReader(self.replicas, 0.0)

    def run(self, steps):
        last = self.replicas.step + steps
        while self.replicas.step < last:
            self.replicas.advance(Recorder(self.reader.history), last)
        return self

    def __getitem__(self, name):
        return self.replicas.values[list(self.replicas.network.variables).index(name)]


@entry
def _copy_all_in(lanes, stored, chosen):
    for lane in range(LANES):
        copy_in(lanes, lane, stored, chosen[lane])


@entry
def _copy_all_out(lanes, stored):
    used = 0
    for lane in range(LANES):
        used = copy_out(lanes, lane, stored, lane, used)


def assert_same_arrays(first, second):
    assert first.keys() == second.keys()
    assert [name for name in first if not np.array_equal(first[name], second[name])] == []


def test_a_checkpoint_goes_on_to_the_same_bits():
    whole, saved = Cells().run(6000), Cells().replicas.save()
    for steps in (1, 999, 2500, 2500):
        resumed = Cells()
        resumed.replicas.restore(saved)
        saved = resumed.run(steps).replicas.save()
    assert_same_arrays(saved, whole.replicas.save())
    assert 0.5 < whole.replicas.events / (6000 * LANES) < 1


def test_a_copy_in_and_out_of_a_lane_loses_nothing():
    source, target = Cells().run(500), Cells("b").run(3000)
    stored = states.capture(source.replicas)
    assert stored.cargo.any()
    assert stored.sizes.any(axis=0).all()
    _copy_all_in(target.replicas.lanes, stored, np.arange(LANES))
    copied = stored._make(map(np.zeros_like, stored))
    _copy_all_out(target.replicas.lanes, copied)
    for field, expected in zip(states.take(copied, np.arange(LANES)), stored, strict=True):
        np.testing.assert_allclose(field, expected, atol=1e-12)


def test_clones_go_on_as_their_originals_would():
    """Lanes are refilled again and again while their own clocks run on, and must end as undisturbed lanes do."""
    cells, pool = Cells(), []
    starts = states.starting_states(cells.replicas, Streams("starts"), 200 * LANES)
    states.place(cells.replicas, starts, np.arange(LANES))
    shuffled = np.random.default_rng(0)
    for batch in range(200):
        _copy_all_in(cells.replicas.lanes, starts, batch * LANES + np.arange(LANES))
        assert not cells[CLOCK].any()
        for _ in range(10):
            captured = states.capture(cells.run(20).replicas)  # first, since a run may replace the lanes
            _copy_all_in(cells.replicas.lanes, captured, shuffled.permutation(LANES))
        pool.append(cells.replicas.values.T.copy())
        # The event `stamp` fires at t = last + 2, and sets `last`.
        assert (cells["last"] == 2 * np.floor(cells["last"] / 2)).all()
        assert (cells[CLOCK] - cells["last"] <= 2).all()
    undisturbed = []
    for batch in range(200):
        cells.replicas.restart(Streams("fresh").branch(batch))
        undisturbed.append(cells.run(200).replicas.values.T.copy())
    assert_same_means(np.concatenate(pool), np.concatenate(undisturbed))
    assert_mean(starts.values[:, 0], 10)


def test_a_path_has_every_change_that_bursts_and_events_make():
    cells, seen = Cells(), []
    cells.reader.restart()
    for _ in range(600):
        seen.append([cells.replicas.times()[5], *cells.replicas.values[:3, 5]])
        cells.run(1)
    seen = np.array([*seen, [cells.replicas.times()[5], *cells.replicas.values[:3, 5]]])
    changed = np.append(True, np.diff(seen[:, 1:], axis=0).any(axis=1))
    changed[-1] = True
    np.testing.assert_array_equal(cells.reader.trace_back(5, 0, cells.replicas.values[:, 5]), seen[changed])
    assert np.diff(seen[:, 1]).min() < -3 < 3 < np.diff(seen[:, 1]).max() < math.inf


def test_refilled_lanes_start_at_the_models_time_0():
    """The first burst starts after a Rayleigh time, and takes 1."""
    birth = {"rate": "2 * t", "draws": {"n": "1 + geometric(2)"}, "later": "-> n X", "delay": 1}
    model = Model("ramp", species={"X": 0}, reactions=[birth])
    row = row_of(model, {}, study="first_passage", target="X >= 1", runs=100_000, seeds=1)
    assert abs(row["passage"] - 1 - math.sqrt(math.pi) / 2) < LIMIT * row["passage_se"]
