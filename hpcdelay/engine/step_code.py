"""The parts of a step that both steppers write alike: events, the clock, and what the watcher sees."""

import functools
import hashlib
import inspect
import re
import sys
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from string import Template

from hpcdelay.engine.code import Code, Complaint, Layout, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.event_code import FullEvents
from hpcdelay.engine.formulas import simplified
from hpcdelay.engine.time_code import TimeCode
from hpcdelay.engine.watching import Watch
from hpcdelay.model.delays import DelayLaw


@dataclass(frozen=True)
class Program:
    source: str
    rows: int
    """Of a lane's state."""
    scratch_rows: int
    layouts: list[Layout]
    keeps_order: list[bool]
    """For each channel, whether the order of its items in a heap bears on the trajectory."""
    constants: list[float]
    supplies: list[DelayLaw | None]
    """The law of each supply of random numbers; None for uniform numbers that pick cancellations."""
    complaints: list[Complaint]


@functools.cache
def _module_digest(name: str) -> str:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[name])).read_bytes()).hexdigest()[:16]


class StepCode:
    """Each method that a template names writes one section of it."""

    time: TimeCode | None = None
    full_events: FullEvents | None = None

    def __init__(self, code: Code, watch: Watch) -> None:
        self.code, self.watch = code, watch
        self.emit, self.writer, self.network = code.emit, code.writer, code.network
        self.watched = {label: simplified(formula) for label, formula in self.network.watched.items()}

    def filled(self, template: Path, words: Mapping[str, str]) -> Program:
        """A `$name` alone on its line is the section that the method of that name writes; `words` gives the others."""
        code, text, sections = self.code, template.read_text(), {}
        for indent, name in re.findall(r"^( *)\$(\w+)$", text, re.MULTILINE):
            sections[name] = textwrap.indent(self.written(getattr(self, name)), indent).lstrip()
        watcher = self.watch.function
        source = Template(text).substitute(
            sections | dict(words),
            watcher=watcher.__name__,
            watcher_module=watcher.__module__,
            watcher_digest=_module_digest(watcher.__module__),
            conditions="".join(f"holds{i}, " for i in range(len(self.watch.conditions))),
        )
        source = re.sub(r"\n +(?=\n)", "", source)
        return Program(
            source=source,
            rows=code.rows,
            scratch_rows=code.scratch_rows,
            layouts=code.layouts,
            keeps_order=code.keeps_order,
            constants=self.writer.constants,
            supplies=code.supplies,
            complaints=code.complaints,
        )

    def written(self, section: Callable[[], None]) -> str:
        section()
        text = "\n".join(self.writer.lines)
        self.writer.lines.clear()
        return text

    def functions(self) -> None:
        if self.full_events:
            self.full_events.function()
            self.emit("\n")

    def reset(self) -> None:
        for i in range(len(self.watch.conditions)):
            self.emit(f"holds{i} = 0")
        if self.watch.records_effects and not self.network.has_fixed_effects:
            with self.code.block("for offset in range(0, len(lanes.previous), WIDTH):"):
                self.emit("store(lanes.previous, offset, load(rows, VARIABLES + offset))")
        if self.full_events:
            self.full_events.find()

    def wait(self) -> None:
        """Sets `now` and `pick` for the next reaction. A pick that is infinite hits none."""
        if self.code.steps_all_lanes:
            self.emit("now = before + load(draws, WAIT + lane) / total")
            self.emit("pick = load(draws, PICK + drawn + lane) * total")
            return
        self.emit("is_stepped = load(rows, ONE + lane) > 0.0")
        self.emit("now = select(is_stepped, before + load(draws, WAIT + lane) / total, before)")
        self.emit("pick = select(is_stepped, load(draws, PICK + drawn + lane) * total, inf)")

    def displace(self, has_completions: bool) -> None:
        """Whatever is due sooner takes the reaction's place. Then `now` is final. Completions are at `first_due`."""
        if self.time:
            self.time.limit()
        for i, channel in enumerate(self.network.channels):
            if channel.event is not None:
                self.emit(f"event_due = load(soonest, {i * LANES} + lane){comment(channel.name)}")
                self.emit("pick = select(event_due < now, inf, pick)  # the next step executes the event")
                self.emit("now = lesser(event_due, now)")
        if self.network.events:
            self.emit("now = select(quiet, now, before)  # an event takes a step of its own, and no time")
            self.emit("pick = select(quiet, pick, inf)")
        if has_completions:
            self.emit("completes = first_due < now")
            self.emit("now = lesser(first_due, now)")
            self.emit("pick = select(completes, inf, pick)")
        if self.time:
            self.time.move()

    def show_watcher(self) -> None:
        self.writer.known.clear()
        for i, label in enumerate(self.watch.conditions):
            self.emit(f"holds{i} |= bits({self.writer.condition(self.watched[label])}) << lane{comment(label)}")
        for i, label in enumerate(self.watch.tracked):
            value = self.writer.value(self.watched[label])
            self.emit(f"store(lanes.tracked, {i * LANES} + lane, {value}){comment(label)}")
