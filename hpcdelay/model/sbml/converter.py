"""libSBML's converter for `comp`. Run as a program, it tries the document on its standard input."""

import sys
from typing import Any

import libsbml


def convert(document: Any) -> bool:
    """Flatten it in place. Returns whether that worked."""
    options = libsbml.ConversionProperties()
    options.addOption("flatten comp", True)
    options.addOption("performValidation", False)
    return document.convert(options) == libsbml.LIBSBML_OPERATION_SUCCESS


if __name__ == "__main__":
    convert(libsbml.readSBMLFromString(sys.stdin.buffer.read().decode()))
