"""What the user of a kernel asks it to observe."""

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Watch:
    """Labels name formulas in `Network.watched`."""

    function: Any
    """The watcher: compiled in, and called after each step as `function(state, lanes, step, holds)`.

    It returns 0 to go on, or `WATCHER` to hand back to Python. It may call only `engine.compiled` and its own
    module, since the kernel cache notices edits to no other file.
    """
    conditions: tuple[str, ...] = ()
    """For each, `holds` has an integer with a bit for each lane where it holds after the step."""
    tracked: tuple[str, ...] = ()
    """Each is stored in a row of `Lanes.tracked`, as it is after the step."""
    records_effects: bool = False
    """Whether the row EFFECT says what each step changed, as paths need."""
