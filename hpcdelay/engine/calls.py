"""Calls a kernel. numba can take longer to check the types within a large tuple than a short call takes to run."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hpcdelay.engine.cache import load_kernel


class Caller:
    """It skips the check if numba has accepted the very same tuples before, beside other arguments of the same type."""

    def __init__(self, source: Callable[[], str], most_kept: int) -> None:
        self._source, self._most_kept = source, most_kept
        self._accepted: dict[tuple[Any, ...], tuple[Any, list[Any]]] = {}
        """The machine code; and the tuples, so that no other can take the `id` of one."""

    def call(self, *given: Any) -> Any:
        """Each argument must always have the same type.

        An array that is not C-contiguous, or is read-only as a restored one may be, is copied to be of that type.
        """
        kinds: tuple[Any, ...] = ()
        for a in given:
            kind = type(a)
            kinds += (
                (a.dtype, a.ndim, a.flags.num) if kind is np.ndarray else (id(a) if isinstance(a, tuple) else kind,)
            )
        if known := self._accepted.get(kinds):
            return known[0](*given)
        arguments = tuple([a.copy() if type(a) is np.ndarray and not a.flags.carray else a for a in given])
        kernel = load_kernel(self._source(), arguments)
        result = kernel(*arguments)
        if all(a is b for a, b in zip(arguments, given, strict=True)):
            if len(self._accepted) >= self._most_kept:
                self.forget()
            (compiled,) = kernel.overloads.values()
            self._accepted[kinds] = compiled.entry_point, [a for a in given if isinstance(a, tuple)]
        return result

    def forget(self) -> None:
        """Lets go of the tuples' memory."""
        self._accepted.clear()
