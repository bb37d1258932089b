"""What a sparse kernel takes besides the lanes: its tables, and what it keeps from one step to the next."""

import math

import numpy as np

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.bounded_rates import WINDOW, WORK, Rates
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.compiled.sum_tree import CHILDREN, SumTree
from hpcdelay.engine.compiled.tabled_effects import Effects
from hpcdelay.engine.compiled.tournament import Tournament
from hpcdelay.engine.sparse.tables import Tables
from hpcdelay.model.network import Network

_STAGGER = 8
"""Unused items after each lane's tree, which keep the roots out of one another's cache sets."""


class SparseState:
    """The bands and windows bear on the trajectory, though not on its law. The trees follow from them."""

    def __init__(self, network: Network, tables: Tables) -> None:
        terms = [(rows["last_term"] - rows["first_term"]).max(initial=0) for rows in (tables.effects, tables.channels)]
        self.most_changes = LANES * int(sum(terms))
        """In one step."""
        self.rates = Rates(
            table=tables.rates,
            operands=tables.operands,
            dependents=tables.dependents,
            lists=tables.dependent_lists,
            bands=aligned(LANES, 1 + len(network.species), 2),
            windows=np.zeros(LANES, WINDOW),
            alarms=aligned(LANES),
            work=np.zeros(self.most_changes + 2 * LANES + 1, WORK),
            timed=tables.timed,
        )
        sizes = max([0, *(len(f.draws) for f in network.firings), *(len(c.carries) for c in network.channels)])
        effects = Effects(
            table=tables.effects,
            terms=tables.terms,
            channels=tables.channels,
            lists=tables.effect_lists,
            sizes=np.ones(1 + sizes),
            chosen=np.zeros(LANES + 1, np.uint32),
        )
        self.arguments = self.rates, _sum_tree(len(network.firings)), effects, _tournament(len(tables.channels))

    def reset(self) -> None:
        self.rates.bands[:], self.rates.bands[:, 0] = -1.0, 1.0
        self.rates.windows[:] = math.inf, math.inf, 0

    def save(self) -> Arrays:
        return {"bands": self.rates.bands.copy(), "windows": self.rates.windows.copy()}

    def restore(self, saved: Arrays) -> None:
        self.rates.bands[:], self.rates.windows[:] = saved["bands"], saved["windows"]


def _sum_tree(leaves: int) -> SumTree:
    first_leaf = CHILDREN
    while first_leaf < leaves:
        first_leaf *= CHILDREN
    places = LANES * 2 * first_leaf // CHILDREN
    return SumTree(
        sums=aligned(LANES, 2 * first_leaf + _STAGGER),
        before=aligned(LANES, 2 * first_leaf + _STAGGER),
        totals=aligned(LANES),
        is_outdated=np.zeros(places, np.uint8),
        outdated=np.zeros(places, np.uint32),
        picks=aligned(LANES),
        found=np.zeros(LANES, np.uint32),
        first_leaf=first_leaf,
    )


def _tournament(channels: int) -> Tournament:
    first_leaf = 1 << max(0, channels - 1).bit_length()
    winners = np.zeros((LANES, 2 * first_leaf + 2 * _STAGGER), np.uint32)
    winners[:, first_leaf : first_leaf + channels] = np.arange(channels)
    times = aligned(LANES, 2 * first_leaf + _STAGGER, fill=math.inf)
    return Tournament(times, winners, aligned(LANES, fill=math.inf), first_leaf, channels)
