"""Linear stability with delay: the root of the characteristic equation that lies furthest to the right."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.features import Feature, require
from hpcdelay.model.point import Point
from hpcdelay.theory.mean_field import FEATURES, Matrix, MeanField

Complex = NDArray[np.complex128]

_NEWTON_STEPS = 60


class FixedPoint(NamedTuple):
    counts: dict[str, float]
    growth_rate: float
    """Negative if the point is stable; minus infinity if a disturbance is gone in a finite time."""
    frequency: float
    """In radians for each unit of time."""


def stability(point: Point) -> list[FixedPoint]:
    field = MeanField(point)
    require(
        point, FEATURES - {Feature.LOGNORMAL_DELAY}, "stability", "its tail is too heavy for a characteristic equation"
    )
    result = []
    for state in field.fixed_points():
        root = _Characteristic(field, state).leading_root()
        frequency = abs(root.imag) if abs(root.imag) > 1e-7 * abs(root) else 0.0
        result.append(FixedPoint(dict(zip(field.species, state.tolist(), strict=False)), root.real, frequency))
    return result


def transform(law: DelayLaw, s: Complex) -> Complex:
    """The mean of exp(-s * delay)."""
    spread: Complex | float = 1.0
    match law.distribution, law.arguments:
        case "gamma", [mean, sd]:
            spread = np.exp(-((mean / sd) ** 2) * special.log1p(s * sd * sd / mean))
        case "exponential", [mean]:
            spread = 1 / (1 + s * mean)
        case "uniform", [low, high]:
            spread = np.exp(-s * low) * -np.expm1(-s * (high - low)) / (s * (high - low))
        case "truncated_normal", [centre, sd]:
            kept = special.log_ndtr(centre / sd - s * sd) - special.log_ndtr(centre / sd)
            spread = np.exp((s * sd) ** 2 / 2 - s * centre + kept)
        case "empirical", values:
            spread = np.average(np.exp(-np.multiply.outer(s, values)), axis=-1, weights=law.weights or None)
    result: Complex = np.exp(-s * law.shift) * spread
    return result


def _slowest_tail(law: DelayLaw) -> float:
    """The transform exists only to the right of this."""
    match law.distribution, law.arguments:
        case "gamma", [mean, sd]:
            return float(-mean / sd**2)
        case "exponential", [mean]:
            return float(-1 / mean)
    return -math.inf


class _Characteristic:
    def __init__(self, field: MeanField, state: Matrix) -> None:
        self.field, self.slopes = field, field.slopes(field.at_rest(state))
        if not np.isfinite(self.slopes).all():
            field.point.fail("a rate has no finite slope at one of its fixed points")

    def matrix(self, s: Complex) -> Complex:
        """Singular where a disturbance exp(s t) of the state solves the linearised equations."""
        field, species = self.field, len(self.field.species)
        rates = np.repeat(self.slopes[None, :, : field.size], len(s), axis=0).astype(complex)
        for i, (lagged, lag) in enumerate(field.lags):
            rates[:, :, lagged] += np.outer(np.exp(-s * lag), self.slopes[:, field.size + i])
        flow, rows = field.now @ rates, []
        entering = {owner: rates[:, owner] for owner in field.owners}
        for i, (owner, law) in enumerate(zip(field.owners, field.laws, strict=True)):
            leaving = entering[owner] * transform(law, s)[:, None]
            flow = flow + field.later[:, i, None] * leaving[:, None]
            rows.append((np.eye(field.size)[species + i] - (entering[owner] - leaving) / s[:, None])[:, None])
            entering[owner] = leaving
        moving = field.free @ (s[:, None, None] * np.eye(field.size)[:species] - flow)
        conserved = np.broadcast_to(field.conserved, (len(s), *field.conserved.shape))
        return np.concatenate([moving, conserved, *rows], axis=1)

    def leading_root(self) -> complex:
        field = self.field
        by_species = (self.slopes @ field.at_rest(np.eye(field.size)).T)[:, : len(field.species)]
        undelayed = np.linalg.eigvals(field.free @ field.net @ by_species @ field.free.T)
        if not field.point.memory:
            return complex(max(undelayed, key=np.real, default=-math.inf))
        if (root := self._lambert()) is not None:
            return root
        instant = np.linalg.eigvals(field.now @ self.slopes[:, : len(field.species)])
        edge = max(map(_slowest_tail, field.laws), default=-math.inf)
        roots = self._polish(self._starts(np.concatenate([undelayed, instant]), edge), edge)
        roots = roots[roots.real > edge]
        # With no root before it, the tail of a delay is what fades last.
        return complex(roots[np.argmax(roots.real)] if len(roots) else edge)

    def _lambert(self) -> complex | None:
        """One species and one fixed delay give s = a + b exp(-s tau), which Lambert's W solves."""
        field = self.field
        delays = {law.shift for law in field.laws} | {lag for _, lag in field.lags}
        is_simple = len(field.species) == len(field.free) == 1 and len(delays) == 1
        is_one_stage = len(set(field.owners)) == len(field.owners) and all(law.is_fixed for law in field.laws)
        if not (is_simple and is_one_stage) or self.slopes[:, 1 : field.size].any():
            return None
        present, past, later = (
            self.slopes[:, 0],
            self.slopes[:, field.size :].sum(axis=1),
            field.net[0] - field.now[0],
        )
        tau, a, b = delays.pop(), field.now[0] @ present, later @ present + field.now[0] @ past
        if (later * past).any() or -a * tau > 600:
            return None
        w = special.lambertw(b * tau * math.exp(-a * tau))
        return complex(a + (-1.0 if np.isnan(w) else w) / tau)  # scipy gives NaN right at the branch point

    def _starts(self, guesses: Complex, edge: float) -> Complex:
        """Roots come about 2 pi / delay apart, near the axis and near those of the equation without its delays."""
        memory, size = self.field.point.memory, self.field.size
        guesses = guesses[np.argsort(-guesses.real)][:8]
        count = int(np.clip(2e4 / size**2, 8, 200))
        rungs = 1j * np.arange(count) * math.pi / (2 * memory)
        reach = np.abs(guesses).max(initial=1 / memory)
        along = np.geomspace(1e-4 * min(reach, 1 / memory), 2 * max(reach, 1 / memory), count)
        ladders = [rungs + level / memory for level in (-6, -3, -1, 0.1, 1)]
        nearby = [start + shift for start in (guesses, 1j * guesses.imag) for shift in (*rungs[:4], *-rungs[1:4])]
        beside_edge = edge * (1 - np.geomspace(1e-12, 1, 24)) if edge > -math.inf else along[:0]
        starts: Complex = np.concatenate([*ladders, *nearby, along, -along, 1j * along, beside_edge], dtype=complex)
        return starts + 1e-13 / memory  # s = 0 would divide by 0

    def _polish(self, s: Complex, edge: float) -> Complex:
        """Newton's method on the determinant, by the secant of its logarithm so that it cannot overflow."""
        roots, unit = [s[:0]], 1 / self.field.point.memory
        with np.errstate(all="ignore"):
            for _ in range(_NEWTON_STEPS):
                nudge = 1e-6 * np.minimum(np.abs(s) + 1e-3 * min(unit, 1.0), np.abs(s - edge) * 1e3)
                (sign, size), (next_sign, next_size) = (np.linalg.slogdet(self.matrix(at)) for at in (s, s + nudge))
                step = np.where(sign == 0, 0, -nudge / (next_sign / sign * np.exp(next_size - size) - 1))
                is_root = np.abs(step) < 1e-3 * nudge
                roots.append((s + step)[is_root])
                s = (s + step)[~is_root & np.isfinite(step)]
                if not len(s):
                    break
        return np.concatenate(roots)
