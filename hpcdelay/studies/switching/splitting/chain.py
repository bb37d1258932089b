"""Joins the wells' cycles into totals over a long trajectory, by the Markov chain of the wells that it visits."""

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Sums
from hpcdelay.model.regions import HIGH, LOW
from hpcdelay.studies.switching.splitting.records import TOTALS
from hpcdelay.studies.switching.summary import figures_from

Matrix = NDArray[np.float64]

MOST_DEATHS = 0.01
"""For each switch. With more, the figures describe no steady state."""
_NUDGE = 1e-3


def stationary(hops: Matrix) -> Matrix:
    """[..., well] from [..., from, to], by the elimination of Grassmann, Taksar and Heyman (1985).

    It never subtracts, so rare hops keep their digits. Well 0 must be reachable from all that matter.
    """
    hops, count = hops.copy(), hops.shape[-1]
    with np.errstate(all="ignore"):
        for last in range(count - 1, 0, -1):
            into, out_of = hops[..., :last, last], hops[..., last, :last]
            into[...] = np.where(into > 0, into / out_of.sum(axis=-1, keepdims=True), 0.0)
            hops[..., :last, :last] += into[..., :, None] * out_of[..., None, :]
        weights = np.ones(hops.shape[:-1])
        for well in range(1, count):
            weights[..., well] = (weights[..., :well] * hops[..., :well, well]).sum(axis=-1)
        return weights / weights.sum(axis=-1, keepdims=True)


def rates_from(sums: Sums, homes: NDArray[np.int64]) -> dict[str, Matrix]:
    """`sums` are [row, well, ...], over any number of cycles. Returns the same for each unit of time, as [row, ...].

    `cycles` and `hops` are still by well. `switches` are the hops between wells with different homes.
    """
    scale = stationary(sums["hops"])  # the hops are not divided by the cycles, so this already is
    scale = scale / (scale * sums["time_in"].sum(axis=-1)).sum(axis=-1, keepdims=True)
    rates = {name: (scale[..., None] * sums[name]).sum(axis=1) for name in TOTALS}
    rates |= {name: (scale * sums[name]).sum(axis=1) for name in ("events", "died")}
    hops = scale[..., None] * sums["hops"]
    switches = (hops * (homes[:, None] > homes)).sum(axis=(1, 2))
    held = scale * sums["time_in"].sum(axis=-1)
    shares = np.stack([(held * (homes == home)).sum(axis=1) for home in (HIGH, LOW)], axis=-1)
    return rates | {"cycles": scale * sums["cycles"], "hops": hops, "switches": switches, "shares": shares}


def deaths_per_switch(rates: Sums) -> float:
    transitions = rates["transitions_from"].min()
    with np.errstate(all="ignore"):
        return float(rates["died"][0] / min(transitions, rates["switches"][0] or transitions))


def figures_of(sums: Sums, homes: NDArray[np.int64]) -> Sums:
    """Those of a direct run, and the times between switches from well to well."""
    rates = rates_from(sums, homes)
    lasting = rates["shares"] / rates["switches"][:, None]
    own = {"lasting": lasting.mean(axis=1), "lasting_H": lasting[:, HIGH], "lasting_L": lasting[:, LOW]}
    return {**figures_from(rates), **own}


def sensitivities(sums: Sums, homes: NDArray[np.int64]) -> dict[str, Matrix]:
    """For each of `TOTALS` and `hops`, as [well, ...]: the most by which any figure changes with it, both relative."""
    result = {}
    for name in (*TOTALS, "hops"):
        size = sums[name].size
        rows = {key: np.repeat(value[None].astype(float), 1 + size, axis=0) for key, value in sums.items()}
        rows[name][1:] *= 1 + _NUDGE * np.eye(size).reshape(size, *sums[name].shape)
        with np.errstate(all="ignore"):
            figures = figures_of(rows, homes)
            # A chance of failure near 1 is read by its distance from 1.
            values = np.array([1 / (1 - v) - 1 if key.startswith("fail") else v for key, v in figures.items()])
            change = np.nan_to_num(np.abs(values[:, 1:] / values[:, :1] - 1), posinf=0.0).max(axis=0) / _NUDGE
        result[name] = change.reshape(sums[name].shape)
    return result
