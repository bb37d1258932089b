"""Densities and widths of the sampled paths, for any formulas over the species."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import coarsen, merge_cells
from hpcdelay.common.errors import InputError
from hpcdelay.common.jackknife import UNKNOWN, Estimate, Sums, jackknife
from hpcdelay.common.tables import Arrays, unclashed
from hpcdelay.model.document import scope_of
from hpcdelay.model.expression import Call, evaluate, names, walk
from hpcdelay.model.fields import Field
from hpcdelay.studies.switching.distributions import home_index
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.records import PATH

_GROUPS = 32
_SLICES = 40


class Paths(NamedTuple):
    table: NDArray[Any]
    """A row for each path."""
    owner: NDArray[np.intp]
    """For each point, its path."""
    time: NDArray[np.float64]
    """When each point's state began. An attempt leaves home at 0, so its lead-in is negative."""
    counts: NDArray[np.float64]

    @property
    def dwell(self) -> NDArray[np.float64]:
        """How long each point lasts within its path. The last is where the path ends."""
        return np.where(np.diff(self.owner, append=-1) == 0, np.diff(self.time, append=0.0), 0.0)


def paths_of(observations: Observations, successful: bool, home: str | None = None) -> Paths:
    if not observations.kept.paths:
        raise InputError(f"{observations.label}: it has no paths; add 'paths = 100' to its sweep and run it again")
    table = np.concatenate([np.empty(0, PATH), *observations.by_seed("paths").values()])
    empty = np.empty((0, 1 + len(observations.study.species)))
    points = np.concatenate([empty, *observations.by_seed("path_points").values()])
    chosen = table["successful"] == successful
    if home:
        chosen &= table["home"] == home_index(home)
    if observations.method == "splitting":
        # In a steady state there are as many switches one way as the other.
        table["weight"] /= np.bincount(table["home"], table["weight"], 2)[table["home"]]
    points, table = points[np.repeat(chosen, table["points"])], table[chosen]
    return Paths(table, np.repeat(np.arange(len(table)), table["points"]), points[:, 0], points[:, 1:])


def values_along(observations: Observations, paths: Paths, formula: str) -> NDArray[np.float64]:
    point, field = observations.point, Field(formula, observations.label, "observable")
    expression = point.resolve(scope_of(point.model).observable(field))
    if any(isinstance(node, Call) and node.function == "pending" for node in walk(expression)):
        field.fail("paths hold the species only, and not what is pending")
    if changing := sorted(names(expression) - set(observations.study.species)):
        field.fail(f"paths hold the species only, and not {changing[0]!r}, which an event sets")
    state = dict(zip(observations.study.species, paths.counts.T, strict=True))
    return np.broadcast_to(evaluate(expression, state), paths.time.shape).astype(float)


def _weights(paths: Paths, per: str) -> NDArray[np.float64]:
    lengths = np.bincount(paths.owner, paths.dwell, len(paths.table))
    own = paths.table["weight"] / (np.where(lengths > 0, lengths, 1.0) if per == "path" else 1.0)
    weights: NDArray[np.float64] = paths.dwell * own[paths.owner]
    return weights


def density(observations: Observations, paths: Paths, formulas: Sequence[str], per: str = "path") -> Arrays:
    """Where paths spend their time, lead-in included. It sums to 1.

    Per path, each path has the same say however long it is. Per unit time, each has a say by its length.
    """
    if per not in ("path", "time"):
        raise InputError(f"per = {per!r}: it must be 'path' or 'time'")
    if len(set(formulas)) != len(formulas) or len(formulas) not in (1, 2):
        raise InputError(f"observables = {list(formulas)}: name one or two different species or formulas")
    values = [coarsen(values_along(observations, paths, formula)) for formula in formulas]
    cells = merge_cells(np.column_stack([*values, _weights(paths, per)]))
    names = unclashed(formulas, ["density"], "observable")
    return {**dict(zip(names, cells.T, strict=False)), "density": cells[:, -1] / (cells[:, -1].sum() or 1.0)}


def width(observations: Observations, paths: Paths, formula: str, along: str | None = None) -> Estimate:
    """The standard deviation of a formula under the density per path, lead-in included.

    With `along`, it is taken about the mean at each value of that formula: the width of the tube, not its bends.
    """
    count = len(paths.table)
    if count < 2:
        return UNKNOWN
    values, weights = values_along(observations, paths, formula), _weights(paths, "path")
    position = values_along(observations, paths, along) if along else np.zeros(len(values))
    slices = np.digitize(position, np.linspace(position.min(), position.max(), _SLICES)[1:])
    # Paths of one splitting pass share ancestors. They are stored by seed, so runs of them are left out together.
    groups = min(count, len(observations.tasks) if observations.method == "splitting" else _GROUPS)
    cells, centred = paths.owner * groups // count * _SLICES + slices, values - values.mean()
    units = {str(k): np.bincount(cells, weights * centred**k, groups * _SLICES).reshape(groups, -1) for k in range(3)}

    def deviation(sums: Sums) -> Sums:
        within = np.where(sums["0"] > 1e-12 * weights.sum(), sums["2"] - sums["1"] ** 2 / sums["0"], 0.0)
        return {"width": np.sqrt(within.sum(axis=1).clip(min=0) / sums["0"].sum(axis=1))}

    return jackknife(units, deviation)["width"]
