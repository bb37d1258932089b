"""From the tables of a model file to a checked definition. Every reader ends here."""

import math
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.model.definition import Change, Definition, Reaction, SizedChange, Stage, terms_of
from hpcdelay.model.delays import read_delay
from hpcdelay.model.event_tables import ORDERS, event_warnings, read_event, targets_of
from hpcdelay.model.expression import Expression, Name, Number, call, names
from hpcdelay.model.fields import Field
from hpcdelay.model.parser import normalise, parse_change
from hpcdelay.model.scope import Scope, dependency_order

MAX_SPECIES = 10_000
MAX_REACTIONS = 10_000
MAX_EVENTS = 100
MAX_PARAMETERS = 50_000
MAX_ORDER = 10

_TABLES = ("parameters", "species", "definitions")
_LISTS = ("reactions", "events")
_KEYS = ("description", "time_unit", "observables", "outputs", "simultaneous_events", *_TABLES, *_LISTS, "regions")
_DELAYED_ONLY = ("delay", "then", "pending", "history")
_REACTION_KEYS = ("name", "rate", "mass_action", "now", "later", "cancels", "draws", *_DELAYED_ONLY)


def read_document(document: Mapping[str, Any], name: str, origin: str, is_imported: bool = False) -> Definition:
    root = Field(document, origin)
    top = root.table(_KEYS)
    parameters, species, definitions = (top[key].named() if key in top else {} for key in _TABLES)
    reactions, events = (top[key].each() if key in top else [] for key in _LISTS)
    if not (species or events or "outputs" in top):
        root.fail("it has nothing to simulate: give [species] and [[reactions]], or [[events]]")
    for kind, size, most in [
        ("species", len(species), MAX_SPECIES),
        ("reactions", len(reactions), MAX_REACTIONS),
        ("events", len(events), MAX_EVENTS),
        ("parameters and definitions", len(parameters) + len(definitions), MAX_PARAMETERS),
    ]:
        if size > most:
            root.fail(f"it has {size:,} {kind}; the limit is {most:,}")
    for first, second in [(parameters, species), (parameters, definitions), (species, definitions)]:
        for shared in sorted(first.keys() & second.keys()):
            second[shared].fail(f"the name is already taken by {first[shared].key}")
    for key in {"description", "time_unit"} & top.keys():
        top[key].text()

    in_turn = "simultaneous_events" in top and top["simultaneous_events"].choice("order", ORDERS) == "in turn"
    assigned = {target for event in events for target in targets_of(event)}
    scope = Scope(parameters, species, _stage_names(reactions), assigned)
    for key in dependency_order(definitions):
        scope.definitions[key] = scope.definition(definitions[key])
    for key, field in parameters.items():
        for defined in sorted(names(field.expression()) & definitions.keys()):
            field.fail(f"a parameter may only read parameters, so make {defined!r} one, or {key!r} not")

    read = tuple(_read_reaction(field, f"reaction {i}", scope) for i, field in enumerate(reactions, 1))
    observables = read_observables(top["observables"], scope) if "observables" in top else None
    lists = [key for key in _LISTS if key in top]
    formulas = {key: scope.initial(parameters[key]) for key in dependency_order(parameters)}
    read_events = tuple(read_event(field, f"event {i}", scope, read, in_turn) for i, field in enumerate(events, 1))
    warnings = [warning for reaction in read for warning in _warnings(reaction)]
    warnings += event_warnings(read_events, formulas, read, is_imported)
    return Definition(
        name=name,
        origin=origin,
        parameters=formulas,
        species={key: scope.initial_count(field) for key, field in species.items()},
        reactions=read,
        events=read_events,
        regions=read_regions(top["regions"], scope) if "regions" in top else {},
        observables=observables or {key: Name(key) for key in list(species)[:2]},
        outputs={normalise(item.text()): scope.output(item) for item in top["outputs"].each()}
        if "outputs" in top
        else {},
        definitions=scope.definitions,
        warnings=tuple(f"{origin}: {warning}" for warning in warnings),
        in_turn=in_turn,
        document=plain(document) | {key: plain([f.value for f in top[key].each()]) for key in lists},
    )


def scope_of(definition: Definition) -> Scope:
    """For formulas that come from outside the model's file, such as a job's regions."""
    stages = [stage.name for reaction in definition.reactions for stage in reaction.stages]
    assigned = {name for event in definition.events for name, _ in event.assignments}
    assigned |= {name for event in definition.events for name in event.divided_species}
    scope = Scope(definition.parameters, definition.species, stages, assigned)
    scope.definitions = definition.definitions
    return scope


def read_regions(field: Field, scope: Scope) -> dict[str, Expression]:
    regions = field.table(("H", "L"), required="HL")
    return {key: scope.condition(regions[key]) for key in "HL"}


def read_observables(field: Field, scope: Scope) -> dict[str, Expression]:
    if len(field.each()) not in (1, 2):
        field.fail("name one or two species or formulas")
    return {normalise(item.text()): scope.observable(item) for item in field.each()}


def change_text(change: Change, sized: SizedChange = ()) -> str:
    def side(sign: int) -> str:
        terms = [(name, count * sign) for name, count in change if count * sign > 0]
        named = [f"{size} {name}" for name, multiple, size in sized for _ in range(multiple * sign)]
        return " + ".join([*(name if count == 1 else f"{count} {name}" for name, count in terms), *named])

    return f"{side(-1)} -> {side(1)}".strip()


