"""One priority queue across a lane's channels: a binary tree in which each node holds the sooner of its two children.

Node 1 is the root. A leaf is a channel, with the time of its soonest completion.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.compiled.vectors import inlined


class Tournament(NamedTuple):
    times: NDArray[np.float64]
    """[lane, node]"""
    winners: NDArray[np.uint32]
    first_due: NDArray[np.float64]
    """The roots' times, side by side."""
    first_leaf: int
    channels: int


@inlined
def _play(tournament: Tournament, lane: int, node: int) -> None:
    times, left = tournament.times[lane], np.uint32(2 * node)
    child = left + np.uint32(times[left + np.uint32(1)] < times[left])
    times[np.uint32(node)], tournament.winners[lane, np.uint32(node)] = times[child], tournament.winners[lane, child]


@inlined
def replay(tournament: Tournament, soonest: NDArray[np.float64], lane: int, channel: int) -> None:
    """After a change to that channel's queue."""
    times, winners = tournament.times[lane], tournament.winners[lane]
    node, time, winner = np.uint32(tournament.first_leaf + channel), soonest[channel * LANES + lane], channel
    if times[node] == time:
        return
    times[node] = time
    while node > 1:
        rival = np.uint32(node ^ 1)
        rival_time, rival_winner = times[rival], int(winners[rival])
        # The left one wins a tie, as in `rebuild`.
        loses = (rival_time < time) | ((rival_time == time) & (rival < node))
        winner ^= (winner ^ rival_winner) & -int(loses)
        node, time = np.uint32(node >> 1), min(time, rival_time)
        times[node], winners[node] = time, winner
    tournament.first_due[lane] = time


@inlined
def rebuild(tournament: Tournament, soonest: NDArray[np.float64], lane: int) -> None:
    for channel in range(tournament.channels):
        tournament.times[lane, tournament.first_leaf + channel] = soonest[channel * LANES + lane]
    for node in range(tournament.first_leaf - 1, 0, -1):
        _play(tournament, lane, node)
    tournament.first_due[lane] = tournament.times[lane, 1]
