"""The package `comp`: models made of other models. libSBML flattens them, once we have gathered their files."""

import re
import subprocess
import sys
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.common.files import read_text
from hpcdelay.model.sbml.converter import convert
from hpcdelay.model.sbml.findings import Findings, listed
from hpcdelay.model.sbml.markup import Element, parse, write
from hpcdelay.model.sbml.screening import screen

MAX_SUBMODELS = 1000
MAX_SUBMODEL_DEPTH = 30

_CANNOT_JOIN = "its submodels (the SBML package 'comp') cannot be joined"
_CHECKS_LEFT_OUT = (
    libsbml.LIBSBML_CAT_UNITS_CONSISTENCY,
    libsbml.LIBSBML_CAT_MATHML_CONSISTENCY,
    libsbml.LIBSBML_CAT_SBO_CONSISTENCY,
    libsbml.LIBSBML_CAT_OVERDETERMINED_MODEL,
    libsbml.LIBSBML_CAT_MODELING_PRACTICE,
)
# The flat model is judged as any other is, by the translation.
_HARMLESS_ERRORS = (libsbml.CompFlatModelNotValid, libsbml.CompLineNumbersUnreliable)


def submodels_of(model: Element) -> list[Element]:
    return model.find("comp:listOfSubmodels", "comp:submodel")


def gather_definitions(root: Element, path: Path, findings: Findings) -> None:
    """Leave the document with the definitions that its model uses, and no others, so that libSBML opens no file."""
    library, model = _Library(root, path, findings), root.find("model")[0]
    if library.link(model, path.resolve(), ()) > MAX_SUBMODELS:
        raise InputError(f"it has more than the limit of {MAX_SUBMODELS:,} submodels")
    root.children = [model]
    if library.definitions:
        root.children.append(Element("comp:listOfModelDefinitions", children=library.definitions))
    _drop_unused_ports(root)


def _drop_unused_ports(root: Element) -> None:
    """They have no mathematics, and may point at what we left out."""
    used = {element.attributes.get("comp:portRef") for element in root.walk()}
    for ports in [element for element in root.walk() if element.name == "comp:listOfPorts"]:
        ports.children = [port for port in ports.children if port.attributes.get("comp:id", "") in used]
    for element in root.walk():
        element.children = [child for child in element.children if child.children or child.name != "comp:listOfPorts"]


def flatten(document: Any, root: Element) -> None:
    """`root` is the tree from which the document was read."""
    if any(element.name == "comp:deletion" for element in root.walk()) and _crashes(root):
        raise InputError(f"{_CANNOT_JOIN}: libSBML crashes on its deletions; one of a whole submodel can cause that")
    # The converter also crashes on a broken reference. Its own validation would stop at harmless faults too.
    document.getErrorLog().clearLog()
    for category in _CHECKS_LEFT_OUT:
        document.setConsistencyChecks(category, False)
    document.checkConsistency()
    faults = _faults_of_composition(document)
    if not faults:
        document.getErrorLog().clearLog()
        has_failed = not convert(document)
        faults = _faults_of_composition(document) or ["libSBML gives no reason"] * has_failed
    if faults:
        raise InputError(f"{_CANNOT_JOIN}: {listed(faults, ' ')[:800]}")


def _crashes(root: Element) -> bool:
    """Some deletions crash the converter, valid or not, so another process tries them first."""
    command = [sys.executable, "-m", convert.__module__]
    return subprocess.run(command, input=write(root).encode(), capture_output=True, check=False).returncode < 0


def _faults_of_composition(document: Any) -> list[str]:
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    return [
        f"{error.getShortMessage()}: {error.getMessage().strip().splitlines()[-1].strip()}"
        for error in errors
        if error.getPackage() == "comp" and error.isError() and error.getErrorId() not in _HARMLESS_ERRORS
    ]


class _Library:
    def __init__(self, root: Element, path: Path, findings: Findings) -> None:
        self.findings, self.documents = findings, {path.resolve(): root}
        self.definitions: list[Element] = []
        self._linked: dict[int, tuple[str, int]] = {}
        """For a model's element: the id of its definition, and how many submodels it holds at all depths."""

    def link(self, model: Element, path: Path, outer: tuple[int, ...]) -> int:
        """Point each submodel at a definition of ours. Returns their number, at all depths."""
        total, outer = 0, (*outer, id(model))
        for submodel in submodels_of(model):
            name = submodel.attributes.get("comp:modelRef", "")
            inner, inner_path = self.resolve(name, path)
            if id(inner) in outer or len(outer) > MAX_SUBMODEL_DEPTH:
                raise InputError(f"the submodel {name!r} contains itself, or lies more than {MAX_SUBMODEL_DEPTH} deep")
            if id(inner) not in self._linked:
                count, label = self.link(inner, inner_path, outer), f"{name}_definition_{len(self.definitions)}"
                self.definitions.append(
                    Element("comp:modelDefinition", inner.attributes | {"id": label}, inner.children)
                )
                self._linked[id(inner)] = label, count
            submodel.attributes["comp:modelRef"], count = self._linked[id(inner)]
            total += 1 + count
        return total

    def resolve(self, name: str, path: Path) -> tuple[Element, Path]:
        """An empty name stands for the file's main model."""
        for _ in range(MAX_SUBMODEL_DEPTH):
            root = self.documents[path]
            for model in [*root.find("model"), *root.find("comp:listOfModelDefinitions", "comp:modelDefinition")]:
                if not name or model.attributes.get("id") == name:
                    return model, path
            externals = root.find("comp:listOfExternalModelDefinitions", "comp:externalModelDefinition")
            external = next((item for item in externals if item.attributes.get("comp:id") == name), None)
            if not external:
                raise InputError(f"a submodel refers to the model {name!r}, which {path.name} does not define")
            path = self.load(external.attributes.get("comp:source", ""), path.parent)
            name = external.attributes.get("comp:modelRef", "")
        raise InputError(f"the external model {name!r} refers to itself")

    def load(self, source: str, folder: Path) -> Path:
        local = re.sub(r"^file:(//(localhost)?(?=/))?", "", source.strip())
        if re.match(r"[A-Za-z][\w+.-]+:|//", local):
            raise InputError(
                f"the external model {source!r} is never fetched; save it here, and give its file name as the source"
            )
        path = (folder / unquote(local).replace("\0", "")).resolve()
        if not path.is_file():
            raise InputError(f"the external model {source!r} is missing: there is no file {path}")
        if path not in self.documents:
            written = read_text(path)
            try:
                root = self.documents[path] = parse(written)
                if root.name != "sbml" or root.attributes.get("level") != "3":
                    raise InputError("it is not SBML Level 3")
                screen(root, self.findings)
            except InputError as error:
                raise InputError(f"the external model {source!r}: {error}") from None
        return path