def plain(value: Any) -> Any:
    """A copy made only of what TOML can hold."""
    if isinstance(value, Mapping):
        return {normalise(str(key)): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range | np.ndarray):
        return [plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def _stage_names(reactions: list[Field]) -> list[str]:
    taken: dict[str, bool] = {}
    for reaction in reactions:
        table = reaction.table(_REACTION_KEYS)
        further = table["then"].each() if "then" in table else []
        for part in [table, *(stage.table() for stage in further)]:
            if "name" in part:
                name = _name(part, "")
                if name in taken or not name:
                    part["name"].fail("each reaction needs a name of its own, or none")
                taken[name] = "later" in part
    return [name for name, delayed in taken.items() if delayed]


def _name(table: dict[str, Field], default: str) -> str:
    return normalise(table["name"].text()) if "name" in table else default


def _sides(field: Field, scope: Scope) -> tuple[dict[str, int], dict[str, int]]:
    written = field.text()
    try:
        reactants, products = parse_change(written)
    except InputError as error:
        field.fail(str(error))
    for term in [*reactants, *products]:
        if (name := term.split()[-1]) not in scope.species:
            field.fail(unknown("species", name, scope.species))
    return reactants, products


def _change(field: Field, scope: Scope, draws: Collection[str]) -> tuple[Change, SizedChange]:
    reactants, products = _sides(field, scope)
    net = Counter(products)
    net.subtract(reactants)
    fixed, sized = [], []
    for term, count in sorted(net.items()):
        size, _, name = term.rpartition(" ")
        if size in scope.species:
            field.fail(f"is a + missing in {term!r}? To use the count of {size} as a coefficient, name it in 'draws'")
        if size and size not in draws and size not in scope.parameters:
            field.fail(unknown("draw or parameter", size, [*draws, *scope.parameters]))
        if count and size:
            sized.append((name, count, size))
        elif count:
            fixed.append((name, count))
    return tuple(fixed), tuple(sized)


def _read_draws(field: Field, scope: Scope) -> dict[str, Expression]:
    fields, draws = field.named(), dict[str, Expression]()
    for name in dependency_order(fields):
        if name in scope.species or name in scope.parameters or name in scope.definitions:
            fields[name].fail("the name is already taken")
        draws[name] = scope.random(fields[name], draws)
    return draws


def _read_stage(table: dict[str, Field], default_name: str, scope: Scope, draws: Collection[str]) -> Stage:
    delay = read_delay(table["delay"], scope.constant)
    return Stage(_name(table, default_name), delay, *_change(table["later"], scope, draws))


def _read_reaction(field: Field, default_name: str, scope: Scope) -> Reaction:
    table = field.table()
    name = _name(table, default_name)
    if ("rate" in table) == ("mass_action" in table):
        field.fail("give either 'rate' or 'mass_action'")
    if not table.keys() & {"now", "later", "cancels"}:
        field.fail("give 'now', 'later' or both")
    draws = _read_draws(table["draws"], scope) if "draws" in table else {}
    now, now_sized = _change(table["now"], scope, draws) if "now" in table else ((), ())
    stages = []
    if "later" in table:
        stages.append(_read_stage(field.table(required=["delay"]), name, scope, draws))
        for i, stage in enumerate(table["then"].each() if "then" in table else [], 2):
            keys = stage.table(("name", "delay", "later"), required=["delay", "later"])
            stages.append(_read_stage(keys, f"{name}, stage {i}", scope, draws))
    for key in _DELAYED_ONLY:
        if key in table and not stages:
            table[key].fail("it needs 'later', the change applied when the delay ends")
    if "pending" in table and not table["pending"].is_list():
        table["pending"].fail("list the times at which they are due, as in [0.5, 1.2]")
    return Reaction(
        name=name,
        rate=scope.dynamic(table["rate"]) if "rate" in table else _mass_action(table, scope),
        now=now,
        stages=tuple(stages),
        cancels=table["cancels"].choice("delayed reaction", scope.stages) if "cancels" in table else None,
        pending=tuple(map(scope.constant, table["pending"].each())) if "pending" in table else (),
        history=scope.constant(table["history"]) if "history" in table else None,
        draws=tuple(draws.items()),
        now_sized=now_sized,
    )


def _mass_action(table: dict[str, Field], scope: Scope) -> Expression:
    """The constant times the number of ways to choose the reactants: k A (A - 1) / 2 for 2 A."""
    change = table.get("now") or table.get("later")
    reactants = _sides(change, scope)[0] if change else {}
    if any(" " in term for term in reactants):
        table["mass_action"].fail("a reactant's coefficient is a name; write a 'rate' instead")
    if sum(reactants.values()) > MAX_ORDER:
        table["mass_action"].fail(f"the limit is {MAX_ORDER} reactant molecules; write a 'rate' instead")
    constant = scope.dynamic(table["mass_action"])
    orderings = math.prod(map(math.factorial, reactants.values()))
    factors = [constant if orderings == 1 else call("/", constant, Number(float(orderings)))]
    for name, count in sorted(reactants.items()):
        factors += [Name(name), *(call("-", Name(name), Number(float(i))) for i in range(1, count))]
    return call("*", *factors)


def _warnings(reaction: Reaction) -> list[str]:
    changes = [terms_of(reaction.now, reaction.now_sized), *(terms_of(s.change, s.sized) for s in reaction.stages[:1])]
    first_change = changes[0] or changes[-1]
    read = names(reaction.rate).union(*(names(formula) for _, formula in reaction.draws))
    return [
        f"{reaction.name!r} consumes {name}, but its rate ignores {name}; "
        "it is dropped whenever it would take the count below zero"
        for name, count in first_change
        if count < 0 and name not in read and not reaction.cancels
    ]
