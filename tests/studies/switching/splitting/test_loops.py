"""The compiled loops of splitting against plain numpy."""

import numpy as np
import pytest

from hpcdelay.engine.compiled.cloning import States
from hpcdelay.engine.states import take
from hpcdelay.model.expression import Name, Number, call, evaluate
from hpcdelay.studies.switching.splitting.cycles import _resample
from hpcdelay.studies.switching.splitting.formulas import Formulas
from hpcdelay.studies.switching.splitting.particles import _copied
from hpcdelay.studies.switching.splitting.wells import Core


def test_formulas_agree_with_evaluate_and_are_finite():
    x, y = Name("X"), Name("Y")
    gap = call("-", x, call("*", Number(2.5), y))
    formulas = [call("+", call("min", gap, y, Number(1.0)), call("max", gap, x), gap), call("-", call("/", x, y), x), y]
    values = np.random.default_rng(0).integers(0, 4, (50, 2)).astype(float)
    values.flags.writeable = False  # as a restored array may be
    found = np.empty((3, 50))
    Formulas(formulas, ["X", "Y"]).write(values, found)
    expected = np.array([evaluate(formula, {"X": values[:, 0], "Y": values[:, 1]}) for formula in formulas])
    assert not np.isfinite(expected).all()
    assert np.array_equal(found, np.where(np.isfinite(expected), expected, 0))


@pytest.mark.parametrize("pending", [[1, 2, 0.5, 3, 4, 5], [2, 1, 0.5, 5, 3, 4]], ids=["sorted", "heaps"])
def test_copies_are_those_of_take(pending):
    first, sizes = np.array([[3, 2], [0, 2]]), np.array([[3, 0], [2, 1]])
    states = States(np.eye(2), first, sizes, np.array(pending), np.arange(12.0).reshape(6, 2))
    chosen = np.array([1, 0, 1])
    assert all(map(np.array_equal, _copied(states, chosen), take(states, chosen)))


def test_a_core_is_the_unit_ball_after_whitening():
    generator = np.random.default_rng(1)
    features = generator.normal(size=(500, 6)) @ generator.normal(size=(6, 6))
    core = Core.of(features)
    squares = (((features - core.centre)[:, :4] @ core.whitening) ** 2).sum(axis=1)
    assert np.array_equal(core.holds(features), squares <= 1)


@pytest.mark.parametrize("most", [1e9, 5000])
def test_resampling_keeps_the_expected_weight(most):
    repeats, weight, density = 20_000, np.array([0.2, 1.0, 0.5, 7.0]), np.array([0.1, 1.2, 9.0, 1.0])
    parent, shared = _resample(np.random.default_rng(2), np.repeat([0, 1, 2], repeats), weight, density, most)
    errors = np.sqrt(np.bincount(parent, shared**2))
    assert (np.abs(np.bincount(parent, shared) - repeats * weight[:3]) < 4 * errors).all()
    assert len(parent) < 1.1 * most
