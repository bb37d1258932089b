"""Reads the `[[events]]` of a model file."""

from collections.abc import Iterator, Mapping, Sequence

from hpcdelay.common.errors import unknown
from hpcdelay.model.definition import Event, Reaction, Wait, terms_of
from hpcdelay.model.delays import read_delay
from hpcdelay.model.expression import Expression, names
from hpcdelay.model.fields import Field
from hpcdelay.model.parser import normalise
from hpcdelay.model.scope import Scope

ORDERS = ("together", "in turn")

_TRIGGERED_ONLY = ("at_start", "persistent")
_KEYS = ("name", "when", "every", "set", "divide", "delay", "priority", "values_at", *_TRIGGERED_ONLY)


def targets_of(event: Field) -> list[str]:
    """The names in `set` and `divide`."""
    table = event.table(_KEYS)
    assigned = list(table["set"].named()) if "set" in table else []
    return assigned + [normalise(item.text()) for item in (table["divide"].each() if "divide" in table else [])]


def read_event(field: Field, default_name: str, scope: Scope, reactions: Sequence[Reaction], in_turn: bool) -> Event:
    table = field.table(_KEYS)
    if ("when" in table) == ("every" in table):
        field.fail("give either 'when' or 'every'")
    if not table.keys() & {"set", "divide"}:
        field.fail("give 'set', 'divide' or both")
    for key in _TRIGGERED_ONLY:
        if key in table and "every" in table:
            table[key].fail("it needs 'when'; an event with 'every' first fires after one interval")
    if "priority" in table and not in_turn:
        table["priority"].fail('it needs simultaneous_events = "in turn" at the top of the file')
    assignments = table["set"].named() if "set" in table else {}
    for target, value in assignments.items():
        if target not in scope.species and target not in scope.parameters:
            value.fail(unknown("species or parameter", target, [*scope.species, *scope.parameters]))
    species, stages = _divided(table["divide"], scope, reactions) if "divide" in table else ((), ())
    for name in sorted(assignments.keys() & species):
        assignments[name].fail(f"the event divides {name!r} too; do one or the other")
    moment = table["values_at"].choice("moment", ("trigger", "execution")) if "values_at" in table else "trigger"
    return Event(
        name=normalise(table["name"].text()) if "name" in table else default_name,
        trigger=scope.condition(table["when"]) if "when" in table else None,
        assignments=tuple((target, scope.random(value)) for target, value in assignments.items()),
        at_start=table["at_start"].flag() if "at_start" in table else True,
        every=_wait(table["every"], scope) if "every" in table else None,
        delay=_wait(table["delay"], scope) if "delay" in table else None,
        priority=scope.random(table["priority"]) if "priority" in table else None,
        persistent=table["persistent"].flag() if "persistent" in table else True,
        values_at_trigger=moment == "trigger",
        divided_species=species,
        divided_stages=stages,
    )


def _wait(field: Field, scope: Scope) -> Wait:
    return read_delay(field, scope.constant) if isinstance(field.value, Mapping) else scope.random(field)


def _divided(field: Field, scope: Scope, reactions: Sequence[Reaction]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The species, and the stages. A reaction's name stands for all its stages."""
    stages_of = {name: [name] for name in scope.stages}
    stages_of |= {r.name: [stage.name for stage in r.stages] for r in reactions if r.name in scope.stages}
    species: list[str] = []
    stages: list[str] = []
    if not field.each():
        field.fail("name at least one species or delayed reaction")
    for item in field.each():
        name = item.choice("species or delayed reaction", [*scope.species, *stages_of])
        if name in scope.species and name in stages_of:
            item.fail("a species and a reaction both have this name; rename the reaction")
        if name in species or name in stages:
            item.fail("it is divided already")
        species += [name] * (name in scope.species)
        stages += stages_of.get(name, [])
    return tuple(species), tuple(dict.fromkeys(stages))


def event_warnings(
    events: Sequence[Event], parameters: Mapping[str, Expression], reactions: Sequence[Reaction], is_imported: bool
) -> Iterator[str]:
    """`parameters` each come after those that they read. A model imported from SBML or Antimony has no tables."""
    assigned = {name for event in events for name, _ in event.assignments}
    sources = {name: name for name in assigned}
    for name, formula in parameters.items():
        if name not in assigned and (read := sorted(names(formula) & sources.keys())):
            sources[name] = sources[read[0]]
            advice = f"give {name!r} an assignment rule" if is_imported else f"move {name!r} to [definitions]"
            yield (
                f"the parameter {name!r} keeps its first value when an event sets {sources[name]!r}; "
                f"to make it follow, {advice}"
            )
    for event in events:
        for reaction in (reaction for reaction in reactions if reaction.stages):
            made = {name for name, count in terms_of(reaction.now, reaction.now_sized) if count > 0}
            removed = {name for s in reaction.stages for name, count in terms_of(s.change, s.sized) if count < 0}
            for name in sorted(made & removed):
                if (name in event.divided_species) != (reaction.name in event.divided_stages):
                    yield (
                        f"{reaction.name!r} makes {name} and removes it later, but {event.name!r} divides only one "
                        "of the two; divide both, so that each molecule stays with its removal"
                    )
