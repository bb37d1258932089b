"""A point reduced to what a simulator needs: numbered variables, rates, and channels of pending completions.

Three features become hidden variables here, so that no simulator needs to know of them:

- `pending(NAME)` is a counter.
- `delay(X, tau)` is a shadow of X, which repeats each change of X after `tau`.
- `t >= 10` is a flag, raised by a completion that is due at 10.
"""

import math
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from hpcdelay.model.definition import CLOCK, Change, Event, Reaction
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.expression import COMPARISONS, Call, Expression, Name, Number, call, text
from hpcdelay.model.point import Point


@dataclass(frozen=True)
class Effect:
    """All that happens at one instant. It is dropped whole if it would take a count below zero."""

    change: Change
    starts: tuple[int, ...] = ()
    cancels: int | None = None


@dataclass(frozen=True)
class Firing:
    name: str
    rate: Expression
    effect: Effect


@dataclass(frozen=True)
class Channel:
    """The pending completions of one delay. At most one effect starts them."""

    name: str
    law: DelayLaw
    effect: Effect
    due: tuple[float, ...] = ()
    """Pending at time 0."""
    counter: str | None = None
    in_order: bool = True
    """Whether completions are sure to end in the order in which they began."""


@dataclass
class Network:
    point: Point
    variables: dict[str, float]
    """Initial values; the species come first."""
    firings: list[Firing] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    histories: list[tuple[float, list[int]]] = field(default_factory=list)
    """A rate of starts before time 0, with the channels that such a start passes through."""
    watched: dict[str, Expression] = field(default_factory=dict)

    @property
    def species(self) -> list[str]:
        return list(self.point.counts)

    @property
    def has_random_start(self) -> bool:
        return bool(self.histories)

    @property
    def effects(self) -> list[Effect]:
        return [firing.effect for firing in self.firings] + [channel.effect for channel in self.channels]


def pending_counter(stage: str) -> str:
    return f"pending({stage})"


def build_network(point: Point, watched: Mapping[str, Expression] | None = None) -> Network:
    """`watched` are further formulas that the caller will read; they come back in terms of the variables."""
    return _Builder(point).build(watched or {})


def total_change(changes: Iterable[Change]) -> Change:
    total: Counter[str] = Counter()
    for change in changes:
        total.update(dict(change))
    return tuple(sorted((name, count) for name, count in total.items() if count))


