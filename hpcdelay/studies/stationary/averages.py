"""Averages over time from the replicas' tallies, and the signs that they are not those of a stationary state."""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.jackknife import Sums, jackknife

Values = NDArray[np.float64]

_NEGLIGIBLE_DRIFT = 0.01
"""Of a deviation, or of the variance. A periodic model's halves always differ by a part of a period."""


def _moments(sums: Sums, half: int | slice = slice(None)) -> tuple[Values, Values]:
    time, integral, square = (np.atleast_2d(sums[name].T[half]).sum(axis=0) for name in ("time", "integral", "square"))
    return integral / time, square / time - (integral / time) ** 2


class Averages:
    """Of one observable."""

    def __init__(self, tallies: NDArray[Any], observable: int) -> None:
        time, integral = tallies["time"], tallies["integral"][:, :, observable]
        self.centre = tallies["centre"][0, observable]
        shift = tallies["centre"][:, observable, None] - self.centre
        with np.errstate(all="ignore"):
            square = tallies["integral_of_square"][:, :, observable] + shift * (2 * integral + shift * time)
            self.units = {"time": time, "integral": integral + shift * time, "square": square}
        figures = jackknife(self.units, self._statistics)
        self.mean, self.variance = figures["mean"], figures["variance"]
        self._drifts = figures["drift"], figures["widening"]
        self.duration = float(time.sum(axis=1).mean())

    def _statistics(self, sums: Sums) -> Sums:
        (mean, variance), earlier, later = _moments(sums), _moments(sums, 0), _moments(sums, 1)
        return {
            "mean": self.centre + mean,
            "variance": variance.clip(min=0),
            "drift": (later[0] - earlier[0]) / np.sqrt(variance),
            "widening": (later[1] - earlier[1]) / variance,
        }

    @property
    def varies(self) -> bool:
        """By more than rounding."""
        return self.variance.is_known and self.variance.value > 1e-12 * (self.mean.value - self.centre) ** 2

    @cached_property
    def correlation_time(self) -> float:
        """The integral of the autocorrelation, from how much the replicas' means differ. Half a window at most."""
        return self.mean.error**2 * self.duration * len(self.units["time"]) / (2 * self.variance.value)

    def drifts(self, errors: float) -> bool:
        """Whether the earlier and the later halves differ by more than so many standard errors."""
        return any(abs(gap.value) > max(errors * gap.error, _NEGLIGIBLE_DRIFT) for gap in self._drifts)


class Covariance(NamedTuple):
    """Sums over the samples of some units, which are replicas or groups of them."""

    samples: Values
    """[unit]"""
    sums: Values
    pairs: Values
    """[unit, lag], as are the products."""
    products: Values

    @classmethod
    def of(cls, tallies: NDArray[Any], products: Values, observable: int, centre: float) -> "Covariance":
        """From one task's tables, about any centre."""
        samples, sums = tallies["samples"].astype(float), tallies["sum_of_samples"][:, observable]
        reach = samples + tallies["lead_in"]
        pairs = np.clip(reach[:, None] - np.arange(products.shape[2]), 0, samples[:, None])
        with np.errstate(all="ignore"):
            shift = tallies["centre"][0, observable] - centre
            moved = products[:, observable] + pairs * (shift * (2 * sums / samples.clip(min=1) + shift))[:, None]
            return cls(samples, sums + shift * samples, pairs, moved)

    @property
    def lags(self) -> int:
        return self.pairs.shape[1]

    def up_to(self, lags: int) -> "Covariance":
        return self._replace(pairs=self.pairs[:, :lags], products=self.products[:, :lags])

    def thinned(self, stride: int) -> "Covariance":
        """As if the samples were so many times further apart. Seeds then count by their time."""
        kept = self._replace(pairs=self.pairs[:, ::stride], products=self.products[:, ::stride])
        return Covariance(*(part / stride for part in kept))

    def plus(self, other: "Covariance") -> "Covariance":
        """Unit by unit, on the lags that both have."""
        lags = min(self.lags, other.lags)
        return Covariance(*map(np.add, self.up_to(lags), other.up_to(lags)))

    def values(self) -> Values:
        """The autocovariance of each unit, as [unit, lag]."""
        with np.errstate(all="ignore"):
            return self.products / self.pairs - ((self.sums / self.samples) ** 2)[:, None]


def mean_or_centre(averages: Averages) -> float:
    return next((value for value in (averages.mean.value, averages.centre) if np.isfinite(value)), 0.0)
