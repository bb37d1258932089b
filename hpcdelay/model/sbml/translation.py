"""Assembles a model file's tables from an SBML model, with notes on whatever had to be decided."""

import math
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from hpcdelay.common.errors import InputError
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Name, Number, has_draw, names, substitute, text, walk
from hpcdelay.model.sbml import sizes, units
from hpcdelay.model.sbml.components import Components
from hpcdelay.model.sbml.events import Event, read_event, with_random_start
from hpcdelay.model.sbml.findings import Findings, listed
from hpcdelay.model.sbml.functions import ONE, UNDEFINED, ZERO, rounded, times
from hpcdelay.model.sbml.placeholders import find_placeholders
from hpcdelay.model.sbml.reactions import ReactionWriter
from hpcdelay.model.sbml.reading import read_sbml, sbml_from_antimony
from hpcdelay.model.sbml.simultaneity import must_run_in_turn
from hpcdelay.model.sbml.symbols import ELAPSED, Symbols

Formulas = dict[str, Expression]


def import_model(written: str, path: Path, system_size: float | None) -> tuple[dict[str, Any], list[str]]:
    findings = Findings()
    try:
        is_xml = written.lstrip().startswith("<")
        document = read_sbml(written if is_xml else sbml_from_antimony(written, path), path, findings)
        return _Translation(document.getModel(), system_size, findings).tables(), findings.notes
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except RecursionError:
        raise InputError(f"{path}: its formulas are nested too deeply") from None


def _read_by(formulas: Iterable[Expression | None]) -> set[str]:
    return set().union(*map(names, filter(None, formulas)))


