"""Wells that a run never found. Nothing in its own numbers can show them, but the deterministic limit does."""

import functools

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import Cells
from hpcdelay.common.errors import HpcdelayError
from hpcdelay.model.expression import evaluate
from hpcdelay.model.point import Point
from hpcdelay.theory.mean_field import MeanField
from hpcdelay.theory.stability import stability

_MOST_SPECIES = 20
_LEAST_SHARE = 0.01


def observables_at(point: Point, counts: dict[str, float]) -> list[float]:
    """Raises KeyError if they read what is pending."""
    return [float(evaluate(point.resolve(formula), counts)) for formula in point.model.observables.values()]


@functools.lru_cache(maxsize=64)
def _fixed_points(point: Point) -> NDArray[np.float64]:
    field = MeanField(point)
    states = (dict(zip(field.species, state.tolist(), strict=False)) for state in field.fixed_points())
    return np.array([observables_at(point, state) for state in states])


@functools.lru_cache(maxsize=64)
def _are_stable(point: Point) -> NDArray[np.bool_]:
    return np.array([fixed.growth_rate < 0 for fixed in stability(point)])


def unvisited_wells(point: Point, cells: Cells) -> NDArray[np.float64]:
    """[well, observable], to three digits: the stable points that were hardly ever the nearest fixed point."""
    none = np.empty((0, cells.shape[1] - 1))
    try:
        if len(point.model.species) > _MOST_SPECIES or len(places := _fixed_points(point)) < 2:
            return none
        distances = ((cells[:, None, :-1] - places) ** 2).sum(axis=2)
        shares = cells[:, -1] @ (distances <= distances.min(axis=1, keepdims=True) + 1e-6)
        if not (is_rare := shares < _LEAST_SHARE * cells[:, -1].sum()).any():
            return none
        wells = places[is_rare & _are_stable(point)]
    except (HpcdelayError, KeyError):  # it has no such limit, or the observables have no value there
        return none
    return np.array([float(f"{round(value, 6):.3g}") for value in wells.ravel()]).reshape(wells.shape)
