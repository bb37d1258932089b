"""A point reduced to what a simulator needs: numbered variables, rates, and channels of pending completions.

These become hidden variables here, so that whoever copies the variables and the queues copies the whole state:

- `pending(NAME)` is a counter, and `pending(NAME, X)` a sum of sizes.
- `delay(X, tau)` is a shadow of X, which repeats each change of X after `tau`.
- `t >= 10` is a flag, raised by a completion that is due at 10.
- If the clock is read in any other way, `CLOCK` is a variable: the model's time at the last step.
- An event with `every` has a timer: the model's time at which it fires next.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

from hpcdelay.model.definition import Change, Event, Reaction, SizedChange, Wait, terms_of
from hpcdelay.model.delays import Delay, DelayLaw
from hpcdelay.model.expression import Expression, has_draw
from hpcdelay.model.lowering import Lowering, pending_counter, pending_total
from hpcdelay.model.point import Point
from hpcdelay.model.recipes import Recipe, total_change

__all__ = [
    "UNSET",
    "Channel",
    "Effect",
    "Firing",
    "Network",
    "build_network",
    "pending_counter",
    "timer_of",
    "total_change",
]

UNSET = -1.0
"""A timer whose next interval has yet to be drawn."""


@dataclass(frozen=True)
class Effect:
    """All that happens at one instant. It is dropped whole if it would take a count below zero."""

    change: Change
    starts: tuple[int, ...] = ()
    cancels: int | None = None
    sized: SizedChange = ()
    """Further changes, by sizes that the firing drew or the completion carries."""


@dataclass(frozen=True)
class Firing:
    name: str
    rate: Expression
    effect: Effect
    draws: tuple[tuple[str, Expression], ...] = ()


@dataclass(frozen=True)
class Channel:
    """The pending completions of one delay, or the pending executions of one event. At most one effect starts them."""

    name: str
    law: DelayLaw
    effect: Effect
    due: tuple[float, ...] = ()
    """Pending at time 0."""
    counter: str | None = None
    in_order: bool = True
    """Whether completions are sure to end in the order in which they began."""
    carries: tuple[str, ...] = ()
    """The numbers that travel with each item: a burst's sizes, or the values that an event worked out."""
    totals: tuple[tuple[str, int], ...] = ()
    """Each variable that sums one of those, with its position in `carries`."""
    draws: tuple[tuple[str, Expression], ...] = ()
    """How the sizes of those that are pending at time 0 are drawn."""
    holds: Change = ()
    """See `Recipe.held`."""
    event: int | None = None


@dataclass
class Network:
    point: Point
    variables: dict[str, float]
    """Initial values; the species come first, and then the parameters that events set."""
    firings: list[Firing] = field(default_factory=list)
    channels: list[Channel] = field(default_factory=list)
    events: list[Event] = field(default_factory=list)
    histories: list[tuple[float, list[int]]] = field(default_factory=list)
    """A rate of starts before time 0, with the channels that such a start passes through."""
    watched: dict[str, Expression] = field(default_factory=dict)
    drawn_counts: dict[str, list[str]] = field(default_factory=dict)
    """Each species whose initial count is drawn, with its shadows."""

    @property
    def species(self) -> list[str]:
        return list(self.point.counts)

    @property
    def has_random_start(self) -> bool:
        return bool(self.histories or self.drawn_counts) or any(c.due and c.carries for c in self.channels)

    @property
    def effects(self) -> list[Effect]:
        return [firing.effect for firing in self.firings] + [channel.effect for channel in self.channels]

    @property
    def has_fixed_effects(self) -> bool:
        """Whether every change of the counts is the `change` of one of `effects`."""
        return not self.events and not any(effect.sized for effect in self.effects)


def timer_of(event: int) -> str:
    return f"<timer {event + 1}>"


def build_network(point: Point, watched: Mapping[str, Expression] | None = None) -> Network:
    """`watched` are further formulas that the caller will read; they come back in terms of the variables."""
    return _Builder(point, watched or {}).build()


