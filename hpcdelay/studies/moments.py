"""Moments of runs, which join without the runs themselves (Chan et al. 1979; Pébay 2008)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Values = NDArray[np.float64]


class Moments(NamedTuple):
    runs: int
    mean: Values
    """In the shape of one run, as are the sums of the second, third and fourth powers of deviations from it."""
    squares: Values
    cubes: Values
    fourths: Values

    @classmethod
    def none(cls, *shape: int) -> "Moments":
        return cls(0, *np.zeros((4, *shape)))

    @classmethod
    def of(cls, runs: Values) -> "Moments":
        """The runs lie along the first axis."""
        with np.errstate(all="ignore"):  # a formula may be infinite, or not a number
            mean = runs.mean(axis=0)
            gaps = runs - mean
            squared = gaps * gaps
            gaps *= squared
            return cls(len(runs), mean, squared.sum(axis=0), gaps.sum(axis=0), (squared * squared).sum(axis=0))

    def plus(self, other: "Moments") -> "Moments":
        """The bits of the mean and the squares are those that `simulate` has always printed."""
        if not other.runs:
            return self
        runs = self.runs + other.runs
        own, theirs = self.runs / runs, other.runs / runs
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            squared = gap * gap
            between = squared * (self.runs * other.runs / runs)
            cubes = between * (own - theirs) + 3 * own * other.squares - 3 * theirs * self.squares
            fourths = between * (1 - 3 * own * theirs) + 6 * own**2 * other.squares + 6 * theirs**2 * self.squares
            skew = 4 * own * other.cubes - 4 * theirs * self.cubes
            return Moments(
                runs=runs,
                mean=self.mean + gap * theirs,
                squares=self.squares + other.squares + between,
                cubes=self.cubes + other.cubes + gap * cubes,
                fourths=self.fourths + other.fourths + squared * fourths + gap * skew,
            )

    @property
    def sd(self) -> Values:
        return np.sqrt(self.squares / (self.runs - 1)) if self.runs > 1 else np.full_like(self.mean, np.nan)

    @property
    def mean_error(self) -> Values:
        return self.sd / np.sqrt(max(1, self.runs))

    @property
    def sd_error(self) -> Values:
        """From the fourth moment, so it takes no law for granted."""
        if self.runs < 2:
            return self.sd
        count, sd = self.runs, self.sd
        with np.errstate(all="ignore"):
            of_variance = (self.fourths / count - sd**4 * (count - 3) / (count - 1)).clip(min=0) / count
            return np.where(sd == 0, 0.0, np.sqrt(of_variance) / (2 * sd))

    def to_array(self) -> Values:
        """[runs, mean, squares, cubes or fourths; ...]"""
        return np.stack([np.full_like(self.mean, self.runs), self.mean, self.squares, self.cubes, self.fourths])

    @classmethod
    def from_array(cls, array: Values) -> "Moments":
        runs, mean, squares, cubes, fourths = array
        return cls(int(runs.flat[0]), mean, squares, cubes, fourths)
