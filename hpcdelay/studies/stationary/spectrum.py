"""An observable's autocovariance, its spectrum and the spectrum's peak, with errors by the jackknife.

The spectrum is the transform of the autocovariance under a flat-topped window (Politis and Romano 1995), which is
whole wherever the autocovariance stands out of its noise, and so hardly smooths the spectrum at all.
"""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from hpcdelay.common.jackknife import UNKNOWN, Estimate, jackknife_errors, with_each_left_out
from hpcdelay.studies.stationary.averages import Covariance, Values

_SIGNIFICANT = 4.0
_NEGLIGIBLE_CORRELATION = 1e-3
_SHORTEST_WINDOW = 16
_LEAST_FREQUENCIES = 128
_TOLERATED_ALIASING = 0.01
_BAND_POINTS = 65
_NEWTON_STEPS = 8


class Peak(NamedTuple):
    period: Estimate
    coherence: Estimate
    """One over the peak's half width at half its height: the time in which the autocovariance's swings fall by e."""


NO_PEAK = Peak(UNKNOWN, UNKNOWN)


def _estimate(figures: Values) -> Estimate:
    return Estimate(float(figures[0]), float(jackknife_errors(figures))) if np.isfinite(figures).all() else UNKNOWN


class Spectrum:
    """Arrays have a row for all units, and then one without each."""

    def __init__(self, sums: Covariance, interval: float) -> None:
        self.interval = interval
        self.covariance = Covariance(*map(with_each_left_out, sums)).values()
        self.errors = jackknife_errors(self.covariance)
        self.lags = min(len(self.errors) - 1, max(_SHORTEST_WINDOW, 3 * self._notable_lags(_SIGNIFICANT)))
        """Where the window ends. Its first half is flat."""

    def _notable_lags(self, errors: float) -> int:
        """How far the autocovariance stands out by so many errors. Among many lags, some error is small by chance."""
        noise = np.maximum(self.errors, np.median(self.errors))
        limit = np.maximum(errors * noise, _NEGLIGIBLE_CORRELATION * self.covariance[0, 0])
        return 1 + int(np.flatnonzero(np.abs(self.covariance[0]) > limit).max(initial=0))

    @property
    def has_faded(self) -> bool:
        return self._notable_lags(_SIGNIFICANT + 1) <= 0.75 * len(self.errors)

    @cached_property
    def _weighted(self) -> Values:
        taper = np.clip(2 * np.arange(self.lags + 1) / self.lags - 1, 0, 1)
        weights = self.interval * (1 + np.cos(math.pi * taper))
        weights[0] /= 2
        return self.covariance[:, : self.lags + 1] * weights

    def _of_samples(self, frequencies: Values) -> Values:
        return self._weighted @ np.cos(np.outer(np.arange(self.lags + 1) * self.interval, frequencies))

    @cached_property
    def _at_the_top(self) -> Values:
        """At Nyquist's frequency, and at half of it."""
        return self._of_samples(np.array([1, 0.5]) * math.pi / self.interval)

    def at(self, frequencies: Values) -> Values:
        """Counts jump, so a spectrum falls as 1 / w^2. What sampling folds back of that tail is taken off."""
        half_phase = np.maximum(frequencies * self.interval / 2, 1e-4)
        return self._of_samples(frequencies) - self._at_the_top[:, :1] * (np.sin(half_phase) ** -2 - half_phase**-2)

    @cached_property
    def frequencies(self) -> Values:
        """Up to a quarter of Nyquist's."""
        return np.linspace(0, math.pi / self.interval / 4, 1 + max(_LEAST_FREQUENCIES, self.lags // 2))

    def columns(self, frequencies: Values) -> tuple[Values, Values]:
        """The spectrum and its error. NaN from where noise that is too fast for the samples would show in it."""
        spectrum = self.at(frequencies)
        values, errors = spectrum[0], jackknife_errors(spectrum)
        floor = 2 * self._at_the_top[0, 0] - self._at_the_top[0, 1]  # 0 for a tail of 1 / w^2 alone
        is_aliased = np.logical_or.accumulate(floor > np.maximum(errors, _TOLERATED_ALIASING * values))
        return np.where(is_aliased, np.nan, values), np.where(is_aliased, np.nan, errors)

    def peak(self) -> Peak:
        """The highest, if it stands clearly above the spectrum at 0.

        Near a resonance, one over the spectrum is close to a parabola. A quartic through its upper half finds the
        top without bias, where the highest value alone would follow the noise.
        """
        frequencies = self.frequencies
        spectrum = self.at(frequencies)
        top = int(spectrum[0].argmax())
        rise = _estimate(spectrum[:, top] - spectrum[:, 0])
        if not rise.value > _SIGNIFICANT * rise.error:
            return NO_PEAK
        low, high = _upper_half(spectrum[0])
        band = np.linspace(frequencies[max(0, low - 1)], frequencies[min(high + 1, len(frequencies) - 1)], _BAND_POINTS)
        spectrum = self.at(band)
        low, high = _upper_half(spectrum[0])
        band, spectrum = band[low : high + 1], spectrum[:, low : high + 1]
        # In few data a quartic may follow the noise, and have no single top.
        peak = _fitted_peak(band, spectrum, degree=4) or _fitted_peak(band, spectrum, degree=2) or NO_PEAK
        return peak if self.has_faded else peak._replace(coherence=UNKNOWN)


def _fitted_peak(band: Values, spectrum: Values, degree: int) -> Peak | None:
    if len(band) <= degree:
        return None
    middle, radius = (band[-1] + band[0]) / 2, (band[-1] - band[0]) / 2
    position = (band - middle) / radius
    curves = polynomial.polyfit(position, 1 / spectrum.T, degree)
    slopes, bends = polynomial.polyder(curves), polynomial.polyder(curves, 2)
    least = np.full(len(spectrum), position[polynomial.polyval(position, curves[:, 0]).argmin()])
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            least -= polynomial.polyval(least, slopes, tensor=False) / polynomial.polyval(least, bends, tensor=False)
        depth, bend = (polynomial.polyval(least, part, tensor=False) for part in (curves, bends))
        if not ((np.abs(least) < 1) & (bend > 0)).all():
            return None
        period, coherence = 2 * math.pi / (middle + radius * least), np.sqrt(bend / (2 * depth)) / radius
    return Peak(_estimate(period), _estimate(coherence))


def _upper_half(values: Values) -> tuple[int, int]:
    """The first and last of the neighbours of the highest value that are at least half as high."""
    top, lower = values.argmax(), np.flatnonzero(values < values.max() / 2)
    return max(lower[lower < top], default=-1) + 1, min(lower[lower > top], default=len(values)) - 1
