"""Files that people take for models that we read, each told for what it is."""

import re

_EXPORT = "export it as SBML"
_XML_PROLOGUE = re.compile(r"\s+|<\?[^>]*>|<!--.*?-->|<!DOCTYPE[^>]*>", re.DOTALL)
_XML_ROOTS = {
    "COPASI": f"it is COPASI's own file; {_EXPORT}",
    "sedML": "it is SED-ML, which describes a simulation; give the SBML model that it names",
    "omexManifest": "it is the manifest of a COMBINE archive; give the SBML model that it lists",
    "html": "it is a web page, perhaps saved in place of the model",
    "Model": f"it is StochKit's own XML; {_EXPORT}",
}
_BEGINNINGS = {
    r"@model\s*:": "it is SBML-shorthand; convert it to SBML",
    r"begin (model|parameters)\b": f"it is a BioNetGen file; {_EXPORT}",
    r"version https://git-lfs": "it is a Git LFS pointer, not the file itself",
    r"\{\s*\"": "it is JSON; a model is TOML, SBML or Antimony",
}


def other_kind_of_file(written: str) -> str | None:
    """What the text is, if it is plainly no model file, SBML or Antimony."""
    lines = (line.strip() for line in written.split("\n"))
    first = next((line for line in lines if line and not line.startswith(("#", "//"))), None)
    if first is None:
        return "it is empty" + (", but for comments" if written.strip() else "")
    if not first.startswith("<"):
        start = f"{first} {next(lines, '')}"
        return next((kind for pattern, kind in _BEGINNINGS.items() if re.match(pattern, start)), None)
    position = 0
    while skipped := _XML_PROLOGUE.match(written, position):
        position = skipped.end()
    root = re.match(r"<(?:[\w.-]+:)?(\w+)", written[position : position + 200])
    if not root or root[1] == "sbml":
        return None
    if "<propensity" in written or re.search(r"<reaction\s+text=", written):
        return "it is bioscrape's own XML; export it as SBML with bioscrape's write_sbml_model"
    return f"it is CellML; {_EXPORT}" if "cellml.org" in written else _XML_ROOTS.get(root[1])