class _Builder:
    def __init__(self, point: Point, watched: Mapping[str, Expression]) -> None:
        self.point, self.watched, model = point, watched, point.model
        variables = {name: point.values[name] for name in model.variables}
        self.network = Network(point, {**point.counts, **variables})
        self.cancelled = {reaction.cancels for reaction in model.reactions if reaction.cancels}
        self.channel_of: dict[str, int] = {}
        # A stage with no delay needs no channel, unless something else may be in it or look into it.
        for reaction in model.reactions:
            for stage in reaction.stages:
                listed = stage.name == reaction.name and reaction.pending
                if not point.laws[stage.name].is_zero or listed or stage.name in self.cancelled:
                    self.channel_of[stage.name] = len(self.channel_of)
        self.lowering = Lowering(point, self.network.variables, self.channel_of, watched.values())

    def build(self) -> Network:
        model, network, lowering = self.point.model, self.network, self.lowering
        rates = [lowering.rate(reaction.rate) for reaction in model.reactions]
        network.events = list(map(self.lowered, model.events))
        recipes = [
            replace(recipe, draws=tuple((name, lowering.value(formula)) for name, formula in recipe.draws))
            for recipe in self.point.recipes
        ]
        network.watched = {label: lowering.watched(formula) for label, formula in self.watched.items()}
        for name in sorted(self.cancelled):
            network.variables[pending_counter(name)] = 0

        for reaction, recipe, rate in zip(model.reactions, recipes, rates, strict=True):
            cancels = self.channel_of[reaction.cancels] if reaction.cancels else None
            effect = replace(self.effect(reaction, recipe, 0), cancels=cancels)
            network.firings.append(Firing(reaction.name, rate, effect, recipe.draws))
            self.add_channels(reaction, recipe)
        network.firings = [replace(f, effect=self.shadowed(f.effect)) for f in network.firings]
        for i in range(len(self.channel_of)):
            network.channels[i] = replace(network.channels[i], effect=self.shadowed(network.channels[i].effect))
        for flag, time in lowering.flags.items():
            network.channels.append(Channel(flag, DelayLaw(), Effect(((flag, 1),)), due=(time,)))
        for i, event in enumerate(network.events):
            self.add_schedule(i, event)
        for name, start in model.species.items():
            if has_draw(start):
                network.drawn_counts[name] = [shadows[name] for shadows in lowering.shadows.values() if name in shadows]
        return network

    def lowered(self, event: Event) -> Event:
        def wait(part: Wait | None) -> Wait | None:
            return part if part is None or isinstance(part, Delay) else self.lowering.value(part)

        return replace(
            event,
            assignments=tuple((name, self.lowering.value(value)) for name, value in event.assignments),
            trigger=event.trigger and self.lowering.watched(event.trigger),
            every=wait(event.every),
            delay=wait(event.delay),
            priority=event.priority and self.lowering.value(event.priority),
        )

    def add_schedule(self, number: int, event: Event) -> None:
        """An event that may have to wait, for its delay or for its turn, waits in a channel."""
        if event.every is not None:
            self.network.variables[timer_of(number)] = UNSET
        if event.delay is not None or (self.point.model.in_turn and len(self.network.events) > 1):
            carries = tuple(name for name, _ in event.assignments if event.values_at_trigger)
            channel = Channel(event.name, DelayLaw(), Effect(()), in_order=False, carries=carries, event=number)
            self.network.channels.append(channel)

    def effect(self, reaction: Reaction, recipe: Recipe, first: int) -> Effect:
        """A step of the recipe, joined by the following ones up to the first stage that takes time."""
        last = first
        while last < len(reaction.stages) and self.point.laws[reaction.stages[last].name].is_zero:
            last += 1
        steps = recipe.steps[first : last + 1]
        return Effect(
            change=total_change(step.change for step in steps),
            starts=tuple(self.channel_of[stage.name] for stage in reaction.stages[last : last + 1]),
            sized=tuple(term for step in steps for term in step.sized),
        )

    def add_channels(self, reaction: Reaction, recipe: Recipe) -> None:
        due, history = self.point.pending_at_start(reaction)
        for i, stage in enumerate(reaction.stages):
            if stage.name not in self.channel_of:
                continue
            law, listed, counter = self.point.laws[stage.name], () if i else due, pending_counter(stage.name)
            totals = [(pending_total(stage.name, size), k) for k, size in enumerate(recipe.carried(i))]
            self.network.channels.append(
                Channel(
                    name=stage.name,
                    law=law,
                    effect=self.effect(reaction, recipe, i + 1),
                    due=listed,
                    counter=counter if counter in self.network.variables else None,
                    in_order=law.is_fixed and stage.name not in self.cancelled and max(listed, default=0) <= law.shift,
                    carries=recipe.carried(i),
                    totals=tuple(total for total in totals if total[0] in self.network.variables),
                    draws=recipe.draws,
                    holds=tuple(recipe.held(i).items()),
                )
            )
        if history:
            passed = [self.channel_of[s.name] for s in reaction.stages if s.name in self.channel_of]
            self.network.histories.append((history, passed))

    def shadowed(self, effect: Effect) -> Effect:
        starts = list(effect.starts)
        for lag, shadows in self.lowering.shadows.items():
            echo = tuple((shadows[name], count) for name, count in effect.change if name in shadows)
            sized = tuple((shadows[name], multiple, size) for name, multiple, size in effect.sized if name in shadows)
            if echo or sized:
                starts.append(len(self.network.channels))
                label = "echo to " + ", ".join(name for name, _ in terms_of(echo, sized))
                carries = tuple(dict.fromkeys(size for _, _, size in sized))
                self.network.channels.append(
                    Channel(label, DelayLaw(shift=lag), Effect(echo, sized=sized), carries=carries)
                )
        return replace(effect, starts=tuple(starts))
