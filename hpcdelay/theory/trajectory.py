"""The deterministic trajectory of a point, delays and all.

The unknowns are how often each reaction has started. The counts follow from those at earlier times.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import integrate

from hpcdelay.common.errors import RunError
from hpcdelay.model.point import Point
from hpcdelay.theory.mean_field import Matrix, MeanField

_NODES = 256
_LEAST_STEPS = 2000
_CHECK_EVERY = 50
_MAX_STEPS = 200_000


def deterministic_trajectory(point: Point, times: NDArray[np.float64]) -> Matrix:
    """[time, species], from the model's initial counts and whatever it says was pending."""
    return _Integration(MeanField(point), float(times[-1])).counts_at(times)


def _quantiles(samples: Matrix) -> Matrix:
    """The means of equally likely slices, which stand for the distribution."""
    return samples[:1] if np.ptp(samples) == 0 else np.sort(samples).reshape(_NODES, -1).mean(axis=1)


class _Integration:
    def __init__(self, field: MeanField, until: float) -> None:
        self.field, self.until, point = field, until, field.point
        generator, self.history = np.random.default_rng(0), []
        self.delays: list[Matrix] = []
        """For each stage, from the reaction's start to the stage's end."""
        self.listed: list[Matrix] = []
        """For each stage, when each completion that the model lists as pending passes it: [completion, node]."""
        for reaction in point.model.reactions:
            due, rate = point.pending_at_start(reaction)
            self.history.append(rate)
            drawn = np.cumsum([point.laws[s.name].sample(generator, _NODES * 1024) for s in reaction.stages], axis=0)
            self.delays += map(_quantiles, drawn)
            self.listed += [np.add.outer(due, _quantiles((total - drawn[0]).round(12))) for total in drawn]
        self.times, self.started = np.zeros(_MAX_STEPS), np.zeros((len(self.history), _MAX_STEPS))
        self.count = 1

    def _started_by(self, reaction: int, when: Matrix, now: float, current: Matrix) -> Matrix:
        """Starts since time 0; negative before it. The step under way is bridged by a straight line."""
        last, known = self.times[self.count - 1], self.started[reaction, : self.count]
        value = np.interp(when, self.times[: self.count], known) + self.history[reaction] * np.minimum(when, 0)
        if now > last:
            value += (current[reaction] - known[-1]) * np.maximum(when - last, 0) / (now - last)
        return value

    def _state(self, time: float, now: float, current: Matrix) -> Matrix:
        field, time = self.field, max(time, 0.0)
        started = current
        if time != now:
            started = np.array([self._started_by(r, np.array(time), now, current) for r in range(len(current))])
        ended, entered = np.zeros((2, len(field.owners)))
        for i, (owner, delays, listed) in enumerate(zip(field.owners, self.delays, self.listed, strict=True)):
            ended[i] = self._started_by(owner, time - delays, now, current).mean() + self.history[owner] * delays.mean()
            ended[i] += (listed <= time).mean(axis=1).sum()
            entered[i] = ended[i - 1] if i and field.owners[i - 1] == owner else started[owner]
        change = np.concatenate([field.now @ started + field.later @ ended, entered - ended])
        return field.start + change

    def _rates(self, now: float, current: Matrix) -> Matrix:
        lagged = [self._state(now - lag, now, current)[species] for species, lag in self.field.lags]
        return self.field.rates(np.append(self._state(now, now, current), lagged).clip(min=0))

    def _record(self, time: float, started: Matrix) -> None:
        self.times[self.count], self.started[:, self.count] = time, started
        self.count += 1

    def counts_at(self, times: NDArray[np.float64]) -> Matrix:
        point, species = self.field.point, len(self.field.species)
        longest = min(
            self.until / _LEAST_STEPS, max(point.memory / 50, self.until / 20_000) if point.memory else np.inf
        )
        solver = integrate.LSODA(
            self._rates, 0.0, self.started[:, 0].copy(), self.until, max_step=longest, rtol=1e-10, atol=1e-8
        )
        reach = max(
            [
                0.0,
                *(part.max(initial=0) for part in [*self.delays, *self.listed]),
                *(lag for _, lag in self.field.lags),
            ]
        )
        checked, before = 0.0, self.field.start
        while solver.t < self.until:
            if solver.step() or self.count == _MAX_STEPS - 1 or not (solver.y < 1e18).all():
                raise RunError(f"{point.label}: the deterministic trajectory explodes or stalls at time {solver.t:.6g}")
            self._record(solver.t, solver.y)
            state = self._state(solver.t, solver.t, solver.y)
            if state[:species].min() < -1e-3 * (1 + np.abs(state).max()):
                name = self.field.species[np.argmin(state[:species])]
                raise RunError(
                    f"{point.label}: at time {solver.t:.4g} the deterministic {name} falls below 0. A simulation "
                    "drops such removals, which these equations cannot do"
                )
            if self.count % _CHECK_EVERY == 0 and solver.t > checked + reach:
                if (np.abs(state - before) * self.until < 1e-6 * (solver.t - checked) * (1 + state)).all():
                    break  # at rest
                checked, before = solver.t, state
        times = np.minimum(times, solver.t)
        distinct, position = np.unique(times, return_inverse=True)
        counts: Matrix = np.array([self._state(time, solver.t, solver.y)[:species] for time in distinct])[position]
        return counts.clip(min=0)
