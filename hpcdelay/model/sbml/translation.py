"""Assembles a model file's tables from an SBML model, with notes on whatever had to be decided."""

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.document import change_text
from hpcdelay.model.expression import Call, Expression, Name, Number, call, names, substitute, text, walk
from hpcdelay.model.sbml import bioscrape
from hpcdelay.model.sbml.mathml import UNDEFINED, as_condition, times
from hpcdelay.model.sbml.reading import read_sbml, sbml_from_antimony
from hpcdelay.model.sbml.reversible import may_be_net, split_net_rate
from hpcdelay.model.sbml.symbols import Symbols, reading

_EMPTY_SET = 291  # its SBO term
_PLACEHOLDER = re.compile(r"(?i)_*(empty_?(set)?|null|nothing|source|sink|src|waste|trash|dummy)_*\d*")
_TIME_UNITS = {1: "s", 60: "min", 3600: "h", 86400: "days"}


def import_model(written: str, path: Path, system_size: float | None) -> tuple[dict[str, Any], list[str]]:
    with reading(str(path)):
        document = read_sbml(written if written.lstrip().startswith("<") else sbml_from_antimony(written, path))
        try:
            translation = _Translation(document.getModel(), system_size)
            return translation.tables(), translation.notes
        except RecursionError:
            raise InputError("its formulas are nested too deeply") from None


def _listed(items: Any) -> str:
    ordered = sorted(items)
    return ", ".join(ordered[:8]) + (f" and {len(ordered) - 8} more" if len(ordered) > 8 else "")


