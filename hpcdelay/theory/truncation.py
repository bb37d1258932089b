"""Chooses the states of the master equation: first a way between the regions, then those that flux reaches."""

import functools
import heapq
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.model.regions import HIGH, LOW, REGION_NAMES
from hpcdelay.theory.chain import Chain, States
from hpcdelay.theory.mean_field import MeanField

_STALE_ROUNDS = 20
_BEAM = 16
_SEARCHED = 100_000
_SEARCH_ROUNDS = 10_000


def first_states(chain: Chain) -> tuple[States, list[int]]:
    """A round trip between the regions, by way of the fixed points; and the key of one state in each region."""
    landmarks, ways = _landmarks(chain), [chain.start[None]]
    has_regions = bool(chain.point.model.regions)
    if has_regions:
        landmarks = landmarks[np.argsort(chain.depth_in(HIGH, landmarks))]
    # The first trip is dropped, since the chain may never come back to where it starts.
    for region in (HIGH, LOW, HIGH, LOW):
        way = ways[-1][-1:]
        for landmark in landmarks if region == HIGH else landmarks[::-1]:
            way = np.concatenate([way, _way_near(chain, way[-1], landmark)])
        ways.append(np.concatenate([way, _way_into(chain, way[-1], region)]) if has_regions else way)
    states, ends = np.concatenate(ways[-2:]), np.array([way[-1] for way in ways[-2:]])
    return states[np.unique(chain.keys(states), return_index=True)[1]], [*dict.fromkeys(chain.keys(ends).tolist())]


def _landmarks(chain: Chain) -> States:
    """The deterministic fixed points. They are only hints, so a model may do without."""
    try:
        field = MeanField(chain.point)
        values = field.named(field.at_rest(field.fixed_points()))
    except InputError:
        return chain.start[None][:0]
    columns = [values[name] for name in chain.variables]
    return np.rint([*columns, 0 * columns[0]]).astype(np.int64).T


def _way_near(chain: Chain, start: States, landmark: States) -> States:
    def closeness(states: States) -> NDArray[np.float64]:
        distance: NDArray[np.float64] = np.linalg.norm((states - landmark)[:, :-1], axis=1)
        return -distance

    return _search(chain, start, closeness, lambda states: closeness(states) == 0, _STALE_ROUNDS)[0]


def _way_into(chain: Chain, start: States, region: int) -> States:
    depth = functools.partial(chain.depth_in, region)
    way, is_exhausted = _search(chain, start, depth, lambda states: chain.regions(states) == region, _SEARCH_ROUNDS)
    if chain.regions(way[-1:])[0] != region:
        where = f"from {chain.text(start)} to {REGION_NAMES[region]}"
        if is_exhausted:
            chain.point.fail(f"there is no way {where}, so the model dies out or never switches")
        chain.point.fail(f"no way was found {where}; it is out of reach, or the model is too large")
    return way


def _search(
    chain: Chain,
    start: States,
    score: Callable[[States], Any],
    is_goal: Callable[[States], Any],
    patience: int,
) -> tuple[States, bool]:
    """Best first: a possible way to the goal or else to the best state seen, and whether no state is left."""
    states, parents, seen = [start], [0], set(chain.keys(start[None]).tolist())
    frontier = [(-float(score(start[None])[0]), 0)]
    best, stale = frontier[0], 0
    for _ in range(_SEARCH_ROUNDS):
        if not frontier or stale > patience or len(states) > _SEARCHED:
            break
        best, stale = (frontier[0], 0) if frontier[0] < best else (best, stale + 1)
        chosen = [heapq.heappop(frontier)[1] for _ in range(min(_BEAM, len(frontier)))]
        batch = np.array([states[i] for i in chosen])
        if (arrived := is_goal(batch)).any():
            best = (0.0, chosen[int(np.argmax(arrived))])
            break
        source, target, _ = chain.jumps(batch)
        scores = np.nan_to_num(score(target)).tolist()
        for i, key in enumerate(chain.keys(target).tolist()):
            if key not in seen:
                seen.add(key)
                heapq.heappush(frontier, (-scores[i], len(states)))
                states.append(target[i])
                parents.append(chosen[source[i]])
    way = [best[1]]
    while way[-1]:
        way.append(parents[way[-1]])
    return np.array([states[i] for i in reversed(way)]), not frontier


def further_states(
    chain: Chain, known: NDArray[np.int64], edge: States, flux: NDArray[np.float64], most: int, enough: float
) -> States:
    """Follow the flux that leaves the `known` states, the greatest first, until less than `enough` is left."""
    taken, added, count = set(known.tolist()), [edge[:0]], 0
    while count < most and flux.sum() > enough:
        keys, first, group = np.unique(chain.keys(edge), return_index=True, return_inverse=True)
        edge, flux = edge[first], np.bincount(group, flux).astype(float)
        best = np.argsort(-flux)[: most - count]
        best = best[flux[best] >= flux[best[0]] / 20]
        taken.update(keys[best].tolist())
        added.append(edge[best])
        count += len(best)
        source, target, rate = chain.jumps(edge[best])
        onward = flux[best][source] * rate / np.bincount(source, rate)[source]
        is_new = np.array([key not in taken for key in chain.keys(target).tolist()], bool)
        edge = np.concatenate([np.delete(edge, best, axis=0), target[is_new]])
        flux = np.concatenate([np.delete(flux, best), onward[is_new]])
    return np.concatenate(added)
