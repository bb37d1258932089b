"""The package `comp`: models made of other models. libSBML flattens them, once we have gathered their files."""

import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import libsbml

from hpcdelay.common.errors import InputError
from hpcdelay.common.files import read_text
from hpcdelay.model.sbml.findings import Findings
from hpcdelay.model.sbml.markup import Element, parse
from hpcdelay.model.sbml.screening import screen

MAX_SUBMODELS = 1000
MAX_SUBMODEL_DEPTH = 30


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


def flatten(document: Any) -> None:
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)  # it would stop at faults that do not touch the mathematics
    document.getErrorLog().clearLog()
    status = document.convert(options)
    errors = [document.getError(i) for i in range(document.getNumErrors())]
    errors = [error for error in errors if error.getPackage() == "comp" and not error.isInfo()]
    if status != libsbml.LIBSBML_OPERATION_SUCCESS or errors:
        details = [" ".join(error.getMessage().strip().split("\n")[-1].split()) for error in errors]
        raise InputError(f"its submodels (the SBML package 'comp') cannot be joined: {' '.join(details)[:600]}")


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
