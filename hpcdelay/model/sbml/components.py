"""A libSBML model's parts by their ids, checked for whatever would leave its meaning in doubt."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import libsbml

from hpcdelay.model.sbml import bioscrape
from hpcdelay.model.sbml.findings import Findings


def references_of(reaction: Any) -> list[Any]:
    return [*reaction.getListOfReactants(), *reaction.getListOfProducts()]


def _by_id(elements: Iterable[Any]) -> dict[str, Any]:
    return {element.getId(): element for element in elements}


def _repeated(ids: Iterable[str]) -> list[str]:
    return [name for name, count in Counter(ids).items() if count > 1]


class Components:
    def __init__(self, model: Any, findings: Findings) -> None:
        self.model, self.findings = model, findings
        self.is_in_counts = bioscrape.wrote(model)
        """Whether what the file calls concentrations are counts."""
        self.species = _by_id(model.getListOfSpecies())
        self.parameters = _by_id(model.getListOfParameters())
        self.compartments = _by_id(model.getListOfCompartments())
        self.reactions = _by_id(model.getListOfReactions())
        references = [item for reaction in self.reactions.values() for item in references_of(reaction)]
        self.stoichiometries = _by_id(item for item in references if item.isSetId() and model.getLevel() > 2)

        rules = self._with_formulas(model.getListOfRules())
        self.rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isAssignment()}
        self.rate_rules = {rule.getVariable(): rule.getMath() for rule in rules if rule.isRate()}
        initials = self._with_formulas(model.getListOfInitialAssignments())
        self.initials = {item.getSymbol(): item.getMath() for item in initials}
        for rule in rules:
            with findings.reading(f"the rule for {rule.getVariable()!r}"):
                if rule.isAssignment() and bioscrape.is_only_at_start(rule):
                    self.initials[rule.getVariable()] = self.rules.pop(rule.getVariable(), rule.getMath())
            if rule.isAlgebraic():
                findings.unsupported("an algebraic rule", f"0 = {libsbml.formulaToL3String(rule.getMath())[:60]}")
        self.events = self._events()
        """Each by its name, with its assignments by their variables."""
        self.assigned = {variable for _, assignments in self.events.values() for variable in assignments}
        self.reacting = {item.getSpecies() for item in references} - set(filter(self.is_held, self.species))
        self.reacting |= {name for reaction in self.reactions.values() for name in bioscrape.delayed_change(reaction)}
        self._check_ids(references)
        self._check_targets(rules, initials)

    def has_id(self, name: str) -> bool:
        return self.model.getElementBySId(name) is not None

    def is_held(self, name: str) -> bool:
        """Whether reactions leave a species as it is."""
        species = self.species[name]
        return species.getBoundaryCondition() or species.getConstant() or name in self.rules or name in self.rate_rules

    def has_volume(self, name: str) -> bool:
        """A compartment of no dimensions has no size in Level 2. In Level 3 it may have one."""
        is_point = self.compartments[name].getSpatialDimensionsAsDouble() == 0
        return not (self.is_in_counts or (is_point and (self.model.getLevel() == 2 or not self.has_value(name))))

    def has_value(self, name: str) -> bool:
        """False for a compartment whose size nothing gives."""
        is_given = any(name in table for table in (self.initials, self.rules, self.rate_rules, self.assigned))
        return is_given or name not in self.compartments or self.compartments[name].isSetSize()

    def local_parameters(self, reaction: Any) -> list[Any]:
        if not (law := reaction.getKineticLaw()):
            return []
        return list(law.getListOfLocalParameters() if self.model.getLevel() > 2 else law.getListOfParameters())

    def starts_by_the_clock(self, name: str) -> bool:
        """Whether its initial assignment reads the time, and so gives it other values before the start."""
        trees = [self.initials[name]] if name in self.initials else []
        while trees and trees[-1].getType() != libsbml.AST_NAME_TIME:
            tree = trees.pop()
            trees += [tree.getChild(i) for i in range(tree.getNumChildren())]
        return bool(trees)

    def _with_formulas(self, elements: Iterable[Any]) -> list[Any]:
        """SBML gives no effect to one that lacks its formula."""
        for element in elements:
            if not element.isSetMath():
                self.findings.note(
                    "it has no formula, so it does nothing",
                    f"the {element.getElementName()} at line {element.getLine()}",
                )
        return [element for element in elements if element.isSetMath()]

    def _events(self) -> dict[str, tuple[Any, dict[str, Any]]]:
        events = {}
        for i, event in enumerate(self.model.getListOfEvents(), 1):
            name = event.getId() if event.isSetId() and event.getId() not in events else f"event {i}"
            assignments = self._with_formulas(event.getListOfEventAssignments())
            for variable in _repeated(item.getVariable() for item in assignments):
                self.findings.obstacle("not valid SBML: an event sets a variable twice", f"{variable} in {name!r}")
            if not (event.isSetTrigger() and event.getTrigger().isSetMath()):
                self.findings.note("the event has no trigger, so it never fires", name)
            elif assignments:
                events[name] = event, {item.getVariable(): item.getMath() for item in assignments}
        return events

    def _check_ids(self, references: list[Any]) -> None:
        model = self.model
        variables = [*model.getListOfSpecies(), *model.getListOfParameters(), *model.getListOfCompartments()]
        groups = [
            [*variables, *(item for item in references if item.isSetId() and model.getLevel() > 2)],
            model.getListOfReactions(),
            model.getListOfFunctionDefinitions(),
            *map(self.local_parameters, model.getListOfReactions()),
        ]
        for group in groups:
            for name in _repeated(element.getId() for element in group):
                self.findings.obstacle("not valid SBML: two things have one id", name)

    def _check_targets(self, rules: list[Any], initials: list[Any]) -> None:
        ruled = [rule.getVariable() for rule in rules if not rule.isAlgebraic()]
        twice = [*_repeated(ruled), *_repeated(item.getSymbol() for item in initials)]
        for name in [*twice, *sorted(self.assigned & self.rules.keys())]:
            self.findings.obstacle("not valid SBML: two rules, or a rule and an event, set one variable", name)
        variables = {*self.species, *self.parameters, *self.compartments, *self.stoichiometries}
        for name in sorted({*ruled, *self.initials, *self.assigned} - variables):
            self.findings.obstacle("not valid SBML: what is assigned to is not declared", name)
            self.rate_rules.pop(name, None)
        for name in self.rules.keys() & self.initials.keys():
            self.findings.note("the rule holds from the start, so the initial assignment is not used", name)
        for name, species in self.species.items():
            if species.isSetInitialAmount() and species.isSetInitialConcentration():
                self.findings.note("both an initial amount and a concentration are given; the amount is taken", name)
