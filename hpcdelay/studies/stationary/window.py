"""A stretch of a stationary run, and all that is summed over it.

It begins and ends after equally many events in every replica. Both ends then favour busy states alike, and the
sums between them are unbiased, while no lane waits for another.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import Cells, merge_cells
from hpcdelay.common.tables import Arrays
from hpcdelay.common.tallies import count_cells
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.replicas import Replicas
from hpcdelay.studies.stationary.records import tally_type
from hpcdelay.studies.stationary.watcher import Sampler

Values = NDArray[np.float64]

_LEAST_TRANSFORM = 2**13
_CELL_STRIDE = 4
"""Neighbouring samples say much the same of the distribution."""
_GROUPS_FOR_TWO_OBSERVABLES = 4
"""A joint distribution is too large to keep for each replica."""
_SUMS = ("history", "products", "counts", "sums", "cells", "marks", "mark_steps")
_SAMPLER = ("last_time", "before", "integrals", "next_time", "filled", "owed")


def _lagged_sums(series: Values, lags: int) -> Values:
    """The sums of products of values 0 to `lags` apart, along the last axis."""
    size = 1 << (series.shape[-1] + lags - 1).bit_length()
    transform = np.fft.rfft(series, size)
    # Not a complex product, whose last bit depends on the CPU.
    return np.fft.irfft(transform.real**2 + transform.imag**2, size)[..., : lags + 1]


class Window:
    def __init__(self, replicas: Replicas, centre: Values, interval: float, lags: int, keeps_cells: bool) -> None:
        self.replicas, self.lags, self.keeps_cells = replicas, lags, keeps_cells
        count, room = len(centre), max(_LEAST_TRANSFORM, 4 << (lags - 1).bit_length()) - 2 * lags
        # A grid that was in step with a periodic event would see only some of its phases.
        phases = replicas.streams.generator("phases", replicas.step).random(LANES)
        self.sampler = Sampler(
            interval=np.array([interval]),
            centre=centre.copy(),
            last_time=aligned(LANES),
            before=aligned(count, LANES),
            integrals=aligned(count, 2, LANES),
            next_time=aligned(LANES),
            filled=np.zeros(LANES, np.int64),
            samples=np.zeros((count, LANES, room)),
            owed=np.zeros((count, LANES)),
        )
        self.sampler.last_time[:] = replicas.times()
        self.sampler.next_time[:] = replicas.times() + (1 - phases) * interval
        self.sampler.before[:] = [replicas.evaluate(formula) for formula in replicas.network.watched.values()]
        self.history = np.zeros((count, LANES, lags))
        """The last samples that were summed, less the centre."""
        self.folds = self.lead_in = 0
        self._clear()

    def _clear(self) -> None:
        count = len(self.history)
        self.first_step, self.start = self.replicas.step, self.replicas.times()
        self.sampler.integrals[:] = 0
        self.products, self.sums = np.zeros((count, LANES, self.lags + 1)), np.zeros((count, LANES))
        self.counts = np.zeros(LANES, np.int64)
        self.cells: Cells = np.empty((0, count + 2))
        self.marks, self.mark_steps = self._totals()[None], np.zeros(1, np.int64)
        """The totals at some earlier steps. The first is the latest that is no further on than the middle."""

    def end_lead_in(self) -> None:
        """Begin again from here. What came before is the past of the first samples."""
        self.fold()
        self.lead_in = self.lags
        self._clear()

    @property
    def interval(self) -> float:
        return float(self.sampler.interval[0])

    @property
    def steps(self) -> int:
        return self.replicas.step - self.first_step

    @property
    def durations(self) -> Values:
        return self.sampler.last_time - self.start

    @property
    def is_full(self) -> bool:
        return self.sampler.filled.max() == self.sampler.samples.shape[2]

    def _totals(self) -> Values:
        """[the time, then the two integrals of each observable; lane]"""
        return np.concatenate([self.durations[None], self.sampler.integrals.reshape(-1, LANES)])

    def mark(self) -> None:
        middle = np.searchsorted(self.mark_steps, self.steps // 2, "right") - 1
        self.marks = np.concatenate([self.marks[middle:], self._totals()[None]])
        self.mark_steps = np.append(self.mark_steps[middle:], self.steps)

    def fold(self) -> None:
        """Add the samples to the sums, and take those that had no room."""
        sampler = self.sampler
        self.history, self.products, self.sums, self.cells = self._folded()
        self.counts, self.folds = self.counts + sampler.filled, self.folds + 1
        sampler.filled[:] = 0
        for lane in np.flatnonzero(sampler.next_time < sampler.last_time):
            count = min(
                sampler.samples.shape[2], np.ceil((sampler.last_time - sampler.next_time)[lane] / self.interval)
            )
            sampler.samples[:, lane, : int(count)] = sampler.owed[:, lane, None]
            sampler.filled[lane], sampler.next_time[lane] = count, sampler.next_time[lane] + count * self.interval

    def _folded(self) -> tuple[Values, Values, Values, Cells]:
        """The history, products, sums and cells, with the samples added. It changes nothing."""
        sampler, lags, cells = self.sampler, self.lags, self.cells
        samples = sampler.samples[:, :, : sampler.filled.max()]
        series = np.zeros((*self.history.shape[:2], lags + samples.shape[2]))
        series[:, :, :lags], history = self.history, np.empty_like(self.history)
        with np.errstate(all="ignore"):  # an observable may be infinite, or not a number
            for lane, filled in enumerate(sampler.filled):
                np.subtract(
                    samples[:, lane, :filled], sampler.centre[:, None], out=series[:, lane, lags : lags + filled]
                )
                history[:, lane] = series[:, lane, filled : filled + lags]
            products = self.products + (_lagged_sums(series, lags) - _lagged_sums(self.history, lags))
            sums = self.sums + series[:, :, lags:].sum(axis=2)
        if self.keeps_cells:
            first = self.replicas.streams.generator("cells", self.first_step, self.folds).integers(_CELL_STRIDE)
            is_filled = np.arange(first, samples.shape[2], _CELL_STRIDE) < sampler.filled[:, None]
            groups = np.nonzero(is_filled)[0] % (LANES if len(samples) == 1 else _GROUPS_FOR_TWO_OBSERVABLES)
            cells = merge_cells(cells, count_cells(groups, samples[:, :, first::_CELL_STRIDE][:, is_filled]))
        return history, products, sums, cells

    def tallies(self) -> NDArray[Any]:
        """Without the sums of samples, which cost more."""
        tallies = np.zeros(LANES, tally_type(len(self.history)))
        middle = self.marks[np.searchsorted(self.mark_steps, self.steps // 2, "right") - 1]
        with np.errstate(all="ignore"):
            halves = np.stack([middle, self._totals() - middle]).transpose(2, 0, 1)
        tallies["start"], tallies["centre"], tallies["time"] = self.start, self.sampler.centre, halves[:, :, 0]
        tallies["integral"], tallies["integral_of_square"] = halves[:, :, 1::2], halves[:, :, 2::2]
        tallies["interval"], tallies["lead_in"] = self.interval, self.lead_in
        return tallies

    def tables(self) -> Arrays:
        _, products, sums, cells = self._folded()
        tallies = self.tallies()
        tallies["samples"], tallies["sum_of_samples"] = self.counts + self.sampler.filled, sums.T
        times = cells[:, -1] * (_CELL_STRIDE * self.interval)
        return {
            "tallies": tallies,
            "products": products.transpose(1, 0, 2).copy(),
            "distribution": np.column_stack([cells[:, :-1], times]),
        }

    def _is_filled(self) -> NDArray[np.bool_]:
        return np.arange(self.sampler.samples.shape[2]) < self.sampler.filled[:, None]

    def save(self) -> Arrays:
        own = {name: getattr(self, name) for name in (*_SUMS, "start")}
        own |= {name: getattr(self.sampler, name).copy() for name in (*_SAMPLER, "interval", "centre")}
        own |= {
            name: np.array(getattr(self, name)) for name in ("lags", "keeps_cells", "folds", "lead_in", "first_step")
        }
        own["samples"] = self.sampler.samples[:, self._is_filled()]
        return {f"window_{name}": array for name, array in own.items()}

    @classmethod
    def restored(cls, replicas: Replicas, saved: Arrays) -> "Window":
        own = {name.removeprefix("window_"): array for name, array in saved.items() if name.startswith("window_")}
        window = cls(replicas, own["centre"], own["interval"].item(), own["lags"].item(), own["keeps_cells"].item())
        for name in (*_SUMS, "start"):
            setattr(window, name, own[name])
        for name in _SAMPLER:
            getattr(window.sampler, name)[:] = own[name]
        window.folds, window.lead_in, window.first_step = (own[n].item() for n in ("folds", "lead_in", "first_step"))
        window.sampler.samples[:, window._is_filled()] = own["samples"]
        return window
