"""Writes the source of a network's kernel, by filling in `kernel.py.in`."""

import enum
import functools
import hashlib
import inspect
import re
import sys
import textwrap
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from string import Template

from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.formulas import FormulaWriter, least_count, never_negative, simplified
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import Number
from hpcdelay.model.network import Network

TEMPLATE = Path(__file__).with_name("kernel.py.in")


class Layout(enum.Enum):
    RING = enum.auto()
    SORTED = enum.auto()
    HEAP = enum.auto()


@dataclass(frozen=True)
class Program:
    source: str
    layouts: list[Layout]
    constants: list[float]
    supplies: list[tuple[int, bool]]
    """For each supply of random numbers: its channel, and whether it picks cancellations or gives delays."""


def generate(network: Network, watch: Watch, long_queues: bool) -> Program:
    return _Generator(network, watch, long_queues).program()


@functools.cache
def _module_digest(name: str) -> str:
    return hashlib.sha256(Path(inspect.getfile(sys.modules[name])).read_bytes()).hexdigest()[:16]


def _comment(label: str) -> str:
    return "  # " + re.sub(r"[^A-Za-z0-9_ (),]", "?", label)[:60]


class _Generator:
    """In the code, x3 is variable 3, hit5 says that effect 5 happens, and due2 belongs to channel 2."""

    def __init__(self, network: Network, watch: Watch, long_queues: bool) -> None:
        self.network, self.watch = network, watch
        self.index = {name: i for i, name in enumerate(network.variables)}
        self.writer = FormulaWriter({name: f"x{i}" for name, i in self.index.items()})
        self.emit = self.writer.lines.append
        self.effects = network.effects
        self.rate_formulas = [simplified(firing.rate) for firing in network.firings]
        self.starter = {channel: f"hit{i}" for i, e in enumerate(self.effects) for channel in e.starts}
        self.cancellers: dict[int, list[str]] = defaultdict(list)
        for i, effect in enumerate(self.effects):
            if effect.cancels is not None:
                self.cancellers[effect.cancels].append(f"hit{i}")
        self.supplies: list[tuple[int, bool]] = []
        self.layouts = [
            Layout.RING if channel.in_order else Layout.HEAP if long_queues or i in self.cancellers else Layout.SORTED
            for i, channel in enumerate(network.channels)
        ]
        self.banks = self._banks()
        self.fault = ""

    def program(self) -> Program:
        sections = {}
        for section in (
            self.reset,
            self.read,
            self.rates,
            self.choose,
            self.apply,
            self.observe,
            self.queues,
        ):
            section()
            depth = 8 if section in (self.reset, self.queues) else 12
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
        return Program(re.sub(r"\n +(?=\n)", "", source), self.layouts, self.writer.constants, self.supplies)

    def _banks(self) -> list[list[int]]:
        """Channels whose queues are served in one loop: two rings, or else one alone."""
        banks: list[list[int]] = []
        channels = self.network.channels
        for i, channel in enumerate(channels):
            if banks and len(banks[-1]) == 1 and channel.in_order and channels[i - 1].in_order:
                banks[-1].append(i)
            else:
                banks.append([i])
        return banks

    def _row(self, index: int) -> str:
        return f"VARIABLES + {index * LANES} + lane"

    def _trigger_row(self, event: int) -> str:
        return self._row(len(self.index) + event)

    def reset(self) -> None:
        for i in range(len(self.watch.conditions)):
            self.emit(f"holds{i} = 0")
        for first, *_ in self.banks:
            self.emit(
                f"started{first} = completed{first} = " + f"cancelled{first} = " * (first in self.cancellers) + "0"
            )

    def read(self) -> None:
        for name, i in self.index.items():
            self.emit(f"x{i} = load(rows, {self._row(i)}){_comment(name)}")
        for i, channel in enumerate(self.network.channels):
            self.emit(f"due{i} = load(soonest, {i * LANES} + lane){_comment(channel.name)}")
        for i, event in enumerate(self.network.events):
            self.emit(f"trigger{i} = {self.writer.condition(event.trigger)}{_comment(event.name)}")
            self.emit(f"event{i} = trigger{i} & (load(rows, {self._trigger_row(i)}) == 0.0)")
            self.emit(f"store(rows, {self._trigger_row(i)}, select(trigger{i}, 1.0, 0.0))")
        if self.network.events:
            self.emit("quiet = invert(" + " | ".join(f"event{i}" for i in range(len(self.network.events))) + ")")

    def rates(self) -> None:
        checked, total = "", "0.0"
        for i, (firing, rate) in enumerate(zip(self.network.firings, self.rate_formulas, strict=True)):
            self.emit(f"total{i} = {self.writer.plus(total, rate)}{_comment(firing.name)}")
            total = f"total{i}"
            if not never_negative(rate, self.network.point.counts):
                value = self.writer.value(rate)
                self.emit(f"least = lesser(least, {value})" if checked else f"least = {value}")
                checked = " | (least < 0.0)"
        self.emit(f"total = {total}")
        self.fault = f"invert(total < inf){checked}"
        if self.network.events:
            self.fault = f"quiet & ({self.fault})"

    def choose(self) -> None:
        firings, channels = len(self.network.firings), range(len(self.network.channels))
        if self.network.events:
            self.emit("now = select(quiet, now, before)  # an event takes a step of its own, and no time")
            self.emit("pick = select(quiet, pick, inf)")
        if channels:
            for i in channels:
                self.emit(f"first_due = lesser(first_due, due{i})" if i else "first_due = due0")
            self.emit("completes = first_due < now")
            self.emit("now = select(completes, first_due, now)")
            self.emit("pick = select(completes, inf, pick)")
            for i in channels[:-1]:
                self.emit(f"hit{firings + i} = ends{i} = completes & (due{i} == first_due)")
                self.emit(f"completes = completes ^ ends{i}")
            self.emit(f"hit{firings + channels[-1]} = ends{channels[-1]} = completes")
        for i in range(firings):
            self.emit(f"below{i} = pick < total{i}")
            self.emit(f"hit{i} = below{i}" + (f" ^ below{i - 1}" if i else ""))

    def apply(self) -> None:
        changes: dict[str, list[tuple[str, int]]] = defaultdict(list)
        for i, effect in enumerate(self.effects):
            for name, count in effect.change:
                changes[name].append((f"hit{i}", count))
        for name, terms in changes.items():
            self._add(self.index[name], terms, "new")
        self._drop_impossible(changes)
        self._fire_events(changes)
        for i, channel in enumerate(self.network.channels):
            if channel.counter:
                for hit in [f"ends{i}", *self.cancellers.get(i, [])]:
                    self._add(self.index[channel.counter], [(hit, -1)], "x")
                if i in self.starter:
                    self._add(self.index[channel.counter], [(self.starter[i], 1)], "x")
        assigned = [name for event in self.network.events for name, _ in event.assignments]
        counters = [channel.counter for channel in self.network.channels if channel.counter]
        for name in dict.fromkeys([*changes, *assigned, *counters]):
            i = self.index[name]
            if name not in counters:
                self.emit(f"x{i} = new{i}")
            self.emit(f"store(rows, {self._row(i)}, x{i})")

    def _add(self, variable: int, terms: list[tuple[str, int]], prefix: str) -> None:
        change = "0.0"
        for hit, count in terms:
            change = f"select({hit}, {float(count)}, {change})"
            if len(change) > 60:
                change = self.writer.named(change)
        self.emit(f"{prefix}{variable} = x{variable} + {change}")

    def _drop_impossible(self, changes: dict[str, list[tuple[str, int]]]) -> None:
        rates = [*self.rate_formulas, *[Number(1.0)] * len(self.network.channels)]
        falling = dict.fromkeys(
            name
            for effect, rate in zip(self.effects, rates, strict=True)
            for name, count in effect.change
            if name in self.network.point.counts and least_count(rate, name) < -count
        )
        tests = []
        for i, name in enumerate(falling):
            self.emit(f"least = lesser(least, new{self.index[name]})" if i else f"least = new{self.index[name]}")
            tests = ["(least < 0.0)"]
        for channel, hits in self.cancellers.items():
            counter = self.index[self.network.channels[channel].counter or ""]
            tests.append(f"({self.writer.chain(' | ', hits)} & (x{counter} < 1.0))")
        if not tests:
            return
        self.emit(f"dropped = {self.writer.chain(' | ', tests)}")
        self.emit("if bits(dropped):  # it would take a count below zero")
        self.emit('    control["drops"] += count_bits((bits(dropped) << lane) & control["active"])')
        for name in changes:
            self.emit(f"    new{self.index[name]} = select(dropped, x{self.index[name]}, new{self.index[name]})")
        for i, effect in enumerate(self.effects):
            if effect.starts or effect.cancels is not None or self.watch.records_effects:
                self.emit(f"    hit{i} = hit{i} & invert(dropped)")

    def _fire_events(self, changes: dict[str, list[tuple[str, int]]]) -> None:
        """Every value is worked out from the state that triggered the event."""
        started = set(changes)
        for e, event in enumerate(self.network.events):
            for name, formula in event.assignments:
                i = self.index[name]
                self.emit(f"value = {self.writer.value(formula)}{_comment(f'{event.name} sets {name}')}")
                valid = "absolute(value) < inf"
                if name in self.network.point.counts:
                    self.emit("whole = floor(value + 0.5)")
                    valid = "(whole >= 0.0) & (absolute(value - whole) <= 1e-9 * (whole + 1.0))"
                self.emit(f'faulty = (bits(event{e} & invert({valid})) << lane) & control["active"]')
                self.emit('if faulty:\n    control["culprits"] = faulty\n    return BAD_ASSIGNMENT')
                value = "whole" if name in self.network.point.counts else "value"
                self.emit(f"new{i} = select(event{e}, {value}, {'new' if name in started else 'x'}{i})")
                started.add(name)

    def observe(self) -> None:
        for bank in self.banks:
            for i in bank:
                shift = "lane" if i == bank[0] else "(LANES + lane)"
                self.emit(f"completed{bank[0]} |= bits(ends{i}) << {shift}")
                if i in self.starter:
                    self.emit(f"started{bank[0]} |= bits({self.starter[i]}) << {shift}")
                if i in self.cancellers:
                    self.emit(f"cancelled{i} |= bits({self.writer.chain(' | ', self.cancellers[i])}) << lane")
        self.writer.known.clear()
        watched = {label: simplified(formula) for label, formula in self.network.watched.items()}
        for i, label in enumerate(self.watch.conditions):
            self.emit(f"holds{i} |= bits({self.writer.condition(watched[label])}) << lane{_comment(label)}")
        for i, label in enumerate(self.watch.tracked):
            self.emit(f"store(lanes.tracked, {i * LANES} + lane, {self.writer.value(watched[label])}){_comment(label)}")
        if self.watch.records_effects:
            for i, effect in enumerate(self.effects):
                if effect.change:
                    self.emit(f"effect = select(hit{i}, {i + 1.0}, effect)")
            self.writer.lines.insert(0, "effect = spread(0.0)")
            self.emit("store(rows, EFFECT + lane, effect)")

    def queues(self) -> None:
        for first, *_ in self.banks:
            where = f"lanes, {first * LANES}"
            layout = self.layouts[first]
            self.emit(f"pop_{'heaps' if layout == Layout.HEAP else 'rings'}({where}, completed{first})")
            if layout == Layout.RING:
                self.emit(f"stop |= push_rings({where}, started{first})")
                continue
            if first in self.cancellers:
                self.emit(f"stop |= cancel_in_heaps({where}, cancelled{first}, {len(self.supplies)})")
                self.supplies.append((first, True))
            push = "push_heaps" if layout == Layout.HEAP else "push_sorted"
            self.emit(f"stop |= {push}({where}, started{first}, {len(self.supplies)})")
            self.supplies.append((first, False))
