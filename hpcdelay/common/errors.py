"""The errors that reach users. Each carries a whole message, so none needs a traceback."""

from collections.abc import Iterable
from difflib import get_close_matches


class HpcdelayError(Exception):
    """Base of every error that hpcdelay raises on purpose."""


class InputError(HpcdelayError, ValueError):
    """A model, job, option or file is wrong or unsupported. Nothing has been changed."""


class RunError(HpcdelayError, RuntimeError):
    """Work began and could not go on. What was finished is kept."""


class StoppedError(HpcdelayError):
    """A run stopped in good order with work left. The same call resumes it."""


class ModelWarning(UserWarning):
    """A model is legal, but may not mean what its author meant."""


class DamageWarning(UserWarning):
    """Part of a results file is damaged. The rest is used."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is unknown, with the nearest known one or else a few of them."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in names}
    nearest = get_close_matches(name.casefold(), folded, n=1)
    if nearest:
        return f"unknown {kind} {name!r}; did you mean {folded[nearest[0]]!r}?"
    listed = ", ".join(names[:16]) + (", ..." if len(names) > 16 else "")
    return f"unknown {kind} {name!r}; " + (f"choose from {listed}" if names else "there are none")
