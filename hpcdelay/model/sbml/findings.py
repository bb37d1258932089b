"""What an import has to tell: the obstacles that refuse a file, and notes on what was assumed."""

import contextlib
from collections.abc import Iterable, Iterator

from hpcdelay.common.errors import InputError

_MOST_PLACES = 8
_MOST_OBSTACLES = 30


class UnsupportedError(InputError):
    """A legal construct that we cannot simulate."""

    def __init__(self, construct: str, detail: str = "") -> None:
        super().__init__(f"{construct} is not supported" + (f" ({detail})" if detail else ""))
        self.construct, self.detail = construct, detail


def listed(items: Iterable[str], joint: str = ", ", most: int = _MOST_PLACES) -> str:
    ordered = list(dict.fromkeys(items))
    rest = len(ordered) - most
    return joint.join(ordered[:most]) + (f" and {rest} more" if rest > 0 else "")


class Findings:
    """Each finding is told once, with all the places where it was met."""

    def __init__(self) -> None:
        self._obstacles: dict[str, list[str]] = {}
        self._advice: dict[str, str] = {}
        self._notes: dict[str, list[str]] = {}

    def note(self, assumption: str, place: str = "") -> None:
        self._notes.setdefault(assumption, []).extend(filter(None, [place]))

    def obstacle(self, cause: str, place: str = "", advice: str = "") -> None:
        self._obstacles.setdefault(cause, []).extend(filter(None, [place]))
        self._advice[cause] = advice

    def unsupported(self, construct: str, place: str) -> None:
        self.obstacle(f"{construct} is not supported", place)

    @contextlib.contextmanager
    def reading(self, place: str) -> Iterator[None]:
        """Record an error as an obstacle at this place, and go on after the block."""
        try:
            yield
        except UnsupportedError as error:
            self.unsupported(error.construct, f"{place}: {error.detail}" if error.detail else place)
        except InputError as error:
            self.obstacle(str(error), place)

    @property
    def notes(self) -> list[str]:
        return [f"{listed(sorted(places))}: {note}" if places else note for note, places in self._notes.items()]

    @property
    def has_obstacles(self) -> bool:
        return bool(self._obstacles)

    def refuse_if_obstructed(self) -> None:
        """The first line of a refusal names every cause. If there are several, the next lines say where they are."""
        lines = []
        for cause, places in self._obstacles.items():
            line = f"{cause} ({listed(places, '; ')})" if places else cause
            lines.append(f"{line}. {self._advice[cause]}" if self._advice[cause] else line)
        if len(lines) == 1:
            raise InputError(lines[0])
        if lines:
            heading = f"{len(lines)} obstacles: {listed(self._obstacles, '; ', _MOST_OBSTACLES)}"
            raise InputError("\n  - ".join([heading, *lines[:_MOST_OBSTACLES]]))
