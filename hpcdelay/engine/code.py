"""A kernel's source while it is being written: what its sections share."""

import contextlib
import enum
import re
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.formulas import FormulaWriter
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.draws import advice
from hpcdelay.model.expression import Expression, Number, text
from hpcdelay.model.network import Firing, Network


class Layout(enum.Enum):
    RING = enum.auto()
    SORTED = enum.auto()
    HEAP = enum.auto()


class Allowed(enum.Enum):
    """What a value must be: the test in code, and the rule in words."""

    FINITE = ("absolute({0}) < inf", "values must be finite")
    COUNT = ("is_count({0})", "counts must be whole and not negative, and below 2^53")
    DELAY = ("({0} >= 0.0) & ({0} < inf)", "a delay must be finite and cannot be negative")
    INTERVAL = ("({0} > 0.0) & ({0} < inf)", "an interval must be finite and greater than 0")
    NUMBER = ("{0} == {0}", "it must be a number")


@dataclass(frozen=True)
class Complaint:
    """The message for a value that is not allowed goes before and after that value."""

    before: str
    after: str


def comment(label: str) -> str:
    return "  # " + re.sub(r"[^A-Za-z0-9_ (),]", "?", label)[:60]


class Code:
    """In the code, x3 is variable 3, hit5 says that effect 5 happens, and due2 belongs to channel 2."""

    def __init__(self, network: Network, long_queues: bool, steps_all_lanes: bool) -> None:
        self.network, self.steps_all_lanes = network, steps_all_lanes
        self.stepped = "LANES" if steps_all_lanes else "stepped"
        """The code for how many lanes are stepped."""
        self.index = {name: i for i, name in enumerate(network.variables)}
        self.writer = FormulaWriter({name: f"x{i}" for name, i in self.index.items()})
        self.emit = self.writer.lines.append
        self.scratch_rows = 0
        self.supplies: list[DelayLaw | None] = []
        self.complaints: list[Complaint] = []
        self.rows = len(network.variables) + len(network.events)
        """Of a lane's state: the variables, whether each event's trigger held, and any that `new_row` adds."""
        cancelled = {effect.cancels for effect in network.effects}
        self.keeps_order = [
            i in cancelled or bool(channel.carries) or channel.event is not None
            for i, channel in enumerate(network.channels)
        ]
        self.layouts = [
            Layout.RING if channel.in_order else Layout.HEAP if long_queues or keeps_order else Layout.SORTED
            for channel, keeps_order in zip(network.channels, self.keeps_order, strict=True)
        ]

    def variable(self, name: str) -> str:
        return f"x{self.index[name]}"

    def row(self, name: str) -> str:
        return f"VARIABLES + {self.index[name] * LANES} + lane"

    def loading(self, name: str, loader: str = "load") -> str:
        """The line that reads a variable from its row."""
        return f"{self.variable(name)} = {loader}(rows, {self.row(name)}){comment(name)}"

    def allowed_draws(self, firing: Firing) -> dict[str, Allowed]:
        """A draw that is a coefficient, at once or after a delay, must be a count."""
        counts = {size for _, _, size in firing.effect.sized}
        counts.update(*(self.network.channels[channel].carries for channel in firing.effect.starts))
        return {name: Allowed.COUNT if name in counts else Allowed.FINITE for name, _ in firing.draws}

    def trigger_row(self, event: int) -> str:
        return f"VARIABLES + {(len(self.index) + event) * LANES} + lane"

    def new_row(self) -> str:
        """One more row of the state, which starts at 0."""
        self.rows += 1
        return f"VARIABLES + {(self.rows - 1) * LANES} + lane"

    def cargo(self, channel: int, position: int) -> str:
        """The offset in `first_cargo` or `new_cargo`."""
        return f"{(position * len(self.network.channels) + channel) * LANES} + lane"

    def number(self, value: float) -> str:
        return self.writer.value(Number(float(value)))

    def supply(self, law: DelayLaw | None) -> int:
        """A new supply of delays, or of uniform numbers."""
        self.supplies.append(law)
        return len(self.supplies) - 1

    @contextlib.contextmanager
    def block(self, header: str) -> Iterator[None]:
        """What is computed inside is not known outside."""
        lines, known = self.writer.lines, dict(self.writer.known)
        lines.append(header)
        start = len(lines)
        yield
        lines[start:] = [textwrap.indent(line, "    ") for line in lines[start:] or ["pass"]]
        self.writer.known = known

    @contextlib.contextmanager
    def each(self, names: str, items: Sequence[tuple[int, ...]]) -> Iterator[None]:
        """A loop that gives the `names` the whole numbers of each item. With no items, there is no code."""
        constants, lines, width = self.writer.constants, self.writer.lines, names.count(",") + 1
        first, start = len(constants), len(lines)
        constants += [float(number) for item in items for number in item]
        with self.block(f"for at in range({first}, {len(constants)}, {width}):"):
            self.emit(f"{names} = " + ", ".join(f"int(constants[at + {k}])" for k in range(width)))
            yield
        if not items:
            del lines[start:]

    def complaint(self, what: str, formula: Expression, allowed: Allowed) -> int:
        """The number by which the kernel reports that `what`, with this formula, has a value that is not allowed."""
        shown = text(formula).replace(CLOCK, "t")
        self.complaints.append(Complaint(f"{what} ", f" ({shown}): {allowed.value[1]}{advice(formula)}"))
        return len(self.complaints) - 1

    def check(self, mask: str, value: str, what: str, formula: Expression, allowed: Allowed) -> None:
        """Stop if a vector's value is not allowed in an active lane of `mask`."""
        self.emit(f'faulty = (bits({mask} & invert({allowed.value[0].format(value)})) << lane) & control["active"]')
        with self.block("if faulty:"):
            number = self.complaint(what, formula, allowed)
            culprit = "lowest_bit(faulty)"
            self.emit(f"return complain(control, {culprit}, {float(number)}, item({value}, {culprit} - lane))")
