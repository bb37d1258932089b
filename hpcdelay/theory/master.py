"""Exact figures from the master equation. The truncation grows until little flux leaves it beside that of switching."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csgraph

from hpcdelay.common.cells import Cells, coarsen, merge_cells
from hpcdelay.model.point import Point
from hpcdelay.model.regions import BETWEEN, HIGH, LOW, REGION_NAMES
from hpcdelay.theory.chain import Chain
from hpcdelay.theory.excursions import Excursions, Vector
from hpcdelay.theory.outcomes import TAIL
from hpcdelay.theory.truncation import first_states, further_states

MAX_STATES = 400_000
TOLERANCE = 1e-4

_GROWTH = 0.7
_ROUGH, _FINE = 1e-6, 1e-11
_MAX_PINS = 10
_LONG_EXCURSION = 1e7
_RAREST = 1e-250
_FLUX_WITHOUT_REGIONS = 1e-10
_WALKERS, _LONGEST_WALK = 1000, 30_000
_PROJECT_FROM = 10_000


@dataclass
class Solution:
    figures: dict[str, float]
    """Empty for a model with no regions."""
    distribution: Cells
    states: int
    edge_probability: float
    relative_error: float


def solve_master_equation(point: Point, max_states: int = MAX_STATES) -> Solution:
    chain = Chain(point)
    states, pin_keys = first_states(chain)
    trend: list[tuple[int, float, float]] = []
    while True:
        system = Excursions(chain, states)
        if system.traps:
            system, pin_keys = _within_trap(system, pin_keys)
        if len(system.keys) == 1 and not system.exit_rates[0]:
            point.fail(f"it dies out at {chain.text(system.states[0])}, so it has no stationary state")
        system.solve(system.find(np.array(pin_keys)), _ROUGH)
        pin_keys, (leak, flux) = _better_pins(system, pin_keys), _leak_and_flux(system)
        if leak <= TOLERANCE * flux:
            system.solve(system.find(np.array(pin_keys)), _FINE)
            leak, flux = _leak_and_flux(system)
            if leak <= TOLERANCE * flux:
                _check_start_leads_here(system, pin_keys[0])
                if chain.has_bursts and TAIL * (system.probability @ system.exit_rates) > TOLERANCE * flux:
                    point.fail(f"its switches are so rare that bursts with a chance below {TAIL:g} could matter")
                return _solution(system, leak / flux)
        size, jumps = len(system.keys), float(system.probability @ system.exit_rates)
        trend.append((size, leak / jumps, TOLERANCE * flux / jumps))
        _check_size(chain, trend, max_states)
        more = further_states(
            chain,
            system.keys,
            system.edge,
            _urgency(system),
            min(int(_GROWTH * size) + 500, max_states - size),
            enough=TOLERANCE / 1e4 if len(pin_keys) > 1 else 0.0,
        )
        if not len(more):
            more = np.unique(system.edge, axis=0)
        states = np.concatenate([system.states, more])


def _within_trap(system: Excursions, pin_keys: list[int]) -> tuple[Excursions, list[int]]:
    chain, trap = system.chain, system.states[system.traps[0]]
    if len(system.traps) > 1 or (chain.point.model.regions and len(set(trap[:, -1])) < 2):
        chain.point.fail(f"it dies out or gets stuck, at {chain.text(trap[0])}, so it has no one stationary state")
    inner = Excursions(chain, trap)
    if (inner.find(np.array(pin_keys)) < 0).any():
        pin_keys = chain.keys(trap[np.unique(trap[:, -1], return_index=True)[1]]).tolist()
    return inner, pin_keys


def _check_start_leads_here(system: Excursions, pin_key: int) -> None:
    """A chain that never returns to its start might end in several classes. Random walks look for another."""
    chain, generator = system.chain, np.random.default_rng(0)
    label = csgraph.connected_components(system.inflow, connection="strong")[1]
    solved = system.keys[label == label[system.find(np.array([pin_key]))]]
    walkers, inside = np.repeat(chain.start[None], _WALKERS, axis=0), set(solved.tolist())
    for _ in range(_LONGEST_WALK):
        walkers = walkers[[key not in inside for key in chain.keys(walkers).tolist()]]
        if not len(walkers):
            return
        source, target, rate = chain.jumps(walkers)
        order = np.argsort(generator.exponential(1 / rate))
        moved, first = np.unique(source[order], return_index=True)
        walkers[moved] = target[order[first]]
        if not len(moved):
            break
    stray = chain.text(walkers[0])
    chain.point.fail(
        f"from its start it can end in more than one way, such as at {stray}, so no one state is stationary"
    )


def _better_pins(system: Excursions, pin_keys: list[int]) -> list[int]:
    """The busiest state of each home; and one in any further well, which shows as very long excursions."""
    visits, home = system.weights @ system.visits, system.states[:, -1]
    homes = np.unique(home)
    best = [system.keys[np.argmax(np.where(home == own, visits, -1))] for own in homes]
    for own in system.visits:
        if own.sum() > _LONG_EXCURSION and own.max() > _LONG_EXCURSION / 1e3:
            best.append(system.keys[np.argmax(own)])
    return list(dict.fromkeys([*map(int, best), *pin_keys[len(homes) :]]))[:_MAX_PINS]


def _crossings(system: Excursions, probability: Vector) -> tuple[Vector, Vector]:
    """The rates of transitions out of each home, and of failures back into it."""
    to, source = system.inflow.nonzero()
    flux, home = system.inflow.data * probability[source], system.states[:, -1]
    region = system.chain.regions(system.states)
    fails = (region[source] == BETWEEN) & (region[to] == home[source])
    transitions, failures = (np.bincount(home[source], flux * kind, 2) for kind in (home[to] != home[source], fails))
    return transitions.astype(float), failures.astype(float)


def _leak_and_flux(system: Excursions) -> tuple[float, float]:
    """The flux out of the truncation, and the least flux that matters. Their ratio bounds the relative error."""
    fluxes = [*(system.weights * system.hops.sum(axis=1))] if len(system.weights) > 1 else []
    if system.chain.point.model.regions:
        fluxes += [*_crossings(system, system.probability)[0]]
    else:
        fluxes.append(_FLUX_WITHOUT_REGIONS * system.probability @ system.exit_rates)
    leak = float(system.probability @ system.leak_rates)
    if max(leak, min(fluxes)) < _RAREST:
        system.chain.point.fail(f"its switches are rarer than {_RAREST:g}, beyond the range of the arithmetic")
    return leak, float(min(fluxes))


def _urgency(system: Excursions) -> NDArray[np.float64]:
    """The flux over each edge, in units of the flux between pins; while that is unknown, alike for each pin."""
    leaks = system.visits[:, system.edge_source] * (system.edge_rate / system.exit_rates[system.edge_source])
    units = np.maximum(system.hops.sum(axis=1), 1e-6 * leaks.sum(axis=1))
    urgency: Vector = (leaks / np.maximum(units, 1e-300)[:, None]).sum(axis=0)
    return urgency


def _check_size(chain: Chain, trend: list[tuple[int, float, float]], max_states: int) -> None:
    """Refuse early. Around a well the leak falls as exp(-states^(2 / dimension)), which gives the size needed.

    `trend` has each size so far, with its leak and the leak that would have been small enough.
    """
    (size, leak, wanted), power = trend[-1], 2 / max(2, chain.dimension)
    needed = float(size)
    if size > _PROJECT_FROM and len(trend) > 3:
        earlier, earlier_leak, _ = trend[-4]
        slope = math.log(earlier_leak / leak) / (size**power - earlier**power)
        if not 0 < wanted < 1.5 * trend[-2][2]:
            wanted = max(wanted, 1e-9)  # hopeful, since the flux of switching is too low until its way is found
        if slope > 0:
            needed = (size**power + max(0.0, math.log(leak / wanted)) / slope) ** (1 / power)
    if size >= max_states or needed > 2 * max_states:
        amount = f"roughly {needed:.0e}" if needed > size else f"more than {size:,}"
        chain.point.fail(
            f"it is too large: its {chain.dimension} free counts need {amount} states, and the limit is "
            f"{max_states:,}; simulate it instead, or raise --max-states{chain.point.accumulation_hint}"
        )


def _solution(system: Excursions, truncation_error: float) -> Solution:
    chain, probability, doubt = system.chain, system.probability, system.doubt()
    figures, rounding = {}, doubt.sum()
    if chain.point.model.regions:
        transitions, failures = _crossings(system, probability)
        residence = np.bincount(system.states[:, -1], probability, 2) / transitions
        occupancy = np.bincount(chain.regions(system.states), probability, 3)
        figures = {"residence": float(residence.mean())}
        for name, values in {"residence": residence, "fail": failures / (failures + transitions)}.items():
            figures |= {f"{name}_{REGION_NAMES[side]}": float(values[side]) for side in (HIGH, LOW)}
        figures |= {f"occupancy_{REGION_NAMES[i]}": float(occupancy[i]) for i in (HIGH, BETWEEN, LOW)}
        rounding += (_crossings(system, doubt)[0] / transitions).max()
    if not rounding < 10 * TOLERANCE:
        chain.point.fail(f"its master equation is too stiff: the solution could be wrong by {rounding:.1g} of itself")
    observed = [coarsen(chain.values(formula, system.states)) for formula in chain.observables]
    distribution = merge_cells(np.column_stack([*observed, probability]))
    edge = float(probability[system.leak_rates > 0].sum())
    return Solution(figures, distribution, len(probability), edge, float(truncation_error + rounding))
