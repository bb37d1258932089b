"""Writes the source of a network's kernel, by filling in `kernel.py.in`."""

import functools
import hashlib
import inspect
import re
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path
from string import Template

from hpcdelay.engine.code import Code, Complaint, Layout, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.effect_code import EffectCode
from hpcdelay.engine.event_code import FullEvents, PlainEvents, has_only_plain_events
from hpcdelay.engine.formulas import never_negative, simplified
from hpcdelay.engine.time_code import TimeCode
from hpcdelay.engine.watching import Watch
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.network import Network

TEMPLATE = Path(__file__).with_name("kernel.py.in")


@dataclass(frozen=True)
class Program:
    source: str
    rows: int
    """Of a lane's state."""
    layouts: list[Layout]
    keeps_order: list[bool]
    """For each channel, whether the order of its items in a heap bears on the trajectory."""
    constants: list[float]
    supplies: list[DelayLaw | None]
    """The law of each supply of random numbers; None for uniform numbers that pick cancellations."""
    complaints: list[Complaint]


def generate(network: Network, watch: Watch, long_queues: bool, huge_counts: bool) -> Program:
    """With `huge_counts`, each step also checks that the counts are below 2^53."""
    return _Generator(Code(network, long_queues), watch, huge_counts).program()


@functools.cache
def _module_digest(name: str) -> str:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[name])).read_bytes()).hexdigest()[:16]


