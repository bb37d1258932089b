"""XML as a tree that we can check and mend before libSBML sees it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from xml.parsers import expat
from xml.sax.saxutils import escape, quoteattr

from hpcdelay.common.errors import InputError

MAX_NESTING = 250
MATHML = "http://www.w3.org/1998/Math/MathML"

_PACKAGE = re.compile(r"http://www\.sbml\.org/sbml/level3/version\d/(?!core$)(\w+)")
_CORE = re.compile(r"http://www\.sbml\.org/sbml/level\d(/version\d(/core)?)?/?$|$")


@dataclass
class Element:
    name: str
    """As in `species` or `comp:port`, whatever prefix the file chose. A foreign one is `{its namespace}name`."""
    attributes: dict[str, str] = field(default_factory=dict)
    children: list["Element"] = field(default_factory=list)
    line: int = 0
    text: str = ""
    tail: str = ""
    """The text that follows it inside its parent."""

    def walk(self) -> Iterator["Element"]:
        yield self
        for child in self.children:
            yield from child.walk()

    def find(self, *path: str) -> list["Element"]:
        found = [self]
        for name in path:
            found = [child for element in found for child in element.children if child.name == name]
        return found


def package_of(name: str) -> str:
    """That of an element's or attribute's name; empty for the core, MathML and foreign names."""
    return name.partition(":")[0] if ":" in name and not name.startswith("{") else ""


def _plain_name(expanded: str) -> str:
    namespace, _, name = expanded.rpartition(" ")
    if package := _PACKAGE.match(namespace):
        return f"{package[1]}:{name}"
    return name if namespace == MATHML or _CORE.match(namespace) else f"{{{namespace}}}{name}"


def parse(written: str) -> Element:
    parser, open_elements = expat.ParserCreate(namespace_separator=" "), [Element("")]

    def enter(name: str, attributes: dict[str, str]) -> None:
        if len(open_elements) > MAX_NESTING:  # libSBML recurses without limit
            raise InputError(f"its elements are nested deeper than the limit of {MAX_NESTING} levels")
        plain = {_plain_name(key): value for key, value in attributes.items()}
        element = Element(_plain_name(name), plain, line=parser.CurrentLineNumber)
        open_elements[-1].children.append(element)
        open_elements.append(element)

    def add_text(text: str) -> None:
        if open_elements[-1].children:
            open_elements[-1].children[-1].tail += text
        else:
            open_elements[-1].text += text

    def refuse_entity(*_: object) -> None:
        raise InputError("XML entity declarations are not supported")

    parser.buffer_text = True
    parser.StartElementHandler = enter
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = add_text
    parser.EntityDeclHandler = refuse_entity
    try:
        # The text is decoded already, so the encoding that it declares no longer holds.
        parser.Parse(re.sub(r"<\?xml\s[^>]*\?>", "", written, count=1), True)
    except expat.ExpatError as error:
        raise InputError(f"not valid XML: {error}") from None
    return open_elements[0].children[0]


def write(root: Element) -> str:
    """Elements keep their lines, so that libSBML's messages point into the user's file."""
    parts, line = ['<?xml version="1.0" encoding="UTF-8"?>'], 1

    def add(element: Element) -> None:
        nonlocal line
        attributes = "".join(f" {key}={quoteattr(value)}" for key, value in element.attributes.items())
        parts.append("\n" * (element.line - line) + f"<{element.name}{attributes}>{_squeezed(element.text)}")
        line = max(line, element.line)
        for child in element.children:
            add(child)
        parts.append(f"</{element.name}>{_squeezed(element.tail)}")

    add(root)
    return "".join(parts)


def _squeezed(text: str) -> str:
    return escape(" ".join(text.split()))
