"""The system size: whether a model needs one, which one to offer, and what rounding to counts loses."""

import math
from collections.abc import Mapping

from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Number, names, substitute
from hpcdelay.model.fields import MAX_COUNT
from hpcdelay.model.sbml.components import Components
from hpcdelay.model.sbml.units import Unit, substance_unit

_TYPICAL_COUNT = 100
_SMALLEST_VOLUME_IN_COUNTS = 1e-3


def is_fractional(value: float) -> bool:
    return math.isfinite(value) and not math.isclose(value, round(value), rel_tol=1e-12)


def may_be_fractional(formula: Expression, defaults: Mapping[str, Expression]) -> bool:
    """Tries it on a few odd counts, at a time that is not whole."""

    def tried(node: Expression, count: Number) -> Expression:
        if not isinstance(node, Call):
            return node
        if node.function in ("uniform", "normal", "gamma"):
            return Number(math.e)
        if node.function in ("poisson", "binomial", "delay"):
            return count
        return Call(node.function, tuple(tried(part, count) for part in node.arguments))

    for count in (Number(1.0), Number(7.0), Number(101.0)):
        state = {name: defaults.get(name, count) for name in names(formula)} | {CLOCK: Number(math.pi)}
        value = substitute(tried(formula, count), state)
        if isinstance(value, Number) and is_fractional(value.value):
            return True
    return False


def note_rounding(parts: Components, counts: Mapping[str, float]) -> None:
    for name, count in counts.items():
        if 0 < count < 0.5:
            parts.findings.note("at this system size it is less than half a molecule, so it starts at 0", name)
        elif is_fractional(count) and abs(round(count) - count) > 0.01 * count:
            parts.findings.note("rounding to a whole count changes the start by more than 1%", name)


def check_amounts_are_counts(parts: Components, amounts: Mapping[str, float], volumes: Mapping[str, float]) -> None:
    """For a model that was given no system size. `amounts` are the initial ones."""
    units = {name: None if parts.is_in_counts else substance_unit(parts, name) for name in amounts}
    in_moles = {name: unit for name, unit in units.items() if unit and unit.kind in ("mole", "avogadro")}
    sizes = {unit.molecules if unit else None for unit in units.values()}
    true_size = sizes.pop() if len(sizes) == 1 else None

    def is_concentration(name: str, unit: Unit | None) -> bool:
        if parts.is_in_counts or not parts.species[name].isSetInitialConcentration() or (unit and unit.kind == "item"):
            return False
        return volumes[name] < _SMALLEST_VOLUME_IN_COUNTS or (name in in_moles and in_moles[name].is_declared)

    fractional = {name: amount for name, amount in amounts.items() if is_fractional(amount)}
    causes = [f"{name!r} starts at an amount of {n:g}, which is not a whole count" for name, n in fractional.items()]
    causes += [f"{name!r} is a concentration" for name, unit in units.items() if is_concentration(name, unit)]
    if causes:
        positive = [value for value in amounts.values() if 0 < value < math.inf]
        offer = _offer(true_size, positive, min((volume for volume in volumes.values() if volume > 0), default=1.0))
        advice = "Give the molecules in one unit of amount with --system-size, or system_size in a job's sweep"
        parts.findings.obstacle("the model needs a system size", f"the species {causes[0]}", f"{advice}; {offer}")
    elif in_moles:
        is_declared = any(unit.is_declared for unit in in_moles.values())
        stated = "declared in moles" if is_declared else "in moles, Level 2's default unit"
        advice = f"its units give a system size of {true_size:.6g}" if true_size else "a system size would scale them"
        parts.findings.note(f"its amounts are {stated}, but are read as counts; {advice}")


def _offer(true_size: float | None, amounts: list[float], volume: float) -> str:
    """`amounts` are those above 0."""
    least, most = min(amounts, default=0.0), max(amounts, default=0.0)
    if true_size and most * true_size < MAX_COUNT and not 0 < least * true_size < 0.5:
        return f"its units give {true_size:.6g}" + (f", and so counts up to {most * true_size:.4g}" if most else "")
    offer = ""
    if true_size:
        fault = "is more molecules than can be counted" if most * true_size >= MAX_COUNT else "rounds a species to 0"
        offer = f"its units give {true_size:.6g}, but that {fault}; "
    exponent = round(math.log10(_TYPICAL_COUNT) - math.log10(most or volume))
    if least:
        exponent = max(exponent, math.ceil(-math.log10(least) - 1e-9))
    if exponent > 300 or most * 10.0**exponent >= MAX_COUNT:
        return f"{offer}no size can keep every species, since the amounts run from {least:g} to {most:g}"
    size = 10.0**exponent
    counts = f"from {least * size:.4g} to {most * size:.4g}" if most else f"near {_TYPICAL_COUNT}"
    return f"{offer}{size:g} would give counts {counts}"