class _Translation:
    def __init__(self, model: Any, system_size: float | None) -> None:
        self.model, self.is_scaled, self.notes = model, system_size is not None, list[str]()
        self.symbols = symbols = Symbols(model, system_size or 1.0, bioscrape.wrote(model))
        self.laws = {}
        for reaction in model.getListOfReactions():
            with reading(f"the reaction {reaction.getId()!r}"):
                self.laws[reaction.getId()] = symbols.law(reaction)
        self.held = {name for name, s in symbols.species.items() if s.getBoundaryCondition() or s.getConstant()}
        self.held |= symbols.rules.keys()
        self.used: set[str] = set()
        self.split: list[str] = []

    def written(self, formula: Expression) -> float | str:
        self.used |= names(formula)
        if CLOCK in names(formula):
            free = [name for name in ("time", "t") if not self.model.getElementBySId(name)]
            if not free:
                raise InputError("it reads the clock and has ids 'time' and 't' too; rename one of them")
            return text(formula).replace(CLOCK, free[0])
        return formula.value if isinstance(formula, Number) else text(formula)

    def tables(self) -> dict[str, Any]:
        model, symbols = self.model, self.symbols
        parameters = {}
        for name in symbols.parameters:
            with reading(f"the parameter {name!r}"):
                if symbols.meaning(name) == Name(name):
                    parameters[name] = symbols.parameter_value(name)
        parameters |= dict(symbols.locals.values())
        counts = self.counts(parameters)
        self.hold_placeholders(counts)
        reactions = []
        for reaction in model.getListOfReactions():
            with reading(f"the reaction {reaction.getId()!r}"):
                reactions += self.reactions(reaction)
        events = [self.event(event, i) for i, event in enumerate(model.getListOfEvents(), 1)]
        definitions = {name: symbols.meaning(name) for name in symbols.rules if name not in parameters}
        derived = {
            name: times(definitions[name], symbols.counts_per_unit(name))
            for name in symbols.species
            if name in definitions
        }
        if self.split:
            self.notes.append(f"{_listed(self.split)}: each net rate is split into a forward and a reverse reaction")
        if model.getNumConstraints():
            self.notes.append("its constraints are not checked")
        changing = [name for name in counts if name not in self.held]
        tables = {
            "description": model.getName() or model.getId(),
            "time_unit": self.time_unit(),
            "observables": changing[:2],
            "outputs": [name for name, formula in derived.items() if self.can_be_printed(name, formula)],
            "species": {name: self.written(count) for name, count in counts.items()},
            "definitions": {name: self.written(formula) for name, formula in (definitions | derived).items()},
            "reactions": reactions,
            "events": [event for event in events if event["set"]],
        }
        values = {name: self.written(value) for name, value in parameters.items()}
        tables["parameters"] = {
            name: value
            for name, value in values.items()
            if parameters[name] != UNDEFINED or name in self.used | symbols.assigned
        }
        order = [*list(tables)[:4], "parameters", *list(tables)[4:-1]]
        return {key: tables[key] for key in order if tables[key] or key in ("species", "reactions")}

    def can_be_printed(self, name: str, formula: Expression) -> bool:
        remembers = any(isinstance(node, Call) and node.function == "delay" for node in walk(formula))
        if remembers or names(formula) & (self.symbols.assigned - self.symbols.species.keys()):
            self.notes.append(f"{name} is not printed: its rule reads the past, or a parameter that an event sets")
            return False
        return True

    def _unit(self, own: str, default: str) -> Any:
        """The first unit of a declared definition, as its kind and its size; or None."""
        name = own or (default if self.model.getLevel() == 2 and self.model.getUnitDefinition(default) else "")
        definition = self.model.getUnitDefinition(name)
        if definition and definition.getNumUnits():
            unit = definition.getUnit(0)
            return libsbml.UnitKind_toString(unit.getKind()), unit.getMultiplier() * 10 ** unit.getScale()
        return (name, 1.0) if name else None

    def time_unit(self) -> str:
        kind, size = self._unit(self.model.getTimeUnits(), "time") or ("", 0)
        return _TIME_UNITS.get(size, "") if kind == "second" and not self.symbols.is_in_counts else ""

    def counts(self, parameters: dict[str, Expression]) -> dict[str, Expression]:
        symbols, counts = self.symbols, {}
        for name in (name for name in symbols.species if name not in symbols.rules):
            with reading(f"the species {name!r}"):
                counts[name] = substitute(symbols.initial_count(name), {})
        if symbols.unset_species:
            self.notes.append(f"{_listed(symbols.unset_species)}: no initial value is given, so 0 is taken")
        known: dict[str, Expression] = {}
        while newly := {
            name: value
            for name in parameters.keys() - known.keys()
            if isinstance(value := substitute(parameters[name], known), Number)
        }:
            known |= newly
        values = {name: getattr(substitute(count, known), "value", math.nan) for name, count in counts.items()}
        fractional = {
            n: v for n, v in values.items() if math.isfinite(v) and not math.isclose(v, round(v), rel_tol=1e-12)
        }
        if not self.is_scaled:
            self.check_size_is_not_needed(values, fractional, known)
            return counts
        if rough := [name for name, value in fractional.items() if abs(round(value) - value) > 0.01 * value]:
            self.notes.append(f"{_listed(rough)}: rounding to a whole count changes the start by more than 1%")
        return {name: substitute(_rounded(count), {}) for name, count in counts.items()}

    def check_size_is_not_needed(
        self, values: dict[str, float], fractional: dict[str, float], known: dict[str, Expression]
    ) -> None:
        symbols, cause, scale = self.symbols, "", max(filter(math.isfinite, values.values()), default=0.0)
        in_moles = []
        for name in () if symbols.is_in_counts else values:
            species = symbols.species[name]
            unit = self._unit(species.getSubstanceUnits() or self.model.getSubstanceUnits(), "substance")
            in_moles += [name] if unit and unit[0] == "mole" else []
            if species.isSetInitialConcentration() and not (unit and unit[0] == "item"):
                volume = getattr(substitute(symbols.volume(name), known), "value", 1.0)
                if name in in_moles or volume < 1e-3:
                    cause, scale = cause or f"the species {name!r} is a concentration", scale or volume
        for name, value in list(fractional.items())[:1]:
            cause = f"the species {name!r} starts at an amount of {value:g}, which is not a whole count"
        if cause:
            example = 10.0 ** round(math.log10(100 / scale)) if scale > 0 else 100
            raise InputError(
                f"{cause}, so the model needs a system size: the molecules in one unit of amount. Give "
                f"--system-size, or system_size in a job's sweep; {example:g} would give counts near 100"
            )
        if in_moles:
            self.notes.append(
                "its amounts are declared in moles, but are read as counts; a system size would scale them"
            )

    def hold_placeholders(self, counts: dict[str, Expression]) -> None:
        """Some tools draw a birth as consuming a dummy species. Waiting for it would freeze the model."""
        read = set().union(*map(names, self.laws.values()))
        reactions = list(self.model.getListOfReactions())
        consumed = {item.getSpecies() for reaction in reactions for item in reaction.getListOfReactants()}
        made = {
            item.getSpecies() for reaction in reactions for item in reaction.getListOfProducts()
        } | self.symbols.assigned
        for name in sorted((consumed & counts.keys()) - read - self.held):
            species = self.symbols.species[name]
            is_marked = (
                _PLACEHOLDER.fullmatch(name)
                or species.getSBOTerm() == _EMPTY_SET
                or ">DEGRADED<" in species.getAnnotationString()
            )
            if counts[name] == Number(0.0) and (is_marked or name not in made):
                self.held.add(name)
                self.notes.append(
                    f"{name} starts at 0 and is consumed, but no rate reads it; it is held at 0 as a placeholder"
                )

    def side(self, references: Any) -> Counter[str]:
        counts: Counter[str] = Counter()
        for reference in references:
            count, name = reference.getStoichiometry(), reference.getSpecies()
            if name not in self.symbols.species:
                raise InputError(f"{name!r} is not a species")
            if reference.isSetStoichiometryMath():
                count = getattr(
                    substitute(self.symbols.formula(reference.getStoichiometryMath().getMath()), {}),
                    "value",
                    math.nan,
                )
            if name not in self.held and not float(count).is_integer():
                raise InputError(
                    f"the stoichiometry of {name!r} is {count:g}; one that is not a fixed whole number is not supported"
                )
            counts[name] += 0 if name in self.held else int(count)
        return counts

    def change(self, counts: Counter[str], sign: int = 1) -> str:
        return change_text(tuple((name, sign * count) for name, count in counts.items() if name not in self.held))

    def reactions(self, reaction: Any) -> list[dict[str, Any]]:
        symbols, name, law = self.symbols, reaction.getId(), self.laws[reaction.getId()]
        reactants, net = self.side(reaction.getListOfReactants()), self.side(reaction.getListOfProducts())
        products = list(net)
        net.subtract(reactants)
        own = symbols.own_parameters(reaction)

        def meaning(symbol: str) -> Expression:
            return own.get(symbol) or symbols.meaning(symbol)

        def directed(label: str, rate: Expression, sign: int) -> dict[str, Any]:
            return {
                "name": label,
                "rate": self.written(times(symbols.size, rate)),
                "now": self.change(net, sign),
            }

        if bioscrape.law_differs(reaction, law, meaning):
            self.notes.append(
                f"{name!r}: its kinetic law, {text(law)}, is used; but it differs from the propensity in its "
                "annotation, which bioscrape itself would use"
            )
        if delayed := bioscrape.delay_of(reaction, meaning):
            delay = {key: value if isinstance(value, str) else self.written(value) for key, value in delayed[1].items()}
            return [directed(name, law, 1) | {"later": self.change(delayed[0]), "delay": delay}]
        # A product counts through whatever its rule reads; a placeholder does not count.
        products = [n for product in products for n in names(symbols.meaning(product)) if n in symbols.species]
        products = [product for product in products if product not in self.held or product in names(law)]
        if reaction.getReversible() and (halves := split_net_rate(law, reactants, products)):
            self.split.append(name)
            return [directed(name, halves[0], 1), directed(f"{name} (reverse)", halves[1], -1)]
        if reaction.getReversible() and may_be_net(law):
            self.notes.append(
                f"{name!r} is reversible, but its law, {text(law)}, has no clear backward part, so it runs forward "
                "only. If that is a net rate, the noise is too small: write it as two reactions"
            )
        return [directed(name, law, 1)]

    def event(self, event: Any, number: int) -> dict[str, Any]:
        symbols, name, assignments = self.symbols, event.getId() or f"event {number}", {}
        with reading(f"the event {name!r}"):
            for item in event.getListOfEventAssignments():
                target, value = item.getVariable(), symbols.formula(item.getMath())
                if target in symbols.species:
                    value = times(value, symbols.counts_per_unit(target))
                    value = _rounded(value) if self.is_scaled else value
                assignments[target] = self.written(value)
            when = self.written(as_condition(symbols.formula(event.getTrigger().getMath())))
        return {
            "name": name,
            "when": when,
            "set": assignments,
            "at_start": not event.getTrigger().getInitialValue(),
        }


def _rounded(count: Expression) -> Expression:
    return call("floor", call("+", count, Number(0.5)))
