"""Which stepper advances a model. That follows from the model and the job alone, since it bears on the bits."""

from typing import NamedTuple

from hpcdelay.model.definition import Definition

FEW_RUNS = 8
"""So many runs, or fewer, step their own lanes and no others."""

MOST_DENSE_EFFECTS = 80
MOST_DENSE_EFFECTS_FOR_FEW = 40
"""Reactions and delayed stages, at about which the steppers are equally fast."""


class Stepper(NamedTuple):
    is_sparse: bool
    few_runs: int
    """How many lanes are stepped, or 0 for all."""

    @property
    def name(self) -> str:
        return ("sparse" if self.is_sparse else "dense") + ", few runs" * bool(self.few_runs)


def stepper_for(model: Definition, runs: int | None = None) -> Stepper:
    """`runs` is for a caller that wants only so many trajectories."""
    few_runs = runs if runs and runs <= FEW_RUNS else 0
    effects = sum(1 + len(reaction.stages) for reaction in model.reactions)
    return Stepper(effects > (MOST_DENSE_EFFECTS_FOR_FEW if few_runs else MOST_DENSE_EFFECTS), few_runs)
