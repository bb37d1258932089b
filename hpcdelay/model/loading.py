"""Finding a model by name or path, and amending it as a job asks."""

import copy
import os
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.common.files import parse_toml, read_text
from hpcdelay.model.definition import CLOCK, Definition
from hpcdelay.model.delays import read_delay
from hpcdelay.model.document import (
    change_text,
    plain,
    read_document,
    read_observables,
    read_regions,
    scope_of,
)
from hpcdelay.model.expression import call, names, text
from hpcdelay.model.fields import Field
from hpcdelay.model.formats import other_kind_of_file

_BUILTIN = Path(__file__).with_name("builtin")
_ANTIMONY_SUFFIXES = (".ant", ".antimony", ".txt")


def builtin_names() -> list[str]:
    return sorted(path.stem for path in _BUILTIN.glob("*.toml"))


def load(reference: str | Path, folder: Path = Path(), system_size: float | None = None) -> Definition:
    """Load a built-in, or a model, SBML or Antimony file whose path is relative to `folder`."""
    if isinstance(reference, str) and reference in builtin_names():
        path, origin = _BUILTIN / f"{reference}.toml", reference
    else:
        path = folder / os.path.expanduser(reference)  # noqa: PTH111  # pathlib's raises for an unknown user
        origin = str(path)
        if not path.exists():
            if path.suffix or len(Path(reference).parts) > 1:
                raise InputError(f"{path}: no such model file")
            raise InputError(unknown("model", str(reference), builtin_names()))
    written = read_text(path)
    if kind := other_kind_of_file(written):
        raise InputError(f"{origin}: {kind}")
    if written.lstrip().startswith("<") or (
        path.suffix.lower() in _ANTIMONY_SUFFIXES and "[[reactions]]" not in written
    ):
        try:
            from hpcdelay.model.sbml.translation import import_model

            document, notes = import_model(written, path, system_size)
        except ImportError as error:
            raise InputError(
                f"{origin}: reading it needs {error.name}; install hpcdelay with the extra [sbml]"
            ) from None
        model = read_document(document, path.stem, origin, is_imported=True)
        return replace(model, warnings=(*(f"{origin}: {note}" for note in notes), *model.warnings))
    if system_size is not None:
        raise InputError(f"{origin}: a system size applies to SBML and Antimony; this model is in counts")
    return from_toml(written, path.stem, origin)


def from_toml(written: str, name: str, origin: str) -> Definition:
    return read_document(parse_toml(written, origin), name, origin)


def with_regions(model: Definition, field: Field) -> Definition:
    regions = read_regions(field, scope_of(model))
    return replace(model, regions=regions, document=model.document | {"regions": plain(field.value)})


def with_observables(model: Definition, field: Field) -> Definition:
    observables = read_observables(field, scope_of(model))
    document = model.document | {"observables": list(observables)}
    return replace(model, observables=observables, document=document)


def with_delays(model: Definition, field: Field, settings: Collection[str]) -> Definition:
    """Delay the products of named reactions; what they consume still goes at once.

    A delay may read a parameter that the model lacks if it is among `settings`. Its default is 0.
    """
    document = copy.deepcopy(model.document)
    positions = {reaction.name: i for i, reaction in enumerate(model.reactions)}
    taken = {*model.parameters, *model.species, *model.definitions}
    for name, delay in field.table().items():
        if name not in positions:
            delay.fail(unknown("reaction", name, positions))
        reaction, table = model.reactions[positions[name]], document["reactions"][positions[name]]
        law = read_delay(delay, Field.expression)
        for parameter in sorted(names(call("+", *law.arguments, law.shift)) - taken):
            if parameter not in settings:
                delay.fail(unknown("parameter", parameter, [*model.parameters, *settings]))
            document.setdefault("parameters", {})[parameter] = 0
        table["delay"] = plain(delay.value)
        if not reaction.stages:
            if all(count < 0 for _, count in reaction.now) and all(count < 0 for _, count, _ in reaction.now_sized):
                delay.fail(f"{name!r} makes nothing, so it has no product to delay")
            if table.pop("mass_action", None) is not None:
                table["rate"] = text(reaction.rate).replace(CLOCK, "time")
            for key, sign in {"now": -1, "later": 1}.items():
                fixed = tuple(term for term in reaction.now if term[1] * sign > 0)
                table[key] = change_text(fixed, tuple(term for term in reaction.now_sized if term[1] * sign > 0))
    amended = read_document(document, model.name, model.origin)
    return replace(amended, warnings=model.warnings)
