"""What a model's declared units say. SBML converts none of them, so they only label and advise."""

import math
from typing import Any, NamedTuple

import libsbml

from hpcdelay.model.sbml.components import Components, references_of

AVOGADRO = 6.02214076e23

_TIME_UNITS = {1.0: "s", 60.0: "min", 3600.0: "h", 86400.0: "days"}
_MOLECULES = {"mole": AVOGADRO, "avogadro": AVOGADRO, "item": 1.0}
_LEVEL_2_DEFAULTS = {"substance": "mole", "time": "second", "volume": "litre"}


class Unit(NamedTuple):
    kind: str
    """As in `mole`; or `compound`, if it is no multiple of one base unit."""
    size: float = 1.0
    is_declared: bool = True
    """False for a default of Level 2."""

    @property
    def molecules(self) -> float | None:
        """How many there are in one of it."""
        return _MOLECULES[self.kind] * self.size if self.kind in _MOLECULES and self.size > 0 else None


def _unit(model: Any, name: str, default: str) -> Unit | None:
    if not (name := name or (default if model.getLevel() == 2 else "")):
        return None
    if not (definition := model.getUnitDefinition(name)):
        is_default = model.getLevel() == 2 and name in _LEVEL_2_DEFAULTS
        return Unit(_LEVEL_2_DEFAULTS[name], is_declared=False) if is_default else Unit(name)
    units = list(definition.getListOfUnits())
    if len(units) != 1 or units[0].getExponentAsDouble() != 1 or abs(units[0].getScale()) > 300:
        return Unit("compound")
    return Unit(libsbml.UnitKind_toString(units[0].getKind()), units[0].getMultiplier() * 10.0 ** units[0].getScale())


def substance_unit(parts: Components, species: str) -> Unit | None:
    name = parts.species[species].getSubstanceUnits() or parts.model.getSubstanceUnits()
    return _unit(parts.model, name, "substance")


def time_label(parts: Components) -> str:
    unit = _unit(parts.model, parts.model.getTimeUnits(), "time")
    is_known = unit and unit.kind == "second" and unit.is_declared and not parts.is_in_counts
    return _TIME_UNITS.get(unit.size, "") if unit and is_known else ""


def check_own_units(parts: Components) -> None:
    """Early versions of Level 2 let a law, an event or a species have units of its own, which imply a conversion."""
    model = parts.model

    def check(attribute: str, place: Any, own: str, usual: str, default: str) -> None:
        first, second = _unit(model, own, default), _unit(model, usual, default)
        if own and first and second and not (first.kind == second.kind and math.isclose(first.size, second.size)):
            parts.findings.unsupported(f"a unit in {attribute!r} that implies a conversion", repr(place.getId()))

    for reaction in parts.reactions.values():
        if law := reaction.getKineticLaw():
            check("timeUnits", reaction, law.getTimeUnits(), "", "time")
            for name in {item.getSpecies() for item in references_of(reaction)} & parts.species.keys():
                usual = parts.species[name].getSubstanceUnits()
                check("substanceUnits", reaction, law.getSubstanceUnits(), usual, "substance")
    for event, _ in parts.events.values():
        check("timeUnits", event, event.getTimeUnits(), "", "time")
    for species in parts.species.values():
        if compartment := parts.compartments.get(species.getCompartment()):
            default = {1: "length", 2: "area"}.get(compartment.getSpatialDimensions(), "volume")
            check("spatialSizeUnits", species, species.getSpatialSizeUnits(), compartment.getUnits(), default)
