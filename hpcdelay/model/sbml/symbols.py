"""What each SBML identifier means in terms of counts.

A count is an amount times the system size. A species in a formula is an amount if it has only substance units,
and otherwise a concentration. Compartments, stoichiometries and the rules that read the state are written out
where they are used.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, call, has_draw, names
from hpcdelay.model.sbml.components import Components
from hpcdelay.model.sbml.findings import Findings, UnsupportedError
from hpcdelay.model.sbml.functions import ONE, UNDEFINED, ZERO, number, over, times
from hpcdelay.model.sbml.mathml import RATE_OF, translate
from hpcdelay.model.scope import MAX_EXPANDED_DEPTH

ELAPSED = "<elapsed>"
"""The time as a rate rule counts it. Unlike the clock, it stands at 0 before the start."""


class Ramp(NamedTuple):
    """A variable whose rate rule has a constant slope. These name the parameters that stand for it."""

    value: str
    """Its value at the start, or when an event last set it."""
    since: str
    """When that was."""


class Symbols:
    def __init__(self, parts: Components, system_size: float, findings: Findings) -> None:
        self.parts, self.size, self.findings = parts, Number(system_size), findings
        self.added: dict[str, Expression] = {}
        """Parameters that the file does not have under these names, with their first values."""
        self.ramps: dict[str, Ramp] = {}
        self.set_by_events = set(parts.assigned)
        self._changing = {CLOCK, ELAPSED, *parts.species, *parts.assigned, *parts.rate_rules}
        self._labels: dict[tuple[str, ...], str] = {}
        self._meanings: dict[str, Expression] = {}
        self._open: set[str] = set()
        self._find_ramps()

    def _find_ramps(self) -> None:
        constant = []
        for name, tree in self.parts.rate_rules.items():
            with contextlib.suppress(InputError):
                constant += [] if self.varies(self.formula(tree)) else [name]
        for name in constant:
            self.ramps[name] = Ramp(self.label(name, "start"), self.label(name, "since"))
            self.set_by_events |= set(self.ramps[name]) if name in self.parts.assigned else set()
        self._changing |= self.set_by_events
        self._meanings.clear()

    def label(self, *words: str) -> str:
        """A name of our own, which no id takes."""
        if words not in self._labels:
            name, taken = "_".join(words), set(self._labels.values())
            while name in taken or self.parts.has_id(name):
                name += "_"
            self._labels[words] = name
        return self._labels[words]

    def varies(self, formula: Expression) -> bool:
        return not names(formula).isdisjoint(self._changing)

    def formula(self, tree: Any, own: Mapping[str, Expression] | None = None) -> Expression:
        """`own` are a reaction's local parameters."""
        formula = self.random_formula(tree, own)
        if has_draw(formula):
            raise UnsupportedError("a random draw outside an initial assignment or what an event does")
        return formula

    def random_formula(self, tree: Any, own: Mapping[str, Expression] | None = None) -> Expression:
        """A formula that may hold draws."""

        def meaning(name: str) -> Expression:
            return (own or {}).get(name) or self.meaning(name)

        return self._lagged(translate(tree, meaning, self.parts.model, self.findings), None)

    def meaning(self, name: str) -> Expression:
        if name not in self._meanings:
            with self._resolving(name):
                self._meanings[name] = self._meaning(name)
        return self._meanings[name]

    @contextlib.contextmanager
    def _resolving(self, name: str) -> Iterator[None]:
        if name in self._open or len(self._open) > MAX_EXPANDED_DEPTH // 3:
            raise InputError(f"{name!r} is defined in terms of itself, or through too many others")
        self._open.add(name)
        try:
            yield
        finally:
            self._open.remove(name)

    def _meaning(self, name: str) -> Expression:
        parts = self.parts
        if name in parts.rules:
            value = self.formula(parts.rules[name])
            return Name(name) if name in parts.parameters and not self.varies(value) else value
        if name in self.ramps:
            return self._ramp(name)
        if name in parts.species:
            return over(Name(name), self.counts_per_unit(name))
        if name in parts.parameters:
            is_infinite = math.isinf(parts.parameters[name].getValue()) and name not in parts.initials
            return self.first_value(name) if is_infinite and name not in self._changing else Name(name)
        if name in parts.compartments or name in parts.stoichiometries:
            value = self.first_value(name)
            if name not in self._changing and not self.varies(value) and not has_draw(value):
                return value
            self.added[name] = value
            return Name(name)
        if name in parts.reactions:
            return self.law(parts.reactions[name])
        raise InputError(f"{name!r} is not a species, parameter, compartment or reaction")

    def _ramp(self, name: str) -> Expression:
        ramp, elapsed = self.ramps[name], Name(ELAPSED)
        if name in self.parts.species and names(self.counts_per_unit(name)) & self.set_by_events:
            # The amount would be kept, so the concentration would jump.
            raise UnsupportedError("a rate rule for a concentration whose compartment an event sets", name)
        self.added[ramp.value] = self.first_value(name)
        slope = self.formula(self.parts.rate_rules[name])
        if name not in self.parts.assigned:
            return call("+", Name(ramp.value), times(slope, elapsed))
        self.added[ramp.since] = ZERO
        return call("+", Name(ramp.value), times(slope, call("-", elapsed, Name(ramp.since))))

    def own_parameters(self, reaction: Any) -> dict[str, Expression]:
        """Local parameters become global ones, named after their reaction."""
        own: dict[str, Expression] = {}
        for parameter in self.parts.local_parameters(reaction):
            name, value = self.label(reaction.getId(), parameter.getId()), _value_of(parameter)
            if math.isinf(parameter.getValue()):
                own[parameter.getId()] = value
            else:
                own[parameter.getId()], self.added[name] = Name(name), value
        return own

    def law(self, reaction: Any) -> Expression:
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise InputError("a reaction has no kinetic law")
        return self.formula(reaction.getKineticLaw().getMath(), self.own_parameters(reaction))

    def volume(self, species: str) -> Expression:
        name = self.parts.species[species].getCompartment()
        if name not in self.parts.compartments:
            raise InputError(f"the species {species!r} is in an unknown compartment, {name!r}")
        return self.meaning(name) if self.parts.has_volume(name) else ONE

    def counts_per_unit(self, species: str) -> Expression:
        """Of the quantity that the species' id stands for."""
        is_amount = self.parts.species[species].getHasOnlySubstanceUnits()
        return times(self.size, ONE if is_amount else self.volume(species))

    def initial_count(self, name: str) -> Expression:
        """Not yet rounded."""
        species = self.parts.species[name]
        with self._resolving(f"{name} at the start"):
            if name in self.parts.initials:
                return times(self.first_value(name), self.at_start(self.counts_per_unit(name)))
            if species.isSetInitialAmount():
                return times(Number(species.getInitialAmount()), self.size)
            if species.isSetInitialConcentration():
                return times(Number(species.getInitialConcentration()), self.size, self.at_start(self.volume(name)))
        self.findings.note("no initial value is given, so 0 is taken", name)
        return ZERO

    def first_value(self, name: str) -> Expression:
        """What the id stands for at time 0."""
        parts = self.parts
        if tree := parts.rules.get(name) or parts.initials.get(name):
            return self.at_start(self.random_formula(tree))
        if name in parts.species:
            return over(self.initial_count(name), self.at_start(self.counts_per_unit(name)))
        if name in parts.parameters:
            return _value_of(parts.parameters[name])
        if name in parts.stoichiometries:
            return self.stated_stoichiometry(parts.stoichiometries[name])
        if not parts.compartments[name].isSetSize():
            self.findings.note("the compartment has no size, so 1 is taken", name)
            return ONE
        return number(parts.compartments[name].getSize())

    def stated_stoichiometry(self, reference: Any) -> Expression:
        if reference.isSetStoichiometryMath():
            return self.formula(reference.getStoichiometryMath().getMath())
        if math.isnan(reference.getStoichiometry()):
            self.findings.note("no stoichiometry is given, so 1 is taken", reference.getSpecies())
            return ONE
        return number(reference.getStoichiometry() / reference.getDenominator())

    def at_start(self, node: Expression) -> Expression:
        """A species whose first count is drawn stays a name, so that it is drawn once."""
        if isinstance(node, Call):
            parts = [self.at_start(part) for part in node.arguments]
            return parts[0] if node.function == "delay" else Call(node.function, tuple(parts))
        if isinstance(node, Name) and node.name in self.parts.species:
            count = self.initial_count(node.name)
            return node if has_draw(count) else count
        return ZERO if node in (Name(CLOCK), Name(ELAPSED)) else node

    def _lagged(self, node: Expression, lag: Expression | None) -> Expression:
        """Our delay() takes one species, so that of a formula moves inside it."""
        if isinstance(node, Call) and node.function == "delay":
            value, further = node.arguments
            return self._lagged(value, call("+", *filter(None, (lag, self._lagged(further, lag)))))
        if isinstance(node, Call) and node.function == RATE_OF:
            return self._rate_of(node.arguments[0])
        if isinstance(node, Call):
            return Call(node.function, tuple(self._lagged(part, lag) for part in node.arguments))
        return self._past_of(node.name, lag) if lag and isinstance(node, Name) else node

    def _past_of(self, name: str, lag: Expression) -> Expression:
        if name == CLOCK:
            return call("-", Name(CLOCK), lag)
        if name == ELAPSED:
            return call("max", call("-", Name(CLOCK), lag), ZERO)
        variable = next((variable for variable, ramp in self.ramps.items() if name in ramp), name)
        if self.parts.starts_by_the_clock(variable):
            raise UnsupportedError("the delay symbol of what has an initial assignment in time", variable)
        if variable in self.parts.assigned:
            raise UnsupportedError("the delay symbol of what an event sets", variable)
        if name not in self.parts.species:
            return Name(name)
        if self.varies(lag):
            raise UnsupportedError("the delay symbol with a lag that changes", name)
        return call("delay", Name(name), lag)

    def _rate_of(self, value: Expression) -> Expression:
        """Zero for what only events change, and the slope of a ramp. A count that jumps has no rate."""
        for name in self.ramps:
            if self._meanings.get(name) == value:
                return self.formula(self.parts.rate_rules[name])
        if names(value) & {CLOCK, ELAPSED, *self.parts.reacting, *self.parts.rate_rules}:
            raise UnsupportedError("rateOf of what reactions or rules change")
        return ZERO


def _value_of(parameter: Any) -> Expression:
    return number(parameter.getValue()) if parameter.isSetValue() else UNDEFINED
