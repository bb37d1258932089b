"""Holds a document to the schema, fills in what is plainly meant, and leaves out what has no mathematics."""

import re

from hpcdelay.common.errors import InputError
from hpcdelay.model.sbml import schema
from hpcdelay.model.sbml.findings import Findings
from hpcdelay.model.sbml.markup import MATHML, Element, package_of

_ANNOTATIONS_THAT_WE_READ = ("PropensityType", "DelayType", "BioscrapeRule", "distribution", "symbols", "class")
_MATHML_ELEMENTS = frozenset(schema.MATHML_ELEMENTS.split())
_WHOLE = r"[-+]?\d+"
_REAL = r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?"
_NUMBER_PARTS = {
    "real": [rf"{_REAL}|(?i:[-+]?inf|nan)"],
    "integer": [_REAL],
    "rational": [_WHOLE, _WHOLE],
    "e-notation": [_REAL, _WHOLE],
}
_ONE_CHILD = ("otherwise", "degree", "logbase", "bvar", "semantics")
_CONTAINERS = ("math", "apply", "lambda", "piecewise", "piece", *_ONE_CHILD)
_VALUES = ("ci", "csymbol", "sep", "true", "false", "notanumber", "pi", "infinity", "exponentiale")
_PARENTS = {"piece": "piecewise", "otherwise": "piecewise", "bvar": "lambda", "sep": "cn"}
_QUALIFIERS = {"degree": "root", "logbase": "log"}


def screen(root: Element, findings: Findings) -> None:
    """Amend the document in place. Level 3 becomes its Version 2, which allows all that Version 1 does."""
    level = root.attributes.get("level", "").strip()
    if level not in ("2", "3"):
        cause = f"SBML Level {level} is not supported" if level else "it does not state its SBML level"
        raise InputError(f"{cause}; save it as Level 2 or 3")
    if any(element.name == "qual:qualitativeSpecies" for element in root.walk()):
        raise InputError("it is a logical model (the SBML package 'qual'), with no reactions or rates to simulate")
    screening = _Screening(root, findings)
    screening.element(root)
    if unused := sorted(screening.required.keys() - screening.used - {*schema.PACKAGES_FOR_DISPLAY}):
        findings.note(f"it declares the SBML package {', '.join(unused)}, but does not use it")
    if screening.missing:
        findings.note(f"Level 2's defaults are taken for missing attributes: {', '.join(screening.missing)}")


class _Screening:
    def __init__(self, root: Element, findings: Findings) -> None:
        self.findings, self.is_level_3 = findings, root.attributes["level"].strip() == "3"
        self.kinds = schema.LEVEL_3 if self.is_level_3 else schema.LEVEL_2
        declared = [key for key in root.attributes if key.endswith(":required")]
        self.required = {package_of(key): root.attributes.pop(key).strip() not in ("false", "0") for key in declared}
        self.used: set[str] = set()
        self.missing: dict[str, None] = {}

    def element(self, element: Element) -> None:
        kinds = [self.kinds[element.name], schema.ANYWHERE]
        if package_of(element.name) == "comp":
            kinds.append(schema.IN_ANY_COMP_ELEMENT)
            self.used.add("comp")
        passed_over = {name for kind in kinds for name in kind.without_mathematics.split()}
        self.attributes(element, kinds, passed_over)
        if element.name == "functionDefinition":
            _annotate_drafted_draw(element)
        if element.name == "kineticLaw" and self.is_level_3:
            _rename_local_parameters(element)
        known = {name for kind in kinds for name in kind.children.split()} | {*schema.REPLACEMENTS}
        kept: list[Element] = []
        for child in element.children:
            child.tail = ""
            if child.name in passed_over or (_is_list(child) and _is_empty(child)):
                continue
            if child.name not in known:
                self.unknown(child.name, f"the element <{child.name}> in <{element.name}>", child.line)
            elif child.name != "annotation" and not _is_list(element) and any(c.name == child.name for c in kept):
                self.findings.obstacle(f"not valid SBML: <{element.name}> has two <{child.name}>", f"line {child.line}")
            else:
                kept.append(child)
        element.text, element.children = "", _annotation_of(kept)
        for child in kept:
            if child.name == "math":
                self.mathml(child, element)
                child.attributes["xmlns"] = MATHML
            elif child.name != "annotation":
                self.element(child)
            if child.name != "annotation" and (child.children or child.name != "math"):
                element.children.append(child)

    def attributes(self, element: Element, kinds: list[schema.Kind], passed_over: set[str]) -> None:
        known = {name for kind in kinds for name in (*kind.attributes.split(), *kind.defaults)}
        for key in [key for key in element.attributes if key not in known]:
            del element.attributes[key]
            if key not in passed_over and not key.startswith("{"):
                self.unknown(key, f"the attribute {key!r} of <{element.name}>", element.line)
        if "fast" in element.attributes and element.attributes.pop("fast").strip() not in ("false", "0"):
            element.attributes["fast"] = "true"
        for key, value in kinds[0].defaults.items() if self.is_level_3 else ():
            if key not in element.attributes:
                element.attributes[key] = value
                self.missing[f"{key} = {value}" if key != "constant" else key] = None

    def unknown(self, name: str, what: str, line: int) -> None:
        package = package_of(name)
        self.used.add(package)
        if package in ("", "comp"):
            self.findings.obstacle(f"not valid SBML: {what} is unknown", f"line {line}")
        elif name == "distrib:listOfUncertainties":
            self.findings.note("the uncertainties that it records for values are not sampled")
        elif package in schema.PACKAGES_FOR_DISPLAY:
            pass
        elif package in schema.PACKAGES_THAT_CHANGE_THE_MATHEMATICS or (
            package != "fbc" and self.required.get(package, True)
        ):
            self.findings.unsupported(f"the SBML package {package!r}", f"{name} at line {line}")
        else:
            self.findings.note(f"the SBML package {package!r} does not bear on the kinetics, and is passed over")

    def mathml(self, element: Element, parent: Element) -> None:
        place = f"line {element.line}"
        if element.name == "semantics":
            element.attributes.clear()
            element.children = [child for child in element.children if not child.name.startswith("annotation")]
        if element.name not in _MATHML_ELEMENTS:
            self.findings.unsupported(f"the MathML element <{element.name}>", place)
        elif fault := _fault_in(element, parent):
            self.findings.obstacle(f"not valid MathML: {fault}", place)
        for key in [key for key in element.attributes if key not in schema.MATHML_ATTRIBUTES]:
            value = element.attributes.pop(key)
            is_harmless = key in schema.MATHML_ATTRIBUTES_WITHOUT_MATHEMATICS or key.startswith("{")
            if not is_harmless and (key, value) != ("base", "10"):
                self.findings.unsupported(f"the MathML attribute {key!r}", place)
        if element.attributes.get("type", "").strip() == "integer":
            del element.attributes["type"]  # libSBML holds an integer in 32 bits
        if element.name == "csymbol":
            element.text = "symbol"  # its address alone says what it is, and libSBML stumbles if it has no text
        if "/symbols/distrib/" in element.attributes.get("definitionURL", ""):
            self.used.add("distrib")
        element.children.sort(key=lambda child: child.name == "otherwise")
        for child in element.children:
            self.mathml(child, element)