class _Translation:
    def __init__(self, model: Any, system_size: float | None, findings: Findings) -> None:
        self.findings, self.system_size = findings, system_size
        self.parts = parts = Components(model, findings)
        self.symbols = symbols = Symbols(parts, system_size or 1.0, findings)
        self.check_kind_of_model()
        self.laws: Formulas = {}
        self.counts: Formulas = {}
        """The initial ones, not yet rounded."""
        self.parameters: Formulas = {}
        self.definitions: Formulas = {}
        self.events: list[Event] = []
        for name, reaction in parts.reactions.items():
            with findings.reading(f"the reaction {name!r}"):
                self.laws[name] = symbols.law(reaction)
        for name in [*parts.species, *parts.parameters, *parts.compartments, *parts.stoichiometries]:
            with findings.reading(f"the {'rule for' if name in parts.rules else 'value of'} {name!r}"):
                self.read_variable(name)
        for name in parts.events:
            with findings.reading(f"the event {name!r}"):
                self.events.append(read_event(name, symbols))
        self.parameters |= symbols.added
        self.defaults = self.first_values(ignored=[name for name in self.parameters if symbols.varies(Name(name))])
        """The values of the parameters that never change."""
        self.used: set[str] = set()

    def check_kind_of_model(self) -> None:
        parts, findings = self.parts, self.findings
        equations = [name for name in parts.rate_rules if name not in self.symbols.ramps]
        if equations and not parts.reactions:
            cause = "it is a system of differential equations (rate rules), with no reactions to simulate"
            findings.obstacle(cause, listed(equations), "Write each term that makes or removes a species as a reaction")
        else:
            for name in equations:
                findings.unsupported("a rate rule whose slope changes", f"for {name!r}")
        if parts.reactions and not any(reaction.isSetKineticLaw() for reaction in parts.reactions.values()):
            findings.obstacle("it is a map of reactions or a flux balance model: it has no kinetic laws")
            findings.refuse_if_obstructed()
        if not (parts.species or parts.parameters or parts.compartments or parts.reactions or findings.has_obstacles):
            findings.obstacle("it is empty: its model has no species, parameters or reactions")
        if parts.model.getNumConstraints():
            findings.note("its constraints are not checked")
        units.check_own_units(parts)

    def read_variable(self, name: str) -> None:
        parts, symbols = self.parts, self.symbols
        if name in parts.species:
            if name in parts.rules or name in symbols.ramps:
                self.definitions[name] = times(symbols.meaning(name), symbols.counts_per_unit(name))
            elif name not in parts.rate_rules:
                self.counts[name] = substitute(symbols.initial_count(name), {})
        elif name in parts.parameters and symbols.meaning(name) == Name(name):
            self.parameters[name] = symbols.first_value(name)
        elif parts.has_value(name) and symbols.meaning(name) != Name(name):
            self.definitions[name] = symbols.meaning(name)

    def first_values(self, ignored: Iterable[str] = ()) -> Formulas:
        """Those of the parameters that come out as numbers."""
        known: Formulas = {}
        wanted = self.parameters.keys() - set(ignored)
        while newly := {
            name: value
            for name in wanted - known.keys()
            if isinstance(value := substitute(self.parameters[name], known), Number)
        }:
            known |= newly
        return known

    def tables(self) -> dict[str, Any]:
        parts, findings = self.parts, self.findings
        placeholders = self.placeholders()
        reactions, writer = [], ReactionWriter(self.symbols, self.defaults, placeholders)
        for name, law in self.laws.items():
            with findings.reading(f"the reaction {name!r}"):
                reactions += writer.tables(parts.reactions[name], law)
        self.parameters |= self.symbols.added
        uncounted = self.free_from_counting()
        self.make_counts_whole()
        findings.refuse_if_obstructed()
        in_turn = len(self.events) > 1 and not parts.reactions
        in_turn |= must_run_in_turn(self.events, self.defaults)
        in_turn |= self.draw_first_values()

        changing = [name for name in self.counts if not parts.is_held(name) and name not in placeholders]
        tables = {
            "description": parts.model.getName() or parts.model.getId(),
            "time_unit": units.time_label(parts),
            "observables": changing[:2],
            "outputs": self.outputs(uncounted),
            "simultaneous_events": "in turn" * in_turn,
            "parameters": self.written(self.parameters),
            "species": self.written(self.counts),
            "definitions": self.written(self.definitions),
            "reactions": self.written(reactions),
            "events": self.written([event.table(in_turn) for event in self.events]),
        }
        for name in self.parameters.keys() - self.used - parts.assigned - set(tables["outputs"]):
            if self.parameters[name] == UNDEFINED:
                del tables["parameters"][name]
        return {key: table for key, table in tables.items() if table}

    def placeholders(self) -> list[str]:
        counts = {name: count.value for name, count in self.counts.items() if isinstance(count, Number)}
        formulas = [f for e in self.events for f in (e.trigger, e.delay, e.priority, *e.assignments.values())]
        read = _read_by([*formulas, *self.definitions.values()])
        found = find_placeholders(self.parts, counts, self.system_size or 1.0, _read_by(self.laws.values()), read)
        for name in found:
            self.findings.note("it is consumed, but no rate reads it; it is held at its start, as a placeholder", name)
        return found

    def free_from_counting(self) -> list[str]:
        """A species that no reaction changes need not be whole. Where that matters, it becomes a parameter."""
        if self.system_size:
            return []
        fractional = self.set_to_fractions()
        freed = [
            n for n in self.counts if not self.parts.reactions or (n in fractional and n not in self.parts.reacting)
        ]
        for name in freed:
            self.parameters[name] = self.counts.pop(name)
        return freed

    def set_to_fractions(self) -> set[str]:
        """The species that an event or a draw may give a count that is not whole."""
        values = [item for event in self.events for item in event.assignments.items() if item[0] in self.counts]
        values += [(name, count) for name, count in self.counts.items() if has_draw(count)]
        defaults = self.defaults | {ELAPSED: Number(math.pi)}
        return {name for name, value in values if sizes.may_be_fractional(value, defaults)}

    def make_counts_whole(self) -> None:
        known = self.first_values()

        def value_of(formula: Expression, otherwise: float) -> float:
            return getattr(substitute(formula, known), "value", otherwise)

        values = {name: value_of(count, math.nan) for name, count in self.counts.items()}
        if self.system_size:
            sizes.note_rounding(self.parts, values)
            self.counts = {name: substitute(rounded(count), {}) for name, count in self.counts.items()}
            for i, event in enumerate(self.events):
                assignments = {n: rounded(v) if n in self.counts else v for n, v in event.assignments.items()}
                self.events[i] = replace(event, assignments=assignments)
            return
        volumes = dict.fromkeys(values, 1.0)
        for name in (name for name in values if self.parts.species[name].isSetInitialConcentration()):
            with self.findings.reading(f"the value of {name!r}"):
                volumes[name] = value_of(self.symbols.at_start(self.symbols.volume(name)), 1.0)
        sizes.check_amounts_are_counts(self.parts, values, volumes)
        for name in self.set_to_fractions():
            self.findings.note(
                "it may be set to a fraction, which stops the run; a system size, even 1, rounds it", name
            )

    def draw_first_values(self) -> bool:
        """A model file draws only initial counts that nothing else reads. Returns whether events now draw others."""
        starts = self.parameters | self.counts
        read = _read_by(starts.values())
        drawn = {
            name for name, start in starts.items() if has_draw(start) and (name in self.parameters or name in read)
        }
        while further := {name for name, start in starts.items() if names(start) & drawn} - drawn:
            drawn |= further
        if drawn:
            counter = self.symbols.label("first", "values", "drawn")
            self.events = with_random_start(self.events, {name: starts[name] for name in sorted(drawn)}, counter)
            self.parameters |= {name: ONE for name in self.parameters if name in drawn} | {counter: ZERO}
            self.counts |= {name: ZERO for name in self.counts if name in drawn}
            self.findings.note(f"{listed(sorted(drawn))}: an event at time 0 draws the first value, anew in each run")
        return bool(drawn)

    def outputs(self, uncounted: list[str]) -> list[str]:
        """The species that are not counts; or, for a model with no species, all that has a value."""
        wanted = [name for name in self.parts.species if name in self.definitions or name in uncounted]
        if not self.parts.species:
            wanted = [name for name in self.parts.parameters if self.parameters.get(name) != UNDEFINED]
            wanted = wanted or [name for name in self.parts.compartments if name in self.definitions | self.parameters]
        printable = []
        for name in wanted:
            nodes = walk(self.definitions.get(name, ZERO))
            if any(isinstance(node, Call) and node.function == "delay" for node in nodes):
                self.findings.note("it is not printed, since its rule reads the past", name)
            else:
                printable.append(name)
        return printable

    def written(self, value: Any) -> Any:
        """With text or a number in place of each formula."""
        if isinstance(value, dict):
            return {key: self.written(item) for key, item in value.items()}
        if isinstance(value, list):
            return list(map(self.written, value))
        if not isinstance(value, Expression):
            return value
        self.used |= names(value)
        if names(value).isdisjoint((CLOCK, ELAPSED)):
            return value.value if isinstance(value, Number) else text(value)
        free = [name for name in ("time", "t") if name not in self.parameters | self.counts | self.definitions]
        if not free:
            raise InputError("it reads the clock and has ids 'time' and 't' too; rename one of them")
        return text(value).replace(CLOCK, free[0]).replace(ELAPSED, free[0])
