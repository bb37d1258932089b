"""From text to a libSBML model that is flat, and sound in all that bears on its mathematics."""

import re
from pathlib import Path
from typing import Any

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.model.sbml.composition import flatten, gather_definitions, submodels_of
from hpcdelay.model.sbml.findings import Findings
from hpcdelay.model.sbml.markup import MAX_NESTING, Element, parse, write
from hpcdelay.model.sbml.screening import screen

_NAMESPACE = "http://www.sbml.org/sbml/level"
_HARMLESS_ERRORS = {
    *range(10307, 10314),  # the spelling of ids, metaids and units; the names that formulas use are checked later
    *range(10400, 10500),  # annotations
    *range(10700, 10900),  # SBO terms and notes
    *range(20400, 20500),  # definitions of units
    libsbml.IncorrectOrderInModel,
    libsbml.IncorrectOrderInReaction,
    libsbml.IncorrectOrderInKineticLaw,
    libsbml.IncorrectOrderInEvent,
    libsbml.EmptyListInReaction,
    libsbml.EmptyListInKineticLaw,
    libsbml.MissingEventAssignment,
}


def sbml_from_antimony(written: str, path: Path) -> str:
    import antimony

    if "\0" in written:  # Antimony would take it for the end of the text
        raise InputError("it holds a NUL character, so it is damaged or is not text")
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
        raise InputError(f"not valid Antimony: {_last_part(antimony.getLastError())}")
    return str(antimony.getSBMLString(antimony.getMainModuleName()))


def read_sbml(written: str, path: Path, findings: Findings) -> Any:
    """Returns the document, which must be kept for as long as its model is used."""
    root = parse(written)
    if root.name != "sbml":
        raise InputError(f"it is XML, but not SBML: it begins with <{root.name.rpartition('}')[2]}>")
    screen(root, findings)
    if not root.find("model"):
        findings.obstacle("it is empty: it holds no SBML model")
        findings.refuse_if_obstructed()
    gather_definitions(root, path, findings)
    _refuse_fast_reactions(root, findings)
    _declare_namespaces(root)
    document = libsbml.readSBMLFromString(write(root))
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    if errors := [e for e in errors if (e.isError() or e.isFatal()) and e.getErrorId() not in _HARMLESS_ERRORS]:
        # After an obstacle of ours, libSBML's complaints are mostly its echoes.
        for error in [] if findings.has_obstacles else errors:
            place = f"line {error.getLine()}: {_last_part(error.getMessage())}"
            findings.obstacle(f"not valid SBML: {error.getShortMessage()}", place)
        findings.refuse_if_obstructed()
    if submodels_of(root.find("model")[0]):
        flatten(document, root)
    return document


def _last_part(message: str) -> str:
    """libSBML quotes a rule of the specification at length, and then says how the file breaks it."""
    line = " ".join(message.split())
    return (re.split(r"Reference: [^<]*?Section[ \d.]*", line)[-1] or line)[:400]


def _refuse_fast_reactions(root: Element, findings: Findings) -> None:
    """Here, since the attribute does not exist in the version that libSBML is given."""
    for element in root.walk():
        if element.attributes.pop("fast", None):
            findings.unsupported("a fast reaction", repr(element.attributes.get("id")))


def _declare_namespaces(root: Element) -> None:
    version = root.attributes.get("version", "").strip()
    if root.attributes["level"].strip() == "2":
        root.attributes["xmlns"] = f"{_NAMESPACE}2" + (f"/version{version}" if version != "1" else "")
        return
    if version not in ("1", "2"):
        raise InputError(f"SBML Level 3 Version {version or '?'} is not supported")
    root.attributes |= {"version": "2", "xmlns": f"{_NAMESPACE}3/version2/core"}
    for package in ("comp", "distrib"):
        root.attributes |= {
            f"xmlns:{package}": f"{_NAMESPACE}3/version1/{package}/version1",
            f"{package}:required": "true",
        }
