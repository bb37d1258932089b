"""Building and loading models."""

import os
import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from hpcdelay.common.errors import ModelWarning
from hpcdelay.model import loading
from hpcdelay.model.definition import Definition
from hpcdelay.model.description import describe
from hpcdelay.model.document import read_document
from hpcdelay.model.fields import Field
from hpcdelay.model.point import Point, make_point

Parameters = Mapping[str, float]


class Model:
    """A network, built from the same tables as a model file.

    >>> Model("decay", species={"X": 100}, reactions=[{"rate": "0.1 * X", "now": "X ->"}]).species
    ['X']
    """

    def __init__(
        self, name: str, *, species: Mapping[str, Any], reactions: Sequence[Mapping[str, Any]], **tables: Any
    ) -> None:
        name = Field(name, "Model", "name").text()
        self._definition = _warned(read_document({"species": species, "reactions": reactions, **tables}, name, name))

    @property
    def name(self) -> str:
        return self._definition.name

    @property
    def species(self) -> list[str]:
        return list(self._definition.species)

    @property
    def parameters(self) -> dict[str, float]:
        """The default values."""
        return make_point(self._definition).values

    def to_toml(self) -> str:
        """The text of a model file."""
        return self._definition.to_toml()

    def __str__(self) -> str:
        return describe(make_point(self._definition))

    def __repr__(self) -> str:
        return f"<Model {self.name!r}: {len(self.species)} species, {len(self._definition.reactions)} reactions>"


ModelSource = Model | str | os.PathLike[str]


def load_model(source: str | os.PathLike[str], *, system_size: float | None = None) -> Model:
    """A built-in by its name; or a model, SBML or Antimony file by its path.

    `system_size` is the number of molecules in one unit of an SBML model's amounts.
    """
    size = None if system_size is None else Field(system_size, "load_model", "system_size").positive()
    model = Model.__new__(Model)
    model._definition = _warned(loading.load(source if isinstance(source, str) else Path(source), system_size=size))
    return model


def _warned(definition: Definition) -> Definition:
    for warning in definition.warnings:
        warnings.warn(warning, ModelWarning, stacklevel=3)
    return definition


def point_of(model: ModelSource, parameters: Parameters | None) -> Point:
    return make_point((model if isinstance(model, Model) else load_model(model))._definition, parameters)
