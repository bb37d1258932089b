"""The theory's results as rows and columns, the same for the command line and for Python."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays, parameter_columns, unclashed
from hpcdelay.model.point import Point
from hpcdelay.theory.columns import FIGURES, ROW_COLUMNS
from hpcdelay.theory.master import Solution
from hpcdelay.theory.stability import stability


def exact_row(point: Point, solution: Solution) -> dict[str, Any]:
    own = {name: solution.figures.get(name) for name in FIGURES} | {
        "states": solution.states,
        "edge_probability": solution.edge_probability,
        "relative_error": solution.relative_error,
    }
    warnings = [] if solution.figures else ["the model has no regions, so only its distribution is found"]
    return {
        "model": point.model.name,
        **parameter_columns(point.settings, (*ROW_COLUMNS, *own)),
        **own,
        "warnings": warnings,
    }


def distribution_columns(point: Point, solution: Solution) -> Arrays:
    names = unclashed(point.model.observables, ["probability"], "observable")
    return dict(zip([*names, "probability"], solution.distribution.T, strict=True))


def stability_rows(point: Point) -> list[dict[str, Any]]:
    species = unclashed(point.counts, ["growth_rate", "frequency"], "species")
    return [
        dict(zip(species, fixed.counts.values(), strict=True))
        | {
            "growth_rate": fixed.growth_rate if math.isfinite(fixed.growth_rate) else None,
            "frequency": fixed.frequency,
        }
        for fixed in stability(point)
    ]


def trajectory_columns(point: Point, times: NDArray[np.float64], counts: NDArray[np.float64]) -> Arrays:
    return {"time": times, **dict(zip(unclashed(point.counts, ["time"], "species"), counts.T, strict=True))}
