"""SBML's reactions as those of a model file."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.model.expression import Expression, Name, Number, call, names, substitute, text
from hpcdelay.model.sbml import bioscrape
from hpcdelay.model.sbml.findings import UnsupportedError
from hpcdelay.model.sbml.functions import ONE, times
from hpcdelay.model.sbml.reversible import may_be_net, split_net_rate
from hpcdelay.model.sbml.symbols import Symbols

Terms = list[tuple[str, Expression]]
"""Species, each with how many of it are made."""


class ReactionWriter:
    def __init__(self, symbols: Symbols, defaults: Mapping[str, Expression], placeholders: Collection[str]) -> None:
        """`defaults` are the values of the parameters that never change."""
        self.symbols, self.parts, self.findings = symbols, symbols.parts, symbols.findings
        self.defaults, self.placeholders = defaults, placeholders

    def tables(self, reaction: Any, law: Expression) -> list[dict[str, Any]]:
        """One, or two for a net rate."""
        symbols, name = self.symbols, reaction.getId()
        terms = self._terms(reaction.getListOfProducts())
        terms += [(species, call("negate", count)) for species, count in self._terms(reaction.getListOfReactants())]
        left, right = self._sides(name, terms)
        own = symbols.own_parameters(reaction)

        def meaning(symbol: str) -> Expression:
            return own.get(symbol) or symbols.meaning(symbol)

        def table(label: str, rate: Expression, *sides: str) -> dict[str, Any]:
            return {"name": label, "rate": times(symbols.size, rate), "now": " -> ".join(sides).strip()}

        if bioscrape.law_differs(reaction, law, meaning):
            self.findings.note(
                f"{name!r}: its kinetic law, {text(law)}, is used; but it differs from the propensity in its "
                "annotation, which bioscrape itself would use"
            )
        if delay := bioscrape.delay_of(reaction, meaning):
            change = bioscrape.delayed_change(reaction).items()
            later = self._sides(f"{name}_later", [(s, Number(float(n))) for s, n in change if self._changes(s)])
            return [table(name, law, left, right) | {"later": " -> ".join(later).strip(), "delay": delay}]
        if reaction.getReversible() and (halves := self._split(reaction, law)):
            self.findings.note("each net rate is split into a forward and a reverse reaction", name)
            return [table(name, halves[0], left, right), table(f"{name} (reverse)", halves[1], right, left)]
        if reaction.getReversible() and may_be_net(law):
            self.findings.note(
                "it is reversible, but its law has no clear backward part, so it runs forward only. If the law is a "
                "net rate, the noise is too small: write it as two reactions",
                name,
            )
        return [table(name, law, left, right)]

    def _split(self, reaction: Any, law: Expression) -> tuple[Expression, Expression] | None:
        reactants = [item.getSpecies() for item in reaction.getListOfReactants()]
        # A product counts through whatever its rule reads; a placeholder does not count.
        read = [
            name for item in reaction.getListOfProducts() for name in names(self.symbols.meaning(item.getSpecies()))
        ]
        products = [name for name in read if name in self.parts.species and (self._changes(name) or name in names(law))]
        return split_net_rate(law, reactants, products)

    def _changes(self, species: str) -> bool:
        if species not in self.parts.species:
            raise InputError(f"{species!r} is not a species")
        return not (self.parts.is_held(species) or species in self.placeholders)

    def _terms(self, references: Any) -> Terms:
        return [
            (item.getSpecies(), self._stoichiometry(item)) for item in references if self._changes(item.getSpecies())
        ]

    def _stoichiometry(self, reference: Any) -> Expression:
        is_named = reference.getId() in self.parts.stoichiometries
        return self.symbols.meaning(reference.getId()) if is_named else self.symbols.stated_stoichiometry(reference)

    def _sides(self, reaction: str, terms: Terms) -> tuple[str, str]:
        """What is consumed and what is made. A coefficient that reads parameters follows them if they are set."""
        left: list[str] = []
        right: list[str] = []
        for species in dict.fromkeys(name for name, _ in terms):
            factor_id = self.parts.species[species].getConversionFactor() or self.parts.model.getConversionFactor()
            factor = self.symbols.meaning(factor_id) if factor_id else ONE
            net = substitute(times(factor, call("+", *(count for name, count in terms if name == species))), {})
            value = substitute(net, self.defaults)
            if self.symbols.varies(net) or not isinstance(value, Number):
                raise UnsupportedError("a stoichiometry that changes or has no value", species)
            if not (math.isfinite(value.value) and math.isclose(value.value, round(value.value), rel_tol=1e-12)):
                construct = "a conversion factor that gives" if factor_id else "a stoichiometry that is"
                raise UnsupportedError(f"{construct} no whole number of molecules", f"{abs(value.value):g} {species}")
            count = round(value.value)
            if not isinstance(net, Number):
                label = self.symbols.label(reaction, species, "stoichiometry")
                self.symbols.added[label] = net if count >= 0 else _negated(net)
                (right if count >= 0 else left).append(f"{label} {species}")
            elif count:
                (right if count > 0 else left).append(species if abs(count) == 1 else f"{abs(count)} {species}")
        return " + ".join(left), " + ".join(right)


def _negated(formula: Expression) -> Expression:
    if not isinstance(formula, Name | Number) and formula.function == "negate":
        return formula.arguments[0]
    return call("negate", formula)
