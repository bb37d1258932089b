"""Compiles the loops that splitting runs in every generation, where a dozen calls of numpy would cost far more."""

import functools
import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from hpcdelay.engine.calls import Caller

P = ParamSpec("P")
T = TypeVar("T")

_callers: list[Caller] = []

_SOURCE = """from __future__ import annotations

{imports}
# as of {digest}

{text}

advance = {name}
"""


def loop(function: Callable[P, T]) -> Callable[P, T]:
    """It goes through the kernel cache, once for all models. It allocates nothing, and calls only what is `inlined`.

    Each argument must always have the same type. An array that it writes to must be C-contiguous, and so must every
    array within a tuple: see `plain`.
    """

    @functools.cache
    def source() -> str:
        read = [name for name in function.__code__.co_names if name in function.__globals__]
        return _SOURCE.format(
            imports=f"from {function.__module__} import {', '.join(read)}" if read else "",
            digest=_digest(),
            text=inspect.getsource(function).removeprefix("@loop\n"),
            name=function.__name__,
        )

    _callers.append(Caller(source, most_kept=8))
    return cast(Callable[P, T], _callers[-1].call)


def release_arguments() -> None:
    """The loops keep their latest ones."""
    for caller in _callers:
        caller.forget()


def plain(arrays: T) -> T:
    """Of a named tuple. To numba, another layout is another type, and so is read-only, as a restored array may be."""
    return type(arrays)(*(np.require(array, requirements=["C", "W"]) for array in cast(tuple[Any, ...], arrays)))


@functools.cache
def _digest() -> str:
    """A loop may read any module of splitting, and numba would miss an edit there."""
    paths = sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:16]
