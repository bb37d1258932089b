"""Compiles the loops that splitting runs in every generation, where a dozen calls of numpy would cost far more."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ParamSpec, TypeVar, cast

import numpy as np

from hpcdelay.engine.cache import load_kernel

P = ParamSpec("P")
T = TypeVar("T")

_PREAMBLE = "from __future__ import annotations\n\n"


def loop(function: Callable[P, T]) -> Callable[P, T]:
    """It goes through the kernel cache, once for all models. So it can read no global name, and allocates nothing.

    Each argument must always have the same type. An array that it writes to must be C-contiguous.
    """

    @functools.cache
    def source() -> str:
        text = inspect.getsource(function).removeprefix("@loop\n")
        return f"{_PREAMBLE}{text}\n\nadvance = {function.__name__}\n"

    def call(*given: Any) -> Any:
        # Another layout, or an array that is read-only as a restored one may be, would be another type to numba.
        arguments = tuple([a.copy() if type(a) is np.ndarray and not a.flags.carray else a for a in given])
        return load_kernel(source(), arguments)(*arguments)

    return cast(Callable[P, T], call)
