"""What each SBML identifier means in terms of counts.

A count is an amount times the system size. A species in a formula is an amount if it has only substance units,
and otherwise a concentration. Compartments and the rules that read species are written out where they are used.
"""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, call, names
from hpcdelay.model.sbml.bioscrape import is_only_at_start
from hpcdelay.model.sbml.mathml import ONE, UNDEFINED, ZERO, over, times, translate
from hpcdelay.model.scope import MAX_EXPANDED_DEPTH


@contextlib.contextmanager
def reading(what: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{what}: {error}") from None


class Symbols:
    def __init__(self, model: Any, system_size: float, is_in_counts: bool) -> None:
        """If `is_in_counts`, what the file calls concentrations are counts."""
        self.model, self.size, self.is_in_counts = model, Number(system_size), is_in_counts
        self.species = {species.getId(): species for species in model.getListOfSpecies()}
        self.parameters = {parameter.getId(): parameter for parameter in model.getListOfParameters()}
        self.compartments = {compartment.getId(): compartment for compartment in model.getListOfCompartments()}
        if len({*self.species, *self.parameters, *self.compartments}) < (
            model.getNumSpecies() + model.getNumParameters() + model.getNumCompartments()
        ):
            raise InputError("two of its species, parameters or compartments have one id")
        self.unset_species: set[str] = set()
        self.locals: dict[tuple[str, str], tuple[str, Expression]] = {}
        """For a reaction and its local parameter: a global name, and the value."""
        self._meanings: dict[str, Expression] = {}
        self._open: set[str] = set()
        self.rules = {rule.getVariable(): rule.getMath() for rule in model.getListOfRules()}
        self.initials = {item.getSymbol(): item.getMath() for item in model.getListOfInitialAssignments()}
        for rule in filter(is_only_at_start, model.getListOfRules()):
            self.initials[rule.getVariable()] = self.rules.pop(rule.getVariable())
        self.assigned = {
            a.getVariable() for event in model.getListOfEvents() for a in event.getListOfEventAssignments()
        }
        for name in sorted({*self.rules, *self.initials, *self.assigned}):
            if name not in self.species and name not in self.parameters:
                if name not in self.compartments:
                    raise InputError(
                        f"{name!r} is assigned to, but a changing stoichiometry or unknown id is not supported"
                    )
                if name in self.assigned or self.varies(self.meaning(name)):
                    raise InputError(f"a compartment whose size changes is not supported ({name!r})")

    def varies(self, formula: Expression) -> bool:
        return any(name == CLOCK or name in self.species or name in self.assigned for name in names(formula))

    def formula(self, tree: Any, own: Mapping[str, Expression] | None = None) -> Expression:
        """`own` are a reaction's local parameters."""
        formula = translate(tree, lambda name: (own or {}).get(name) or self.meaning(name), self.model)
        return self._lagged(formula, None)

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
        yield
        self._open.remove(name)

    def _meaning(self, name: str) -> Expression:
        if name in self.rules:
            value = self.formula(self.rules[name])
            return Name(name) if name in self.parameters and not self.varies(value) else value
        if name in self.species:
            return over(Name(name), self.counts_per_unit(name))
        if name in self.parameters:
            return Name(name)
        if name in self.compartments:
            if name in self.initials:
                return self.at_start(self.formula(self.initials[name]))
            compartment = self.compartments[name]
            if not compartment.isSetSize() and self.model.getLevel() > 2:
                raise InputError(f"the compartment {name!r} has no size")
            return Number(compartment.getSize() if compartment.isSetSize() else 1.0)
        if reaction := self.model.getReaction(name):
            return self.law(reaction)
        raise InputError(f"{name!r} is not a species, parameter, compartment or reaction")

    def own_parameters(self, reaction: Any) -> dict[str, Expression]:
        """Local parameters become global ones, named after their reaction."""
        law, own = reaction.getKineticLaw(), dict[str, Expression]()
        for parameter in law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters():
            key = reaction.getId(), parameter.getId()
            if key not in self.locals:
                name, taken = "_".join(key), {taken for taken, _ in self.locals.values()}
                while name in taken or self.model.getElementBySId(name):
                    name += "_"
                self.locals[key] = name, _value_of(parameter)
            own[parameter.getId()] = Name(self.locals[key][0])
        return own

    def law(self, reaction: Any) -> Expression:
        return self.formula(reaction.getKineticLaw().getMath(), self.own_parameters(reaction))

    def volume(self, species: str) -> Expression:
        name = self.species[species].getCompartment()
        if name not in self.compartments:
            raise InputError(f"the species {species!r} is in an unknown compartment, {name!r}")
        has_none = self.is_in_counts or self.compartments[name].getSpatialDimensionsAsDouble() == 0
        return ONE if has_none else self.meaning(name)

    def counts_per_unit(self, species: str) -> Expression:
        """Of the quantity that the species' id stands for."""
        return times(self.size, ONE if self.species[species].getHasOnlySubstanceUnits() else self.volume(species))

    def initial_count(self, name: str) -> Expression:
        """Not yet rounded."""
        species = self.species[name]
        if name in self.initials:
            with self._resolving(f"{name} at the start"):
                return times(self.at_start(self.formula(self.initials[name])), self.counts_per_unit(name))
        if species.isSetInitialAmount():
            return times(Number(species.getInitialAmount()), self.size)
        if species.isSetInitialConcentration():
            return times(Number(species.getInitialConcentration()), self.size, self.volume(name))
        self.unset_species.add(name)
        return ZERO

    def parameter_value(self, name: str) -> Expression:
        tree = self.rules.get(name) or self.initials.get(name)
        return self.at_start(self.formula(tree)) if tree else _value_of(self.parameters[name])

    def at_start(self, node: Expression) -> Expression:
        if isinstance(node, Call):
            parts = [self.at_start(part) for part in node.arguments]
            return parts[0] if node.function == "delay" else Call(node.function, tuple(parts))
        if isinstance(node, Name) and node.name in self.species:
            return self.initial_count(node.name)
        return ZERO if node == Name(CLOCK) else node

    def _lagged(self, node: Expression, lag: Expression | None) -> Expression:
        """Our delay() takes one species, so that of a formula moves inside it."""
        if isinstance(node, Call) and node.function == "delay" and len(node.arguments) == 2:
            return self._lagged(node.arguments[0], call("+", *filter(None, (lag, node.arguments[1]))))
        if isinstance(node, Call):
            return Call(node.function, tuple(self._lagged(part, lag) for part in node.arguments))
        if lag and isinstance(node, Name) and self.varies(node):
            if node.name not in self.species:
                raise InputError("the delay symbol is supported for species, but not for time or what events set")
            return call("delay", node, lag)
        return node


def _value_of(parameter: Any) -> Expression:
    is_set = parameter.isSetValue() and math.isfinite(parameter.getValue())
    return Number(parameter.getValue()) if is_set else UNDEFINED
