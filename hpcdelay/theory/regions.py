"""Suggests regions for a bistable model, from its fixed points."""

import itertools

import numpy as np

from hpcdelay.common.phrases import counted
from hpcdelay.model.point import Point
from hpcdelay.theory.mean_field import require_size
from hpcdelay.theory.stability import stability

_MAX_SIZE = 200
"""Species or reactions. Beyond, `show` would take minutes."""


def suggest_regions(point: Point) -> dict[str, str]:
    """Each region starts half way from the saddle to a well, along the species that tell the wells apart."""
    require_size(point, "a search for wells", _MAX_SIZE)
    fixed_points = stability(point)
    states = np.array([list(fixed.counts.values()) for fixed in fixed_points])
    is_stable = np.array([fixed.growth_rate < 0 for fixed in fixed_points], bool)
    if is_stable.sum() < 2:
        point.fail(f"it has {counted(int(is_stable.sum()), 'stable fixed point')}, and a switch has two")
    low, high = max(itertools.combinations(states[is_stable], 2), key=lambda pair: np.abs(pair[1] - pair[0]).sum())
    gap = high - low
    if gap.max() < -gap.min() * (1 - 1e-6):
        low, high, gap = high, low, -gap
    species, weights = list(point.counts), np.zeros(len(gap))
    weights[np.argmax(gap)], formula = 1, species[np.argmax(gap)]
    if -gap.min() > gap.max() / 10:
        weights[np.argmin(gap)], formula = -1, f"{formula} - {species[np.argmin(gap)]}"
    bottom, top = low @ weights, high @ weights
    saddles = [level for level in states[~is_stable] @ weights if bottom < level < top] or [(bottom + top) / 2]
    upper, lower = round((top + max(saddles)) / 2), round((bottom + min(saddles)) / 2)
    if upper <= lower:
        point.fail("its wells are less than two molecules apart")
    return {"H": f"{formula} >= {upper}", "L": f"{formula} <= {lower}"}
