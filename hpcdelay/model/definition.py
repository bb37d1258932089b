"""A model as its author stated it: checked, with its parameters still open."""

import hashlib
from dataclasses import dataclass
from typing import Any

import tomli_w

from hpcdelay.model.delays import Delay
from hpcdelay.model.expression import Expression

CLOCK = "<time>"

Change = tuple[tuple[str, int], ...]
"""The net change of each species that changes, sorted by name."""

SizedChange = tuple[tuple[str, int, str], ...]
"""Terms whose coefficient is a name: the species, a multiple, and that name. `n X ->` is ("X", -1, "n")."""

Wait = Expression | Delay
"""A formula over the state, or a distribution."""


def terms_of(change: Change, sized: SizedChange) -> Change:
    """Each species with its count, or with its multiple of a size."""
    return (*change, *((species, multiple) for species, multiple, _ in sized))


@dataclass(frozen=True)
class Stage:
    """A delay and what happens when it ends."""

    name: str
    delay: Delay
    change: Change
    sized: SizedChange = ()


@dataclass(frozen=True)
class Reaction:
    name: str
    """Its own name, or else `reaction 3`."""
    rate: Expression
    now: Change
    stages: tuple[Stage, ...]
    """`later`, which has the reaction's name, and then each of `then`."""
    cancels: str | None
    pending: tuple[Expression, ...]
    """When each completion that is pending at time 0 is due."""
    history: Expression | None
    """The constant rate at which the reaction started before time 0."""
    draws: tuple[tuple[str, Expression], ...] = ()
    """Each may read those before it."""
    now_sized: SizedChange = ()

    @property
    def has_named_coefficients(self) -> bool:
        return bool(self.now_sized) or any(stage.sized for stage in self.stages)


@dataclass(frozen=True)
class Event:
    name: str
    trigger: Expression | None
    """None if it has `every` instead."""
    assignments: tuple[tuple[str, Expression], ...]
    at_start: bool
    every: Wait | None = None
    delay: Wait | None = None
    priority: Expression | None = None
    persistent: bool = True
    values_at_trigger: bool = True
    divided_species: tuple[str, ...] = ()
    divided_stages: tuple[str, ...] = ()

    @property
    def formulas(self) -> list[Expression]:
        """All that read the state."""
        parts = [self.trigger, *(value for _, value in self.assignments), self.every, self.delay, self.priority]
        return [part for part in parts if isinstance(part, Expression)]

    @property
    def divides(self) -> bool:
        return bool(self.divided_species or self.divided_stages)

    @property
    def is_plain(self) -> bool:
        """Whether it only sets values, at once, when its trigger turns true."""
        return self.every is None and self.delay is None and self.priority is None and not self.divides


@dataclass(frozen=True, eq=False, repr=False)
class Definition:
    """In its formulas `[definitions]` are already expanded, and the clock is `CLOCK`."""

    name: str
    origin: str
    """Where it came from, for messages."""
    document: dict[str, Any]
    parameters: dict[str, Expression]
    """Each comes after those that it reads."""
    species: dict[str, Expression]
    reactions: tuple[Reaction, ...]
    events: tuple[Event, ...]
    regions: dict[str, Expression]
    """H and L, or empty."""
    observables: dict[str, Expression]
    """By their text as written."""
    outputs: dict[str, Expression]
    """Formulas that an ensemble reports beside the species."""
    definitions: dict[str, Expression]
    warnings: tuple[str, ...]
    in_turn: bool = False
    """Whether events that are due at one instant run one at a time, rather than together."""

    @property
    def description(self) -> str:
        return str(self.document.get("description", ""))

    @property
    def time_unit(self) -> str:
        return str(self.document.get("time_unit", "model time units"))

    @property
    def variables(self) -> list[str]:
        """The parameters that events set."""
        assigned = {name for event in self.events for name, _ in event.assignments}
        return [name for name in self.parameters if name in assigned]

    def to_toml(self) -> str:
        return tomli_w.dumps(self.document)


def digest(*parts: object) -> str:
    """A stable hash of plain values. Streams and stored results depend on it, so it must not change."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()