class _Generator:
    def __init__(self, code: Code, watch: Watch, huge_counts: bool) -> None:
        self.code, self.watch, self.huge_counts = code, watch, huge_counts
        self.emit, self.writer, self.network = code.emit, code.writer, code.network
        network = code.network
        self.rate_formulas = [simplified(firing.rate) for firing in network.firings]
        self.effects = EffectCode(code, self.rate_formulas, watch.records_effects)
        self.time = TimeCode(code, self.rate_formulas, bool(network.events)) if CLOCK in network.variables else None
        is_plain = has_only_plain_events(network)
        self.plain_events = PlainEvents(code) if network.events and is_plain else None
        self.full_events = FullEvents(code) if network.events and not is_plain else None
        self.fault = ""

    def program(self) -> Program:
        code, sections = self.code, {}
        depths = {self.functions: 0, self.reset: 8}
        depths |= dict.fromkeys((self.read, self.rates, self.choose, self.apply, self.observe), 12)
        for section, depth in (depths | {self.effects.queues: 8}).items():
            section()
            sections[section.__name__] = textwrap.indent("\n".join(self.writer.lines), " " * depth).lstrip()
            self.writer.lines.clear()
        watcher = self.watch.function
        source = Template(TEMPLATE.read_text()).substitute(
            sections,
            fault=self.fault,
            watcher=watcher.__name__,
            watcher_module=watcher.__module__,
            watcher_digest=_module_digest(watcher.__module__),
            conditions="".join(f"holds{i}, " for i in range(len(self.watch.conditions))),
        )
        source = re.sub(r"\n +(?=\n)", "", source)
        return Program(
            source, code.rows, code.layouts, code.keeps_order, self.writer.constants, code.supplies, code.complaints
        )

    def functions(self) -> None:
        if self.full_events:
            self.full_events.function()
            self.emit("\n")

    def reset(self) -> None:
        for i in range(len(self.watch.conditions)):
            self.emit(f"holds{i} = 0")
        self.effects.reset()
        if self.watch.records_effects and not self.network.has_fixed_effects:
            with self.code.block("for offset in range(0, len(lanes.previous), WIDTH):"):
                self.emit("store(lanes.previous, offset, load(rows, VARIABLES + offset))")
        if self.full_events:
            self.full_events.find()

    def read(self) -> None:
        for name, i in self.code.index.items():
            self.emit(f"x{i} = load(rows, {self.code.row(name)}){comment(name)}")
        for i, channel in enumerate(self.network.channels):
            self.emit(f"due{i} = load(soonest, {i * LANES} + lane){comment(channel.name)}")
        if self.plain_events:
            self.plain_events.find()
        if self.full_events:
            self.emit("quiet = load(rows, BUSY + lane) == 0.0")
        if self.time:
            self.time.horizon()

    def rates(self) -> None:
        self.fault = self.time.bound_rates() if self.time and self.time.is_thinned else self._steady_rates()
        if self.network.events:
            self.fault = f"quiet & ({self.fault})"
        if self.huge_counts and self.network.species:
            for i in range(len(self.network.species)):
                self.emit(f"most = greater(most, x{i})" if i else "most = x0")
            self.fault = f"({self.fault}) | (most >= MAX_COUNT)"

    def _steady_rates(self) -> str:
        checked, total = "", "0.0"
        for i, (firing, rate) in enumerate(zip(self.network.firings, self.rate_formulas, strict=True)):
            self.emit(f"total{i} = {self.writer.plus(total, rate)}{comment(firing.name)}")
            total = f"total{i}"
            if not never_negative(rate, self.network.point.counts):
                value = self.writer.value(rate)
                self.emit(f"least = lesser(least, {value})" if checked else f"least = {value}")
                checked = " | (least < 0.0)"
        self.emit(f"total = {total if self.rate_formulas else 'spread(0.0)'}")
        return f"invert(total < inf){checked}"

    def choose(self) -> None:
        firings, channels = len(self.network.firings), list(self.effects.channels)
        if self.time:
            self.time.limit()
        for i in (i for i in range(len(self.network.channels)) if i not in channels):
            self.emit(f"pick = select(due{i} < now, inf, pick)  # the next step executes the event")
            self.emit(f"now = lesser(due{i}, now)")
        if self.network.events:
            self.emit("now = select(quiet, now, before)  # an event takes a step of its own, and no time")
            self.emit("pick = select(quiet, pick, inf)")
        if channels:
            for i in channels:
                self.emit(f"first_due = lesser(first_due, due{i})" if i != channels[0] else f"first_due = due{i}")
            self.emit("completes = first_due < now")
            self.emit("now = select(completes, first_due, now)")
            self.emit("pick = select(completes, inf, pick)")
            for i in channels[:-1]:
                self.emit(f"hit{firings + i} = ends{i} = completes & (due{i} == first_due)")
                self.emit(f"completes = completes ^ ends{i}")
            self.emit(f"hit{firings + channels[-1]} = ends{channels[-1]} = completes")
        if self.time:
            self.time.move()
        for i in range(firings):
            self.emit(f"below{i} = pick < total{i}")
            self.emit(f"hit{i} = below{i}" + (f" ^ below{i - 1}" if i else ""))
        if self.time and self.time.has_window:
            happens = [f"below{firings - 1}"] * bool(firings) + [f"ends{i}" for i in channels]
            happens += ["invert(quiet)"] * bool(self.network.events)
            happened = f"count_bits(bits({self.writer.chain(' | ', happens)}))" if happens else "0"
            self.emit(f'control["rejections"] += WIDTH - {happened}')

    def apply(self) -> None:
        self.effects.change()
        assigned = []
        if self.plain_events:
            self.plain_events.fire(self.effects.changed)
            assigned = [name for event in self.network.events for name, _ in event.assignments]
        self.effects.commit(assigned)

    def observe(self) -> None:
        self.effects.note()
        self.writer.known.clear()
        watched = {label: simplified(formula) for label, formula in self.network.watched.items()}
        for i, label in enumerate(self.watch.conditions):
            self.emit(f"holds{i} |= bits({self.writer.condition(watched[label])}) << lane{comment(label)}")
        for i, label in enumerate(self.watch.tracked):
            self.emit(f"store(lanes.tracked, {i * LANES} + lane, {self.writer.value(watched[label])}){comment(label)}")
        if self.watch.records_effects and self.network.has_fixed_effects:
            self.emit("effect = spread(0.0)")
            for i, effect in enumerate(self.network.effects):
                if effect.change:
                    self.emit(f"effect = select(hit{i}, {i + 1.0}, effect)")
            self.emit("store(rows, EFFECT + lane, effect)")
