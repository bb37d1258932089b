"""What a time course asks, and which runs fall to which task."""

from dataclasses import dataclass
from typing import NamedTuple

from hpcdelay.model.expression import Expression
from hpcdelay.model.point import Point

BATCH = 32
"""Runs of `simulate` that are made together, from streams that the batch's number fixes."""

MAX_RUNS = 10**9
MAX_GRID_VALUES = 10**7
MAX_KEPT_VALUES = 2 * 10**8
MAX_DISTRIBUTION_TIMES = 10_001


class Split(NamedTuple):
    """One seed's batches, dealt out in turn so that `simulate` can use many ranks.

    A task's own seed then numbers its part, and its effort is the runs of all parts.
    """

    seed: int
    parts: int
    first_batch: int = 0


@dataclass(frozen=True)
class Settings:
    until: float
    points: int
    split: Split | None = None

    @property
    def has_distribution(self) -> bool:
        return self.split is None and self.points <= MAX_DISTRIBUTION_TIMES


def formulas_of(point: Point) -> dict[str, Expression]:
    """What is recorded after the species."""
    model = point.model
    return model.outputs | {
        name: formula for name, formula in model.observables.items() if name not in (*model.species, *model.outputs)
    }


def columns_of(point: Point) -> list[str]:
    return [*point.model.species, *formulas_of(point)]
