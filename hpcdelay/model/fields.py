"""Typed access to a parsed document. A field knows where it stands, so every complaint can say so."""

import json
import math
import numbers
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NoReturn, cast

import numpy as np

from hpcdelay.common.errors import InputError, unknown
from hpcdelay.model.expression import Expression, Number, number_text, substitute
from hpcdelay.model.parser import is_identifier, normalise, parse_expression

MAX_COUNT = 2**53


@dataclass(frozen=True)
class Field:
    value: Any
    origin: str
    key: str = ""

    def fail(self, cause: str) -> NoReturn:
        shown = "" if isinstance(self.value, Mapping) else f" = {_abridged(self.value)}"
        raise InputError(f"{self.origin}: " + (f"{self.key}{shown}: " if self.key else "") + cause)

    def child(self, name: str, value: Any) -> "Field":
        return Field(value, self.origin, f"{self.key}.{name}" if self.key else name)

    def table(self, known: Collection[str] | None = None, required: Iterable[str] = ()) -> dict[str, "Field"]:
        if not isinstance(self.value, Mapping):
            self.fail("expected a table of keys and values")
        fields = {normalise(str(name)): self.child(str(name), value) for name, value in self.value.items()}
        if len(fields) < len(self.value):
            self.fail("two keys are the same name in different spellings")
        for name, field in fields.items():
            if known is not None and name not in known:
                field.fail(unknown("key", name, known))
        for name in required:
            if name not in fields:
                self.fail(f"the key {name!r} is missing")
        return fields

    def named(self) -> dict[str, "Field"]:
        """A table whose keys are names that formulas may use."""
        fields = self.table()
        for name, field in fields.items():
            if not is_identifier(name):
                field.fail("a name is letters, digits and underscores, and does not start with a digit")
        return fields

    def is_list(self) -> bool:
        return isinstance(self.value, list | tuple | range | np.ndarray)

    def each(self) -> list["Field"]:
        """The items of a list, counted from 1 as people do. A lone value is a list of one."""
        if not self.is_list():
            return [self]
        return [Field(item, self.origin, f"{self.key}[{i}]") for i, item in enumerate(self.value, 1)]

    def text(self) -> str:
        if not isinstance(self.value, str):
            self.fail("expected text in quotes")
        if "\0" in self.value:
            self.fail("text cannot hold a NUL character")
        return self.value

    def choice(self, kind: str, known: Collection[str]) -> str:
        chosen = normalise(self.text())
        if chosen not in known:
            self.fail(unknown(kind, chosen, known))
        return chosen

    def flag(self) -> bool:
        if str(self.value).lower() not in ("true", "false"):
            self.fail("expected true or false")
        return str(self.value).lower() == "true"

    def expression(self) -> Expression:
        if isinstance(self.value, str):
            try:
                return parse_expression(self.value)
            except InputError as error:
                self.fail(str(error))
        if isinstance(self.value, bool) or not isinstance(self.value, numbers.Real):
            self.fail("expected a number, or a formula in quotes")
        if not -1e308 < cast(float, self.value) < 1e308:
            self.fail("expected a finite number")
        return Number(float(self.value))

    def number(self) -> float:
        constant = substitute(self.expression(), {})
        if not isinstance(constant, Number) or not math.isfinite(constant.value):
            self.fail("expected a finite number")
        return constant.value + 0.0

    def positive(self) -> float:
        if self.number() <= 0:
            self.fail("it must be greater than 0")
        return self.number()

    def count(self, least: int = 0, most: int = MAX_COUNT - 1) -> int:
        number = self.number()
        if number != int(number):
            self.fail("a count must be a whole number")
        if number < least:
            self.fail("a count cannot be negative" if number < 0 else f"it must be at least {least}")
        if number > most:
            self.fail(f"it is above the limit of {most:,}")
        return int(number)


def _abridged(value: Any) -> str:
    if isinstance(value, float):
        return number_text(value)
    written = json.dumps(value, ensure_ascii=False, default=str, skipkeys=True)
    return written if len(written) <= 80 else written[:77] + "..."
