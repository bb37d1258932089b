"""A point as a Markov chain. A state is the counts, the number pending in each delay, and last its home."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.model.definition import CLOCK
from hpcdelay.model.draws import is_count
from hpcdelay.model.expression import Expression, Name, Number, call, evaluate, margin, names
from hpcdelay.model.features import Feature, require
from hpcdelay.model.network import Effect, build_network
from hpcdelay.model.point import Point, state_text
from hpcdelay.model.regions import BETWEEN, HIGH, LOW
from hpcdelay.theory.mean_field import require_size
from hpcdelay.theory.outcomes import Draws, outcomes, reads_state

States = NDArray[np.int64]

FEATURES = {
    Feature.EXPONENTIAL_DELAY,
    Feature.PENDING_COUNT,
    Feature.CANCELS,
    Feature.HISTORY,
    Feature.LISTED_PENDING,
    Feature.BURSTS,
    Feature.VARYING_BURSTS,
}


class Jumps(NamedTuple):
    source: NDArray[np.intp]
    target: States
    rate: NDArray[np.float64]


class _Move(NamedTuple):
    name: str
    rate: Expression
    change: States
    instead: States
    """The change that is made if the other would take a count below zero."""
    draws: Draws
    per_size: dict[str, States]
    """The further change for each unit of a size that is drawn."""


class Chain:
    def __init__(self, point: Point) -> None:
        _check_markov(point)
        self.point, model = point, point.model
        counters = {f"counter {name}": call("pending", Name(name)) for name in point.laws}
        observables = {f"observable {name}": formula for name, formula in model.observables.items()}
        network = self.network = build_network(point, model.regions | observables | counters)
        self.observables = [network.watched[label] for label in observables]
        self.variables = list(network.variables)
        self._check_bursts()
        self.moves: list[_Move] = []
        nothing = self._change(Effect(()))
        for firing in network.firings:
            self.moves.append(self._move(firing.name, firing.rate, firing.effect, nothing, firing.draws))
        self.start = np.array([*network.variables.values(), HIGH], np.int64)
        for i, channel in enumerate(network.channels):
            if channel.law.mean:
                ended = self._change(Effect((), cancels=i))
                rate = call("/", Name(channel.counter or ""), Number(channel.law.mean))
                self.moves.append(self._move(channel.name, rate, channel.effect, ended, channel.draws))
                self.start -= len(channel.due) * ended
        self.start = self._with_home(self.start[None])[0]
        changes = np.array(
            [nothing, *(change for move in self.moves for change in (move.change, *move.per_size.values()))]
        )
        self.dimension = max(1, int(np.linalg.matrix_rank(changes)))
        for _, channels in network.histories:
            extra = [self._change(Effect((), starts=(channel,))) for channel in channels]
            if np.linalg.matrix_rank([*changes, *extra]) > self.dimension:
                point.fail("its 'history' adds a random number of molecules for good, so no one chain describes it")
        self._multipliers = np.random.default_rng(0).integers(2**63, size=len(self.start)) | 1

    def _check_bursts(self) -> None:
        """A pending burst's size is no part of the state, so it must be possible to draw it on completion."""
        network = self.network
        early = {i for effect in network.effects if effect.sized for i in effect.starts}
        for i, channel in enumerate(network.channels):
            if channel.carries and (i in early or channel.totals or reads_state(channel.draws)):
                self.point.fail(
                    f"the master equation does not support the bursts of {channel.name!r}, whose size must be "
                    "remembered through their delay; simulate it instead"
                )

    def _move(self, name: str, rate: Expression, effect: Effect, instead: States, draws: Draws) -> _Move:
        per_size: dict[str, States] = {}
        for species, multiple, size in effect.sized:
            per_size[size] = per_size.get(size, 0) + self._change(Effect(((species, multiple),)))
        return _Move(name, rate, self._change(effect) + instead, instead, draws, per_size)

    @property
    def has_bursts(self) -> bool:
        return any(move.per_size for move in self.moves)

    def _bursts(self, move: _Move, states: States) -> tuple[NDArray[np.intp], States, NDArray[np.float64]]:
        """For each outcome in each state: the state's number, the change, and the chance."""
        cases = len(states) if reads_state(move.draws) else 1
        found = outcomes(self.point, move.draws, dict(zip(self.variables, states.T, strict=False)), cases)
        changes = move.change
        for size, unit in move.per_size.items():
            if not is_count(found.values[size]).all():
                self.point.fail(f"{move.name!r} can draw a size {size} that is negative or not whole")
            changes = changes + np.rint(found.values[size]).astype(np.int64)[:, None] * unit
        if cases == len(states):
            return found.case, changes, found.chance
        source, outcome = np.divmod(np.arange(len(states) * len(changes)), len(changes))
        return source, changes[outcome], found.chance[outcome]

    def _change(self, effect: Effect) -> States:
        change, channels = np.zeros(len(self.variables) + 1, np.int64), self.network.channels
        counted = [(channels[i].counter or "", 1) for i in effect.starts]
        if effect.cancels is not None:
            counted.append((channels[effect.cancels].counter or "", -1))
        for name, count in [*effect.change, *counted]:
            change[self.variables.index(name)] += count
        return change

    def keys(self, states: States) -> NDArray[np.int64]:
        """A 64-bit hash of each state."""
        return states @ self._multipliers

    def values(self, formula: Expression, states: States) -> NDArray[np.float64]:
        return np.broadcast_to(evaluate(formula, dict(zip(self.variables, states.T, strict=False))), len(states))

    def text(self, state: States) -> str:
        return state_text(dict(zip(self.variables, state.tolist(), strict=False)))

    def regions(self, states: States) -> NDArray[np.int64]:
        if not self.point.model.regions:
            return np.full(len(states), BETWEEN)
        in_high, in_low = (self.values(self.network.watched[name], states) > 0 for name in "HL")
        if (in_high & in_low).any():
            self.point.fail(f"the state {self.text(states[in_high & in_low][0])} is in both regions, H and L")
        return np.where(in_high, HIGH, np.where(in_low, LOW, BETWEEN))

    def depth_in(self, region: int, states: States) -> NDArray[np.float64]:
        return self.values(margin(self.network.watched["HL"[region]]), states)

    def _with_home(self, states: States) -> States:
        regions = self.regions(states)
        states[:, -1] = np.where(regions == BETWEEN, states[:, -1], regions)
        return states

    def _burst_jumps(self, move: _Move, states: States, rates: NDArray[np.float64]) -> tuple[Any, Any, Any]:
        live = np.flatnonzero(rates > 0)
        case, changes, chance = self._bursts(move, states[live])
        source = live[case]
        changes[(states[source] + changes < 0).any(axis=1)] = move.instead
        moves = changes.any(axis=1)
        return source[moves], (states[source] + changes)[moves], (rates[source] * chance)[moves]

    def jumps(self, states: States) -> Jumps:
        """Every jump that changes a state."""
        parts = []
        for move in self.moves:
            name, formula, change, instead = move.name, move.rate, move.change, move.instead
            rates = self.values(formula, states)
            if (is_bad := ~((rates >= 0) & (rates < np.inf))).any():
                where = f"{rates[is_bad][0]:g} at {self.text(states[is_bad][0])}"
                self.point.fail(f"the rate of {name!r} is {where}: a rate must be finite and cannot be negative")
            if move.per_size:
                parts.append(self._burst_jumps(move, states, rates))
                continue
            falling = np.flatnonzero(change < 0)
            fits = (states[:, falling] >= -change[falling]).all(axis=1)
            for chosen, applied in ((fits, change), (~fits, instead)):
                if applied.any():
                    source = np.flatnonzero(chosen & (rates > 0))
                    parts.append((source, states[source] + applied, rates[source]))
        if not parts:
            self.point.fail("none of its reactions changes a count")
        source, target, rate = map(np.concatenate, zip(*parts, strict=True))
        return Jumps(source, self._with_home(target), rate)


def _check_markov(point: Point) -> None:
    advice = "with that the counts are not Markov with fixed rates, so simulate it instead"
    require(point, FEATURES, "the master equation", advice)
    require_size(point, "the master equation")
    if any(CLOCK in names(region) for region in point.model.regions.values()):
        point.fail(f"the master equation does not support regions that read the clock; {advice}")
