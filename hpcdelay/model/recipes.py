"""What a reaction changes, step by step, once the parameters are known; and what a division does to that."""

import math
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import Change, Reaction, SizedChange, terms_of
from hpcdelay.model.draws import at_means
from hpcdelay.model.expression import Expression, Name, Number, call, number_text, substitute
from hpcdelay.model.parser import MAX_COEFFICIENT


@dataclass(frozen=True)
class Step:
    change: Change
    sized: SizedChange = ()
    """The further changes that are multiples of a size, which is one of the recipe's draws."""

    @property
    def terms(self) -> Change:
        return terms_of(self.change, self.sized)


@dataclass(frozen=True)
class Recipe:
    draws: tuple[tuple[str, Expression], ...]
    """Worked out in this order as the reaction starts."""
    steps: tuple[Step, ...]
    """`now`, and then the end of each stage."""

    def carried(self, stage: int) -> tuple[str, ...]:
        """The sizes that a completion pending in this stage still needs."""
        return tuple(dict.fromkeys(size for step in self.steps[stage + 1 :] for _, _, size in step.sized))

    def held(self, stage: int) -> dict[str, int]:
        """Molecules that the reaction has made and will remove, for each completion or each unit of its size."""
        done, to_come = (
            dict(total_change(step.terms for step in steps))
            for steps in (self.steps[: stage + 1], self.steps[stage + 1 :])
        )
        return {species: -count for species, count in to_come.items() if count < 0 < done.get(species, 0)}


def total_change(changes: Iterable[Change]) -> Change:
    total: Counter[str] = Counter()
    for change in changes:
        for name, count in change:
            total[name] += count
    return tuple(sorted((name, count) for name, count in total.items() if count))


def mean_changes(reaction: Reaction) -> list[dict[str, Expression]]:
    """For each stage, what its named coefficients change: a guide, with each draw's mean in its place."""
    sizes: dict[str, Expression] = {}
    for name, formula in reaction.draws:
        sizes[name] = substitute(at_means(formula), sizes)
    changes: list[dict[str, Expression]] = [{} for _ in reaction.stages]
    for change, stage in zip(changes, reaction.stages, strict=True):
        for species, multiple, size in stage.sized:
            term = call("*", Number(float(multiple)), sizes.get(size, Name(size)))
            change[species] = call("+", change[species], term) if species in change else term
    return changes


def recipe_of(reaction: Reaction, constants: Mapping[str, float], divided: Collection[str]) -> Recipe:
    """`constants` are the parameters that no event sets, and `divided` the stages that events divide."""
    draws, steps = dict(reaction.draws), []
    for change, named in [(reaction.now, reaction.now_sized), *((s.change, s.sized) for s in reaction.stages)]:
        changes, sized = [change], []
        for species, multiple, name in named:
            if name in constants:
                changes.append(((species, multiple * _coefficient(name, constants[name])),))
                continue
            size = name if name in draws else f"{name} at the start"
            draws.setdefault(size, Name(name))
            sized.append((species, multiple, size))
        steps.append(Step(total_change(changes), tuple(sized)))
    recipe = Recipe(tuple(draws.items()), tuple(steps))
    return _divisible(recipe) if any(stage.name in divided for stage in reaction.stages) else recipe


def _coefficient(name: str, value: float) -> int:
    if not 0 <= value <= MAX_COEFFICIENT or not math.isclose(value, round(value), rel_tol=1e-12):
        raise InputError(f"the coefficient {name} is {number_text(value)}: it must be whole, 0 to {MAX_COEFFICIENT:,}")
    return round(value)


def _divisible(recipe: Recipe) -> Recipe:
    """The same reaction, with a size for each group of pending molecules that a division must halve.

    Where a completion carries no size, it is kept or lost whole.
    """
    (now, *later), draws = recipe.steps, list(recipe.draws)
    counts = [count for step in later for _, count in step.change]
    sizes = {size for step in later for _, _, size in step.sized}
    if not sizes and counts in ([], [1]):
        return recipe
    if all(count > 0 for step in later for _, count in step.terms):
        for i, step in enumerate(later):
            amounts: list[tuple[str, Expression]] = [(name, Number(float(count))) for name, count in step.change]
            amounts += [(name, call("*", Number(float(times)), Name(size))) for name, times, size in step.sized]
            labels = [f"size {len(draws) + j + 1}" for j in range(len(amounts))]
            draws += [(label, amount) for label, (_, amount) in zip(labels, amounts, strict=True)]
            later[i] = Step((), tuple((name, 1, label) for label, (name, _) in zip(labels, amounts, strict=True)))
    elif sizes and (counts or len(sizes) > 1):
        raise InputError(
            "it removes molecules later, so it can be divided only if all those terms have one coefficient"
        )
    elif (copies := math.gcd(*counts)) > 1:
        draws.append(("copies in all", Number(float(copies))))
        later = [Step((), tuple((name, n // copies, "copies in all") for name, n in step.change)) for step in later]
    return Recipe(tuple(draws), (now, *later))
