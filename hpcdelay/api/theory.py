"""What can be known of a model without simulating it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.api.models import ModelSource, Parameters, point_of
from hpcdelay.common.grids import grid_times
from hpcdelay.model.fields import Field
from hpcdelay.theory import tables
from hpcdelay.theory.master import MAX_STATES, solve_master_equation
from hpcdelay.theory.trajectory import deterministic_trajectory


@dataclass(frozen=True)
class ExactSolution:
    row: dict[str, Any]
    """As `hpcdelay exact` prints it."""
    distribution: dict[str, NDArray[np.float64]]
    """The observables and their `probability`."""


def exact(model: ModelSource, parameters: Parameters | None = None, *, max_states: int = MAX_STATES) -> ExactSolution:
    """Solve the master equation of a model whose delays are zero or exponential."""
    point = point_of(model, parameters)
    solution = solve_master_equation(point, max_states)
    return ExactSolution(tables.exact_row(point, solution), tables.distribution_columns(point, solution))


def stability(model: ModelSource, parameters: Parameters | None = None) -> list[dict[str, Any]]:
    """A row for each fixed point: its species, `growth_rate` and `frequency`."""
    return tables.stability_rows(point_of(model, parameters))


def deterministic(
    model: ModelSource, parameters: Parameters | None = None, *, until: float, points: int = 101
) -> dict[str, NDArray[np.float64]]:
    """The deterministic trajectory, as the columns `time` and each species."""
    point, given = (
        point_of(model, parameters),
        Field({"until": until, "points": points}, "deterministic").table(),
    )
    times = grid_times(given["until"].positive(), given["points"].count(2, 10**6))
    return tables.trajectory_columns(point, times, deterministic_trajectory(point, times))
