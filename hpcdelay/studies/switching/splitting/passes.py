"""The stored passes of a study, and the estimates that they give, with errors from their spread."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Estimate, jackknife
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.splitting.chain import figures_of, rates_from, sensitivities
from hpcdelay.studies.switching.splitting.records import columns_of

_FEW_SEEDS = 4
_MATTERS = 0.1


class Passes:
    """Those of the seeds that had one pilot, and so count the same cycles between the same wells."""

    def __init__(self, wells: NDArray[Any], cycles_by_seed: dict[int, NDArray[Any]]) -> None:
        self.wells, self.seeds = wells, list(cycles_by_seed)
        self.lengths = np.array([len(cycles) for cycles in cycles_by_seed.values()])
        self.units = columns_of(np.concatenate(list(cycles_by_seed.values())))
        """[pass, well, ...]"""
        self.sums = {name: column.sum(axis=0) for name, column in self.units.items()}
        self.figures = functools.partial(figures_of, homes=wells["home"])
        self.estimates = self._estimates()
        with np.errstate(all="ignore"):
            self.rates = rates_from({name: value[None] for name, value in self.sums.items()}, wells["home"])
        self.matters = {name: value > _MATTERS for name, value in sensitivities(self.sums, wells["home"]).items()}

    def __len__(self) -> int:
        return int(self.lengths.sum())

    def _estimates(self) -> dict[str, Estimate]:
        """The passes of one seed may be related. Seeds are not, so their spread counts if it is clearly the wider."""
        by_pass = jackknife(self.units, self.figures)
        if len(self.seeds) < _FEW_SEEDS:
            return by_pass
        firsts = self.lengths.cumsum() - self.lengths
        by_seed = jackknife(
            {name: np.add.reduceat(column, firsts) for name, column in self.units.items()}, self.figures
        )
        clearly = 1 + np.sqrt(2 / (len(self.seeds) - 1))  # two standard errors of a deviation
        return {
            name: by_seed[name] if by_seed[name].error > clearly * own.error else own for name, own in by_pass.items()
        }

    def influences(self) -> NDArray[np.float64]:
        """[pass, home]: how far each pulls that residence time, in units of their spread."""
        with np.errstate(all="ignore"):
            without = self.figures({name: self.sums[name] - column for name, column in self.units.items()})
            values = np.column_stack([without["residence_H"], without["residence_L"]])
            return (values.mean(axis=0) - values) / values.std(axis=0, ddof=1)

    def well_text(self, number: int) -> str:
        well = self.wells[number]
        return f"the well where the coordinate is {well['coordinate']:.3g} and home is {REGION_NAMES[well['home']]}"


def passes_by_pilot(observations: Observations) -> list[Passes]:
    """The most numerous first. There are several only if seeds were run by different releases or libraries."""
    wells, cycles = observations.by_seed("wells"), observations.by_seed("cycles")
    seeds: dict[bytes, list[int]] = {}
    for seed in wells:
        if seed in cycles:
            seeds.setdefault(wells[seed].tobytes(), []).append(seed)
    groups = [Passes(wells[own[0]], {seed: cycles[seed] for seed in own}) for own in seeds.values()]
    return sorted(groups, key=len, reverse=True)


def pooled_estimates(groups: Sequence[Passes]) -> dict[str, Estimate]:
    """Cycles between different cores cannot be added, but their figures estimate the same.

    The weights are the numbers of passes. To weigh by the errors would favour a group that was lucky.
    """
    pooled = dict(groups[0].estimates)
    for name in pooled:
        known = [passes for passes in groups if passes.estimates[name].is_known]
        if known:
            weights = np.array([len(passes) for passes in known]) / sum(map(len, known))
            values, errors = np.array([passes.estimates[name] for passes in known]).T
            pooled[name] = Estimate(math.fsum(weights * values), math.hypot(*(weights * errors)))
    return pooled
