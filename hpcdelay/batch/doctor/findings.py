"""What a check has found."""

import enum
from collections.abc import Iterable
from typing import NamedTuple

_LISTED = 4


class Verdict(enum.StrEnum):
    OK = "ok"
    WARNING = "warning"
    """Runs are right, but may be slower or less convenient."""
    PROBLEM = "problem"


class Finding(NamedTuple):
    check: str
    verdict: Verdict
    detail: str
    """Unless all is well, it says what to change."""


def listed(names: Iterable[str]) -> str:
    distinct = list(dict.fromkeys(names))
    return ", ".join(distinct[:_LISTED]) + (f" and {len(distinct) - _LISTED} more" if len(distinct) > _LISTED else "")