def _fault_in(element: Element, parent: Element) -> str:
    """Those that libSBML would read as something else, in silence."""
    name, count = element.name, len(element.children)
    if name == "cn":
        parts = [element.text.strip(), *(child.tail.strip() for child in element.children)]
        patterns = _NUMBER_PARTS.get(element.attributes.get("type", "real").strip(), [])
        is_number = len(parts) == len(patterns) and all(map(re.fullmatch, patterns, parts))
        return "" if is_number else f"{' '.join(parts)[:40]!r} is not a number of its type"
    if name not in ("ci", "csymbol") and "".join([element.text, *(child.tail for child in element.children)]).strip():
        return f"<{name}> holds stray text"
    if (name in _ONE_CHILD and count != 1) or (name == "piece" and count != 2) or (name == "math" and count > 1):
        return f"<{name}> holds {count} elements"
    if count and name not in _CONTAINERS:
        return f"<{name}> holds elements"
    if name not in (*_CONTAINERS, *_VALUES) and not (parent.name == "apply" and parent.children[0] is element):
        return f"<{name}> is not the first element of an <apply>"
    if name == "piecewise" and count - len(element.find("piece")) != min(1, len(element.find("otherwise"))):
        return "<piecewise> holds more than its pieces and one <otherwise>"
    if _PARENTS.get(name, parent.name) != parent.name:
        return f"<{name}> stands in <{parent.name}>"
    if name in _QUALIFIERS and [child.name for child in parent.children[:2]] != [_QUALIFIERS[name], name]:
        return f"<{name}> does not follow <{_QUALIFIERS[name]}>"
    return ""


def _is_list(element: Element) -> bool:
    return element.name.rpartition(":")[2].startswith("listOf")


def _is_empty(element: Element) -> bool:
    return all(child.name in ("notes", "annotation") for child in element.children)


def _annotation_of(children: list[Element]) -> list[Element]:
    """One annotation with just the parts that we read, or none."""
    parts = [
        Element(name, {"definition": part.attributes.get("definition", "")}, text=part.text)
        for child in children
        if child.name == "annotation"
        for part in child.walk()
        if (name := part.name.rpartition("}")[2]) in _ANNOTATIONS_THAT_WE_READ
    ]
    return [Element("annotation", children=[Element("kept", {"xmlns": "urn:hpcdelay"}, parts)])] if parts else []


def _rename_local_parameters(law: Element) -> None:
    """Some tools keep Level 2's names for them in Level 3."""
    for parameters in law.find("listOfParameters"):
        parameters.name = "listOfLocalParameters"
        for parameter in parameters.find("parameter"):
            parameter.name = "localParameter"


def _annotate_drafted_draw(function: Element) -> None:
    """Drafts of `distrib` put a draw in a function. That matters only if the function is called."""
    if function.find("distrib:drawFromDistribution"):
        function.children = [child for child in function.children if child.name != "distrib:drawFromDistribution"]
        function.children.append(Element("annotation", children=[Element("distribution")]))
