"""The deterministic limit of a point: counts become real numbers, and each reaction flows at its rate."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from hpcdelay.model.expression import Call, Expression, Name, Number, call, evaluate, has_draw, text
from hpcdelay.model.features import DELAYS, Feature, require
from hpcdelay.model.network import pending_counter
from hpcdelay.model.point import Point
from hpcdelay.model.recipes import Step
from hpcdelay.theory.outcomes import means

Matrix = NDArray[np.float64]

FEATURES = DELAYS | {Feature.BURSTS, Feature.RANDOM_START}
"""A draw counts as its mean."""

_MAX_FIXED_POINTS = 100
_NEWTON_STEPS = 80
_MAX_SIZE = 1000


def require_size(point: Point, what: str, most: int = _MAX_SIZE) -> None:
    """Theory works with dense matrices."""
    for noun, size in (("species", len(point.model.species)), ("reactions", len(point.model.reactions))):
        if size > most:
            point.fail(f"it has {size:,} {noun}, and the limit of {what} is {most:,}")


class MeanField:
    """A state is the species, then the number pending in each stage. The rates' inputs add each `delay()`."""

    def __init__(self, point: Point) -> None:
        self.point, model = point, point.model
        require(point, FEATURES, "the deterministic limit")
        require_size(point, "the deterministic limit")
        self.species, self.stages = list(point.counts), list(point.laws)
        lags = sorted(point.lags, key=text)
        self.lags = [(self.species.index(text(lag.arguments[0])), point.number(lag.arguments[1])) for lag in lags]
        self.inputs = [*self.species, *map(pending_counter, self.stages), *map(text, lags)]
        self.size = len(self.species) + len(self.stages)
        if not self.species or not model.reactions:
            point.fail("the deterministic limit needs species and reactions")

        staged = [(r, stage) for r, reaction in enumerate(model.reactions) for stage in reaction.stages]
        self.owners = np.array([r for r, _ in staged], int)
        self.laws = [point.laws[name] for name in self.stages]
        recipes = [(recipe, means(point, recipe.draws)) for recipe in point.recipes]
        self.now = self._columns([(recipe.steps[0], sizes) for recipe, sizes in recipes])
        self.later = self._columns([(step, sizes) for recipe, sizes in recipes for step in recipe.steps[1:]])
        self._rates = [self._in_completions(point.resolve(reaction.rate)) for reaction in model.reactions]
        self.starts = (self.owners[:, None] == np.arange(len(model.reactions))).astype(float)
        """[stage, reaction]"""
        self.net = self.now + self.later @ self.starts
        self.free = linalg.orth(self.net).T
        kept = linalg.null_space(self.net.T).T
        still_to_come = self.later @ np.tril(self.starts @ self.starts.T)
        self.conserved = np.hstack([kept, kept @ still_to_come])
        """Rows whose product with the state never changes."""
        self.means = np.array([law.mean for law in self.laws])
        pending = []
        for reaction in model.reactions:
            due, history = point.pending_at_start(reaction)
            pending += [len(due) * (not i) + history * point.laws[s.name].mean for i, s in enumerate(reaction.stages)]
        counts = [
            means(point, [("count", start)])["count"] if has_draw(start) else point.counts[name]
            for name, start in model.species.items()
        ]
        self.start = np.array([*counts, *pending], float)

    def _columns(self, steps: list[tuple[Step, dict[str, float]]]) -> Matrix:
        """[species, step]: the mean change, given the mean of each size."""
        table = np.zeros((len(self.species), len(steps)))
        for column, (step, sizes) in zip(table.T, steps, strict=True):
            for name, count in [*step.change, *((name, times * sizes[size]) for name, times, size in step.sized)]:
                column[self.species.index(name)] += count
        return table

    def _in_completions(self, node: Expression) -> Expression:
        """With `pending(NAME, X)` as a multiple of `pending(NAME)`."""
        if not isinstance(node, Call):
            return node
        if node.function != "pending" or len(node.arguments) == 1:
            return Call(node.function, tuple(map(self._in_completions, node.arguments)))
        stage, species = map(text, node.arguments)
        size = float(self.later[self.species.index(species), self.stages.index(stage)])
        return call("*", Number(size), call("pending", Name(stage)))

    def at_rest(self, states: Matrix) -> Matrix:
        """The inputs when the past equals the present."""
        return np.concatenate([states, states[..., [species for species, _ in self.lags]]], axis=-1)

    def named(self, inputs: Matrix) -> dict[str, Any]:
        return dict(zip(self.inputs, np.moveaxis(inputs, -1, 0), strict=True))

    def rates(self, inputs: Matrix) -> Matrix:
        """Not below 0, though a formula such as A (A - 1) dips there between whole numbers."""
        values = self.named(inputs)
        columns = [np.broadcast_to(evaluate(rate, values), inputs.shape[:-1]) for rate in self._rates]
        return np.maximum(np.stack(columns, axis=-1), 0.0)

    def slopes(self, inputs: Matrix) -> Matrix:
        """[..., reaction, input], by central differences; one-sided at 0."""
        steps = 1e-6 * np.maximum(inputs, 1e-2)[..., None] * np.eye(inputs.shape[-1])
        above, below = inputs[..., None, :] + steps, np.maximum(inputs[..., None, :] - steps, 0.0)
        gaps = (above - below).sum(axis=-1, keepdims=True)
        return np.swapaxes((self.rates(above) - self.rates(below)) / gaps, -1, -2)

    def fixed_points(self) -> Matrix:
        """The states at rest that Newton's method finds from many starts, sorted. It could miss one."""
        generator = np.random.default_rng(0)
        count = int(np.clip(2e5 / (self.size * len(self._rates) + self.size**2), 8, 600))
        scales = 10 ** generator.uniform(-1, 5, (count, 1))
        scattered = scales * 10 ** generator.uniform(-2, 0, (count, self.size))
        near = (self.start + 1) * 10 ** generator.uniform(-2, 0.7, (count, self.size))
        found = self._distinct(self._settle(np.vstack([self.start, near, scattered])))
        if len(found):  # saddles lie between wells, and have narrow basins
            ends, share = found[generator.integers(len(found), size=(2, count))], generator.random((count, 1))
            between = (share * ends[0] + (1 - share) * ends[1]) * generator.uniform(0.8, 1.2, (count, self.size))
            found = self._distinct(np.vstack([found, self._settle(between)]))
        return found[np.lexsort(found.T[::-1].round(6))]

    def _settle(self, states: Matrix) -> Matrix:
        species = len(self.species)
        by_rates = np.vstack([self.free @ self.net, np.zeros((len(self.conserved), len(self._rates)))])
        by_rates = np.vstack([by_rates, -self.means[:, None] * self.starts])
        by_state = np.vstack([np.zeros((len(self.free), self.size)), self.conserved, np.eye(self.size)[species:]])
        totals = np.concatenate([np.zeros(len(self.free)), self.conserved @ self.start, np.zeros(len(self.stages))])
        spread, settled = self.at_rest(np.eye(self.size)).T, [states[:0]]
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                rates = self.rates(self.at_rest(states))
                gaps = rates @ by_rates.T + states @ by_state.T - totals
                jacobians = by_rates @ self.slopes(self.at_rest(states)) @ spread + by_state
                usable = np.isfinite(gaps).all(axis=1) & np.isfinite(np.linalg.slogdet(jacobians)[1])
                states, gaps, jacobians = states[usable], gaps[usable], jacobians[usable]
                steps = -np.linalg.solve(jacobians, gaps[..., None])[..., 0]
                is_settled = (np.abs(steps) <= 1e-10 * (1 + states)).all(axis=1)
                settled.append((states + steps)[is_settled])
                states = np.clip(states + steps, states / 10, 10 * states + 10)[
                    ~is_settled & (states < 1e15).all(axis=1)
                ]
                if not len(states):
                    break
        result = np.vstack(settled)
        return np.where(result < 1e-8, 0.0, result)

    def _distinct(self, states: Matrix) -> Matrix:
        kept = []
        while len(states):
            kept.append(states[0])
            states = states[~np.isclose(states, states[0], rtol=1e-5, atol=1e-6).all(axis=1)]
            if len(kept) > _MAX_FIXED_POINTS:
                self.point.fail(f"it has more than {_MAX_FIXED_POINTS} fixed points, or they are not isolated")
        return np.array(kept).reshape(-1, self.size)
