"""From text to a libSBML model that is valid, and holds no construct that we would misread."""

import re
from pathlib import Path
from typing import Any
from xml.parsers import expat

import libsbml

from hpcdelay.common.errors import InputError

MAX_NESTING = 250

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(\w+)")
_HARMLESS_PACKAGES = ("layout", "render", "groups", "l3v2extendedmath")
# Errors in metaids, SBO terms, annotations and notes, which a simulation never reads.
_HARMLESS_ERRORS = (range(10307, 10310), range(10400, 10500), range(10700, 10900))
_HARMLESS_OMISSION = re.compile(r"required attribute '(fast|constant|reversible)' is missing")


def sbml_from_antimony(written: str, path: Path) -> str:
    import antimony

    depth = 0
    for bracket in re.findall(r"[()]", written):
        if (depth := max(0, depth + (1 if bracket == "(" else -1))) > MAX_NESTING:
            raise InputError(f"its brackets are nested deeper than the limit of {MAX_NESTING} levels")
    if max(len(re.findall(r"[-+*/^]", line)) for line in written.split("\n")) > 5000:
        raise InputError("a line has more than the limit of 5,000 operators")
    antimony.clearPreviousLoads()
    antimony.clearDirectories()
    antimony.addDirectory(str(path.parent))
    for pattern, plain in {"-->|→": "->", "∅": "", r"(?<=[\w) ])\*\*(?=[\w( ])": "^", "\u00a0": " "}.items():
        written = re.sub(pattern, plain, written)
    if antimony.loadAntimonyString(written + "\n") < 0:
        raise InputError(f"not valid Antimony: {antimony.getLastError()}")
    return str(antimony.getSBMLString(antimony.getMainModuleName()))


def read_sbml(written: str) -> Any:
    """Returns the document, which must be kept for as long as its model is used."""
    body = re.sub(r"\A\s*<\?xml[^>]*\?>", "", written)
    _check_xml(body)
    document = libsbml.readSBMLFromString('<?xml version="1.0" encoding="UTF-8"?>' + body)
    for error in (document.getError(i) for i in range(document.getNumErrors())):
        message = " ".join(error.getMessage().split())
        is_harmless = any(error.getErrorId() in span for span in _HARMLESS_ERRORS) or _HARMLESS_OMISSION.search(message)
        if (error.isError() or error.isFatal()) and error.getPackage() not in _HARMLESS_PACKAGES and not is_harmless:
            detail = re.split(r"Reference: [^<]*?Section[ \d.]*", message)[-1] or message
            raise InputError(f"not valid SBML: line {error.getLine()}: {error.getShortMessage()}: {detail[:300]}")
    if document.getLevel() < 2 or not document.getModel():
        raise InputError("it holds no model of SBML Level 2 or 3")
    _check_constructs(document.getModel())
    return document


def _check_xml(body: str) -> None:
    """libSBML recurses without limit, so it sees only what has passed here."""
    parser, depth = expat.ParserCreate(namespace_separator=" "), 0

    def enter(name: str, _: object) -> None:
        nonlocal depth
        if (package := _PACKAGE.match(name)) and package[1] not in ("core", *_HARMLESS_PACKAGES):
            raise InputError(f"the SBML package {package[1]!r} is not supported")
        if (depth := depth + 1) > MAX_NESTING:
            raise InputError(f"its elements are nested deeper than the limit of {MAX_NESTING} levels")

    def leave(*_: object) -> None:
        nonlocal depth
        depth -= 1

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entity declarations are not supported")

    parser.StartElementHandler, parser.EndElementHandler, parser.EntityDeclHandler = (
        enter,
        leave,
        refuse_entity,
    )
    try:
        parser.Parse(body, True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None


def _check_constructs(model: Any) -> None:
    def refuse(construct: str, where: str) -> None:
        raise InputError(f"{construct} is not supported ({where})")

    for rule in model.getListOfRules():
        if not rule.isAssignment():
            kind = "a rate rule" if rule.isRate() else "an algebraic rule"
            refuse(kind, f"for {rule.getVariable()!r}" if rule.isRate() else f"line {rule.getLine()}")
    for element in [model, *model.getListOfSpecies()]:
        if element.isSetConversionFactor():
            refuse("a conversion factor", f"on {element.getId()!r}")
    for reaction in model.getListOfReactions():
        if reaction.isSetFast() and reaction.getFast():
            refuse("a fast reaction", repr(reaction.getId()))
        if not (reaction.isSetKineticLaw() and reaction.getKineticLaw().isSetMath()):
            raise InputError(f"the reaction {reaction.getId()!r} has no kinetic law")
    for i, event in enumerate(model.getListOfEvents(), 1):
        name = f"event {event.getId() or i!r}"
        delay = event.getDelay().getMath() if event.isSetDelay() else None
        if delay and not (delay.isNumber() and delay.getValue() == 0):
            refuse("an event with a delay", name)
        if model.getNumEvents() > 1 and event.isSetPriority():
            refuse("an event priority", name)
        if not (event.isSetTrigger() and event.getTrigger().isSetMath()):
            refuse("an event with no trigger", name)
