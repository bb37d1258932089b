"""Turns a network into the tables that drive the sparse kernel."""

import functools
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from hpcdelay.engine.code import Allowed, Code, Layout
from hpcdelay.engine.compiled.bounded_rates import MASS_ACTION, RATE
from hpcdelay.engine.compiled.tabled_effects import CHANNEL, EFFECT_ROW, NONE, TERM
from hpcdelay.engine.formulas import least_count, simplified
from hpcdelay.engine.sparse.forms import Abstraction, Forms, as_mass_action
from hpcdelay.engine.time_code import faster
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Expression, Number, names
from hpcdelay.model.network import Channel, Effect, Firing


class Draw(NamedTuple):
    form: Expression
    """It reads an earlier draw of the same firing as `size_name` of its position."""
    allowed: Allowed


def size_name(position: int) -> str:
    return f"<size {position}>"


class Tables:
    """The fields are those of `Rates` and `Effects`, but for the forms, which become code."""

    def __init__(self, code: Code) -> None:
        self._code, self._network, network = code, code.network, code.network
        self.rate_forms, self.draw_forms = Forms[Expression](), Forms[tuple[Draw, ...]]()
        self._operands: list[float] = []
        self._terms: list[tuple[float, int, int]] = []
        self._lists: list[int] = []
        self._carried: dict[int, int] = {}
        self._supply = functools.cache(code.supply)  # channels with one law share a supply

        formulas = [simplified(firing.rate) for firing in network.firings]
        rates = [self._rate(formula, firing.name) for formula, firing in zip(formulas, network.firings, strict=True)]
        self.rates = np.array([*rates, (0, 0, 0, 0, MASS_ACTION, False, 0)], RATE)
        self._list_dependents(formulas)
        channels = [channel for channel in network.channels if channel.event is None]
        effects = [self._firing(firing, rate) for firing, rate in zip(network.firings, formulas, strict=True)]
        effects += [self._effect(channel.effect, Number(1.0), channel.carries, NONE, 0, 0) for channel in channels]
        self.effects = np.array(effects, EFFECT_ROW)
        self.channels = np.array([self._channel(i, channel) for i, channel in enumerate(channels)], CHANNEL)
        self.operands = np.array(self._operands, float)
        # These two have a spare item, which a prefetch may read.
        self.terms = np.array([*self._terms, (0, 0, 0)], TERM)
        self.effect_lists = np.array([*self._lists, 0], np.uint32)

    def _rate(self, formula: Expression, name: str) -> tuple[float, ...]:
        index = self._code.index
        if law := as_mass_action(formula, self._network.point.counts):
            first, second, *_ = [*(index[reactant] + 1 for reactant in law.reactants), 0, 0]
            return law.constant, law.offset, first, second, MASS_ACTION, False, 0
        abstraction = Abstraction(index)
        form = self.rate_forms.number(abstraction.form_of(faster(formula)), name)
        return 0, 0, 0, 0, form, CLOCK in names(formula), _extended(self._operands, abstraction.operands)

    def _list_dependents(self, formulas: list[Expression]) -> None:
        index, timed = self._code.index, np.flatnonzero(self.rates["reads_clock"]).tolist()
        own: list[tuple[list[int], list[int]]] = [([], []) for _ in index]
        for reaction, (formula, form) in enumerate(zip(formulas, self.rates["form"].tolist(), strict=False)):
            for name in names(formula) - {CLOCK}:
                own[index[name]][form == MASS_ACTION].append(reaction)
        dependents = [*range(len(formulas)), *timed]
        lists = [
            (_extended(dependents, exact), _extended(dependents, bounded), len(dependents)) for exact, bounded in own
        ]
        self.dependents, self.timed = np.array(dependents, np.uint32), len(timed)
        self.dependent_lists = np.array(lists, np.uint32).reshape(-1, 3)

    def _firing(self, firing: Firing, rate: Expression) -> tuple[int, ...]:
        sizes, complaint = [name for name, _ in firing.draws], len(self._code.complaints)
        if not sizes:
            return self._effect(firing.effect, rate, sizes, NONE, 0, 0)
        allowed = self._code.allowed_draws(firing)
        abstraction, draws = Abstraction(self._code.index), []
        for position, (name, formula) in enumerate(firing.draws):
            draws.append(Draw(abstraction.form_of(formula), allowed[name]))
            abstraction.rename(name, size_name(position))
            self._code.complaint(f"{firing.name!r} draws {name} =", formula, draws[-1].allowed)
        form, operands = self.draw_forms.number(tuple(draws), firing.name), abstraction.operands
        return self._effect(firing.effect, rate, sizes, form, _extended(self._operands, operands), complaint)

    def _effect(
        self, effect: Effect, rate: Expression, sizes: Sequence[str], draws: int, operands: int, complaint: int
    ) -> tuple[int, ...]:
        terms = [(name, count, 0) for name, count in effect.change]
        terms += [(name, multiple, 1 + sizes.index(size)) for name, multiple, size in effect.sized]
        for number in effect.starts:
            channel = self._network.channels[number]
            carried = [1 + sizes.index(size) for size in channel.carries]
            self._carried[number] = _extended(self._lists, carried)
            terms += _counter_terms(channel, 1, carried)
        may_drop = effect.cancels is not None or any(
            count < 0 and (size or least_count(rate, name) < -count) for name, count, size in terms
        )
        starts = _extended(self._lists, effect.starts), len(self._lists)
        cancels = NONE if effect.cancels is None else effect.cancels
        return *self._listed(terms), *starts, cancels, draws, may_drop, operands, complaint

    def _channel(self, number: int, channel: Channel) -> tuple[int, ...]:
        supply = NONE if self._code.layouts[number] == Layout.RING else self._supply(channel.law)
        terms = _counter_terms(channel, -1, range(1, 1 + len(channel.carries)))
        return supply, len(channel.carries), self._carried.get(number, 0), *self._listed(terms)

    def _listed(self, terms: list[tuple[str, int, int]]) -> tuple[int, int]:
        rows = [(float(amount), self._code.index[name], size) for name, amount, size in terms]
        return _extended(self._terms, rows), len(self._terms)


def _counter_terms(channel: Channel, sign: int, sizes: Sequence[int]) -> list[tuple[str, int, int]]:
    """For an item that enters or leaves. `sizes` has the place in `Effects.sizes` of each number that it carries."""
    counter = [(channel.counter, sign, 0)] if channel.counter else []
    return counter + [(total, sign, sizes[k]) for total, k in channel.totals]


def _extended(items: list[Any], further: Iterable[Any]) -> int:
    """Returns where they begin."""
    start = len(items)
    items.extend(further)
    return start