class _Builder:
    def __init__(self, point: Point) -> None:
        self.point = point
        variables = {name: point.values[name] for name in point.model.variables}
        self.network = Network(point, {**point.counts, **variables})
        self.shadows: dict[float, dict[str, str]] = {}
        self.flags: dict[str, float] = {}
        self.channel_of: dict[str, int] = {}

    def build(self, watched: Mapping[str, Expression]) -> Network:
        model, network = self.point.model, self.network
        cancelled = {reaction.cancels for reaction in model.reactions if reaction.cancels}
        # A stage with no delay needs no channel, unless something else may be in it or look into it.
        for reaction in model.reactions:
            for stage in reaction.stages:
                listed = stage.name == reaction.name and reaction.pending
                if not self.point.laws[stage.name].is_zero or listed or stage.name in cancelled:
                    self.channel_of[stage.name] = len(self.channel_of)
        rates = [self.lower(reaction.rate) for reaction in model.reactions]
        for event in model.events:
            assignments = tuple((name, self.lower(value)) for name, value in event.assignments)
            network.events.append(replace(event, trigger=self.lower(event.trigger), assignments=assignments))
        network.watched = {label: self.lower(formula) for label, formula in watched.items()}
        for name in sorted(cancelled):
            network.variables[pending_counter(name)] = 0

        for reaction, rate in zip(model.reactions, rates, strict=True):
            cancels = self.channel_of[reaction.cancels] if reaction.cancels else None
            effect = replace(self.effect(reaction, reaction.now, 0), cancels=cancels)
            network.firings.append(Firing(reaction.name, rate, effect))
            self.add_channels(reaction, cancelled)
        network.firings = [replace(f, effect=self.shadowed(f.effect)) for f in network.firings]
        for i in range(len(self.channel_of)):
            network.channels[i] = replace(network.channels[i], effect=self.shadowed(network.channels[i].effect))
        for flag, time in self.flags.items():
            network.channels.append(Channel(flag, DelayLaw(), Effect(((flag, 1),)), due=(time,)))
        return network

    def effect(self, reaction: Reaction, change: Change, next_stage: int) -> Effect:
        """A change, joined by those of the following stages up to the first one that takes time."""
        changes = [change]
        for stage in reaction.stages[next_stage:]:
            if not self.point.laws[stage.name].is_zero:
                return Effect(total_change(changes), (self.channel_of[stage.name],))
            changes.append(stage.change)
        return Effect(total_change(changes))

    def add_channels(self, reaction: Reaction, cancelled: set[str]) -> None:
        due, history = self.point.pending_at_start(reaction)
        for i, stage in enumerate(reaction.stages):
            if stage.name not in self.channel_of:
                continue
            law, listed, counter = self.point.laws[stage.name], () if i else due, pending_counter(stage.name)
            self.network.channels.append(
                Channel(
                    name=stage.name,
                    law=law,
                    effect=self.effect(reaction, stage.change, i + 1),
                    due=listed,
                    counter=counter if counter in self.network.variables else None,
                    in_order=law.is_fixed and stage.name not in cancelled and max(listed, default=0) <= law.shift,
                )
            )
        if history:
            passed = [self.channel_of[s.name] for s in reaction.stages if s.name in self.channel_of]
            self.network.histories.append((history, passed))

    def shadowed(self, effect: Effect) -> Effect:
        starts = list(effect.starts)
        for lag, shadows in self.shadows.items():
            echo = tuple((shadows[name], count) for name, count in effect.change if name in shadows)
            if echo:
                starts.append(len(self.network.channels))
                label = "echo to " + ", ".join(name for name, _ in echo)
                self.network.channels.append(Channel(label, DelayLaw(shift=lag), Effect(echo)))
        return replace(effect, starts=tuple(starts))

    def lower(self, formula: Expression) -> Expression:
        return self.without_memory(self.point.resolve(formula))

    def without_memory(self, node: Expression) -> Expression:
        if not isinstance(node, Call):
            return node
        variables, parts = self.network.variables, node.arguments
        if node.function == "pending":
            if text(parts[0]) not in self.channel_of:
                return Number(0.0)
            variables[text(node)] = 0
            return Name(text(node))
        if node.function == "delay":
            species, lag = text(parts[0]), self.point.number(parts[1])
            if lag == 0:
                return parts[0]
            # Numbered, not named by the lag: a sweep over the lag then shares one kernel.
            shadows = self.shadows.setdefault(lag, {})
            shadow = shadows[species] = f"delay({species}, lag {list(self.shadows).index(lag) + 1})"
            variables[shadow] = variables[species]
            return Name(shadow)
        if node.function in COMPARISONS and Name(CLOCK) in parts:
            return self.clock_comparison(node)
        return Call(node.function, tuple(map(self.without_memory, parts)))

    def clock_comparison(self, node: Call) -> Expression:
        operator, (clock, moment) = node.function, node.arguments
        if clock != Name(CLOCK):
            operator, moment = operator.translate(str.maketrans("<>", "><")), clock
        time = self.point.number(moment)
        reached, passed = time, math.nextafter(time, math.inf)
        if operator in ("==", "!="):
            equal = call("and", self.flag(reached), call("not", self.flag(passed)))
            return equal if operator == "==" else call("not", equal)
        flag = self.flag(reached if operator in (">=", "<") else passed)
        return flag if operator[0] == ">" else call("not", flag)

    def flag(self, time: float) -> Expression:
        if not time > 0:
            return call(">=", Number(0.0), Number(time))
        name = next((name for name, due in self.flags.items() if due == time), f"alarm {len(self.flags) + 1}")
        self.flags[name], self.network.variables[name] = time, 0
        return call(">", Name(name), Number(0.0))
