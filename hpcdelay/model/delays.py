"""The distributions that a delay can have."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.model.expression import Expression, Number, evaluate, number_text, text
from hpcdelay.model.fields import Field

ARGUMENTS = {
    "fixed": ("mean",),
    "gamma": ("mean", "sd"),
    "exponential": ("mean",),
    "uniform": ("low", "high"),
    "lognormal": ("mean", "sd"),
    "truncated_normal": ("mean", "sd"),
    "empirical": ("values",),
}


@dataclass(frozen=True)
class DelayLaw:
    """A distribution with numbers for its arguments. A fixed delay is a `shift` and nothing else."""

    distribution: str = "fixed"
    arguments: tuple[float, ...] = ()
    shift: float = 0.0
    weights: tuple[float, ...] = ()

    @property
    def is_fixed(self) -> bool:
        return self.distribution == "fixed"

    @property
    def is_zero(self) -> bool:
        return self.is_fixed and self.shift == 0

    @property
    def is_exponential(self) -> bool:
        gamma_of_shape_one = self.distribution == "gamma" and self.arguments[0] == self.arguments[1]
        return self.shift == 0 and (self.distribution == "exponential" or gamma_of_shape_one)

    @property
    def mean(self) -> float:
        match self.distribution:
            case "fixed":
                return self.shift
            case "uniform" | "empirical":
                return self.shift + float(np.average(self.arguments, weights=self.weights or None))
            case "truncated_normal":
                centre, sd = self.arguments
                z = centre / sd
                kept = math.erfc(-z / math.sqrt(2)) / 2
                return self.shift + centre + sd * math.exp(-z * z / 2) / math.sqrt(2 * math.pi) / kept
        return self.shift + self.arguments[0]

    def sample(self, generator: np.random.Generator, size: int) -> NDArray[np.float64]:
        match self.distribution, self.arguments:
            case "gamma", [mean, sd]:
                drawn = generator.gamma((mean / sd) ** 2, sd * sd / mean, size)
            case "exponential", [mean]:
                drawn = generator.exponential(mean, size)
            case "uniform", [low, high]:
                drawn = generator.uniform(low, high, size)
            case "lognormal", [mean, sd]:
                variance = math.log1p((sd / mean) ** 2)
                drawn = generator.lognormal(math.log(mean) - variance / 2, math.sqrt(variance), size)
            case "truncated_normal", [centre, sd]:
                drawn = generator.normal(centre, sd, size)
                while (negative := drawn < 0).any():
                    drawn[negative] = generator.normal(centre, sd, int(negative.sum()))
            case "empirical", values:
                chances = np.divide(self.weights, sum(self.weights)) if self.weights else None
                drawn = generator.choice(np.array(values, float), size, p=chances)
            case _:
                drawn = np.zeros(size)
        return drawn + self.shift

    def continuous(self) -> Any:
        """The law as a frozen scipy distribution, or None if it has no density."""
        from scipy import stats

        match self.distribution, self.arguments:
            case "gamma", [mean, sd]:
                return stats.gamma((mean / sd) ** 2, self.shift, sd * sd / mean)
            case "exponential", [mean]:
                return stats.expon(self.shift, mean)
            case "uniform", [low, high]:
                return stats.uniform(self.shift + low, high - low)
            case "lognormal", [mean, sd]:
                spread = 1 + (sd / mean) ** 2
                return stats.lognorm(math.sqrt(math.log(spread)), self.shift, mean / math.sqrt(spread))
            case "truncated_normal", [centre, sd]:
                return stats.truncnorm(-centre / sd, np.inf, self.shift + centre, sd)
        return None

    def longest(self) -> float:
        """A delay that is exceeded with a chance of 1e-12 at most."""
        law = self.continuous()
        return float(law.isf(1e-12)) if law else self.shift + max(self.arguments, default=0.0)

    def __str__(self) -> str:
        if self.is_fixed:
            return f"{self.shift:g}"
        if self.distribution == "empirical":
            listed = f"{len(self.arguments)} values"
        else:
            pairs = zip(ARGUMENTS[self.distribution], self.arguments, strict=True)
            listed = ", ".join(f"{name} {value:g}" for name, value in pairs)
        return f"{self.distribution}({listed})" + (f" + {self.shift:g}" if self.shift else "")


@dataclass(frozen=True)
class Delay:
    """A distribution whose arguments are formulas over parameters."""

    distribution: str
    arguments: tuple[Expression, ...]
    shift: Expression = field(default=Number(0.0))
    weights: tuple[float, ...] = ()

    def law(self, parameters: Mapping[str, float]) -> DelayLaw:
        """Put numbers in. Every way of writing a delay with no spread gives the same fixed law."""

        def value_of(label: str, formula: Expression) -> float:
            value = float(evaluate(formula, parameters))
            if not 0 <= value < math.inf:
                cause = "it cannot be negative" if value < 0 else "it must be finite"
                raise InputError(f"the delay's {label}, {text(formula)}, is {number_text(value)}: {cause}")
            return value + 0.0

        labels = ARGUMENTS[self.distribution]
        numbers = tuple(value_of(labels[i % len(labels)], part) for i, part in enumerate(self.arguments))
        shift = value_of("shift", self.shift)
        match self.distribution, numbers:
            case "uniform", [low, high] if low > high:
                raise InputError(f"the delay's low, {low:g}, is above its high, {high:g}")
            case ("fixed", _) | ("gamma" | "lognormal" | "truncated_normal", [_, 0]):
                return DelayLaw(shift=shift + numbers[0])
            case "gamma" | "lognormal" | "exponential", [0, *_]:
                return DelayLaw(shift=shift)
            case "uniform" | "empirical", _ if min(numbers) == max(numbers):
                return DelayLaw(shift=shift + numbers[0])
            case "gamma" | "lognormal", [mean, sd] if not 1e-100 < sd / mean < 1e100:
                raise InputError(f"the delay's sd, {sd:g}, is out of all proportion to its mean, {mean:g}")
        return DelayLaw(self.distribution, numbers, shift, self.weights)


def read_delay(source: Field, formula: Callable[[Field], Expression]) -> Delay:
    if not isinstance(source.value, Mapping):
        return Delay("fixed", (formula(source),))
    distribution = source.table(required=["distribution"])["distribution"].choice("distribution", ARGUMENTS)
    required = ARGUMENTS[distribution]
    optional = ["distribution", "shift"] + ["weights"] * (distribution == "empirical")
    fields = source.table([*required, *optional], required)
    shift = formula(fields["shift"]) if "shift" in fields else Number(0.0)
    if distribution != "empirical":
        return Delay(distribution, tuple(formula(fields[name]) for name in required), shift)
    values = tuple(map(formula, fields["values"].each()))
    if not values:
        fields["values"].fail("give at least one measured delay")
    weights = tuple(item.number() for item in fields["weights"].each()) if "weights" in fields else ()
    if "weights" in fields and (len(weights) != len(values) or min(weights) < 0 or not sum(weights)):
        fields["weights"].fail("give one weight for each value, none negative and not all 0")
    return Delay(distribution, values, shift, weights)
