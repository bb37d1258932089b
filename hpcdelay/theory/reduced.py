"""The formulas of the three-state model of Gupta et al. (2013), and their choice of toggle parameters."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hpcdelay.common.errors import InputError


@dataclass(frozen=True)
class ReducedModel:
    """The estimate for the built-in `reduced`. It ignores quick re-entries into I, so it runs a little high.

    For the first `tau` of an attempt the model still feels its home, and leaves I at the rates `back` and
    `onward`. After that it leaves either way at the rate `exit`. With a `step`, time is discrete: a rate
    times the step is a chance for each step, and `tau` is rounded to whole steps.
    """

    tau: float = 0.0
    back: float = 99.0
    onward: float = 1.0
    exit: float = 50.0
    escape: float = 0.0002
    step: float | None = None

    def __post_init__(self) -> None:
        if min(self.tau, self.back, self.onward) < 0 or min(self.exit, self.escape, self.back + self.onward) <= 0:
            raise InputError(f"{self}: nothing can be negative, and exit, escape and back + onward must be above 0")
        if self.step is not None and not 0 < self.step * max(self.back + self.onward, 2 * self.exit) <= 1:
            raise InputError(f"step = {self.step}: it must be above 0, and no chance in one step may be above 1")

    @property
    def _memory(self) -> float:
        return round(self.tau / self.step) * self.step if self.step else self.tau

    def _staying(self, rate: float, time: Any) -> Any:
        return (1 - rate * self.step) ** np.rint(time / self.step) if self.step else np.exp(-rate * time)

    @property
    def _outlasting(self) -> float:
        """The chance that an attempt outlasts the memory of its home."""
        return float(self._staying(self.back + self.onward, self._memory))

    def _chance(self, early_rate: float) -> float:
        return (1 - self._outlasting) * early_rate / (self.back + self.onward) + self._outlasting / 2

    @property
    def failure_chance(self) -> float:
        return self._chance(self.back)

    def _density(self, early_rate: float, times: ArrayLike) -> NDArray[np.float64]:
        waited = np.asarray(times, float) - (self.step or 0.0)  # a step ends an attempt that outlasted the last
        margin = (self.step or 0.0) / 2
        early = early_rate * self._staying(self.back + self.onward, np.maximum(waited, 0))
        late = self.exit * self._outlasting * self._staying(2 * self.exit, np.maximum(waited - self._memory, 0))
        density = np.select([waited < -margin, waited < self._memory - margin], [0.0, early], late)
        return density * (self.step or 1.0) / self._chance(early_rate)

    def failed_density(self, times: ArrayLike) -> NDArray[np.float64]:
        """Of the length of a failed attempt. With a `step`, the chance of each length."""
        return self._density(self.back, times)

    def successful_density(self, times: ArrayLike) -> NDArray[np.float64]:
        return self._density(self.onward, times)

    def _mean(self, early_rate: float) -> float:
        total, outlasting, memory = self.back + self.onward, self._outlasting, self._memory
        early = early_rate / total * (1 / total - outlasting * (memory + 1 / total))
        return (early + outlasting / 2 * (memory + 1 / (2 * self.exit))) / self._chance(early_rate)

    @property
    def mean_failed(self) -> float:
        return self._mean(self.back)

    @property
    def mean_successful(self) -> float:
        return self._mean(self.onward)

    @property
    def residence(self) -> float:
        failures = self.failure_chance / self._chance(self.onward)
        return failures * (self.mean_failed + 1 / self.escape) + self.mean_successful + 1 / self.escape


def toggle_parameters(s: float, a: float, gamma: float = math.log(2)) -> dict[str, float]:
    """The `k`, `beta` and `threshold` of a toggle with its saddle at (s, s) and wells at X, Y = a ± threshold."""
    if not 0 < s < a or gamma <= 0:
        raise InputError(f"s = {s}, a = {a}, gamma = {gamma}: a toggle needs 0 < s < a, and gamma above 0")
    k = s**3 / (2 * a - s)
    return {"k": k, "beta": 2 * gamma * a, "threshold": math.sqrt(a * a - k)}
