"""Writes the source of a network's dense kernel, by filling in `kernel.py.in`."""

from pathlib import Path

from hpcdelay.engine.code import Code, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.compiled.vectors import WIDTH
from hpcdelay.engine.dense.effect_code import EffectCode
from hpcdelay.engine.dense.loops import as_two_loops
from hpcdelay.engine.event_code import FullEvents, PlainEvents, has_only_plain_events
from hpcdelay.engine.formulas import never_negative, simplified
from hpcdelay.engine.step_code import Program, StepCode
from hpcdelay.engine.time_code import TimeCode
from hpcdelay.engine.watching import Watch
from hpcdelay.model.definition import CLOCK

TEMPLATE = Path(__file__).with_name("kernel.py.in")

_BLOCK = 6
"""Many rates are summed in blocks of so many, since in one chain each addition waits for the last."""


def generate(code: Code, watch: Watch, huge_counts: bool) -> Program:
    """With `huge_counts`, each step also checks that the counts are below 2^53."""
    return _Generator(code, watch, huge_counts).filled(TEMPLATE, {"stepped": code.stepped})


class _Generator(StepCode):
    def __init__(self, code: Code, watch: Watch, huge_counts: bool) -> None:
        super().__init__(code, watch)
        self.huge_counts, network = huge_counts, code.network
        self.rate_formulas = [simplified(firing.rate) for firing in network.firings]
        self.effects = EffectCode(code, self.rate_formulas, watch.records_effects)
        self.time = TimeCode(code, self.rate_formulas, bool(network.events)) if CLOCK in network.variables else None
        is_plain = has_only_plain_events(network)
        self.plain_events = PlainEvents(code) if network.events and is_plain else None
        self.full_events = FullEvents(code) if network.events and not is_plain else None

    def reset(self) -> None:
        self.effects.reset()
        super().reset()

    def step(self) -> None:
        loops = [self.written(self.find_wait), self.written(self.apply)]
        if self.code.steps_all_lanes and LANES > 2 * WIDTH:
            reloads = {self.code.variable(name): self.code.loading(name) for name in self.code.index}
            *loops, self.code.scratch_rows = as_two_loops(loops[0], loops[1], reloads)
        else:  # there is nothing to overlap
            loops = ["\n".join(loops)]
        for loop in loops:
            with self.code.block(f"for lane in range(0, {self.code.stepped}, WIDTH):"):
                self.emit(loop)

    def find_wait(self) -> None:
        self.emit("before = load(rows, NOW + lane)")
        self.read()
        self.emit("# The rates, and their running total. Starting from 0.0 turns -0.0 into 0.0.")
        self.emit(f'culprits = (bits({self.rates()}) << lane) & control["active"]')
        self.emit('if culprits:\n    control["culprits"] = culprits\n    return BAD_RATE')
        self.wait()

    def read(self) -> None:
        for name in self.code.index:
            self.emit(self.code.loading(name))
        if self.plain_events:
            self.plain_events.find()
        if self.full_events:
            self.emit("quiet = load(rows, BUSY + lane) == 0.0")
        if self.time:
            self.time.horizon()

    def rates(self) -> str:
        """Returns the test for a fault."""
        fault = self.time.bound_rates() if self.time and self.time.is_thinned else self._steady_rates()
        if self.network.events:
            fault = f"quiet & ({fault})"
        if self.huge_counts and self.network.species:
            for i in range(len(self.network.species)):
                self.emit(f"most = greater(most, x{i})" if i else "most = x0")
            fault = f"({fault}) | (most >= MAX_COUNT)"
        return fault

    def _steady_rates(self) -> str:
        checked, total, earlier, partial = "", "0.0", "", "0.0"
        block = _BLOCK if len(self.rate_formulas) > 2 * _BLOCK else 2 * _BLOCK
        for i, (firing, rate) in enumerate(zip(self.network.firings, self.rate_formulas, strict=True)):
            if i and not i % block:
                earlier, partial = total, "0.0"
            total, plus = f"total{i}", self.writer.plus(partial, rate)
            partial = f"partial{i}" if earlier else total
            self.emit(f"{partial} = {plus}{comment(firing.name)}")
            if earlier:
                self.emit(f"{total} = {earlier} + {partial}")
            if not never_negative(rate, self.network.point.counts):
                value = self.writer.value(rate)
                self.emit(f"least = lesser(least, {value})" if checked else f"least = {value}")
                checked = " | (least < 0.0)"
        self.emit(f"total = {total if self.rate_formulas else 'spread(0.0)'}")
        return f"invert(total < inf){checked}"

    def choose(self) -> None:
        firings, channels = len(self.network.firings), list(self.effects.channels)
        self.emit("# What happens next, and when. A completion that is due first displaces the reaction.")
        for i, channel in self.effects.channels.items():
            self.emit(f"due{i} = load(soonest, {i * LANES} + lane){comment(channel.name)}")
            self.emit(f"first_due = lesser(first_due, due{i})" if i != channels[0] else f"first_due = due{i}")
        self.displace(bool(channels))
        for i in channels[:-1]:
            self.emit(f"hit{firings + i} = ends{i} = completes & (due{i} == first_due)")
            self.emit(f"completes = completes ^ ends{i}")
        for i in channels[-1:]:
            self.emit(f"hit{firings + i} = ends{i} = completes")
        for i in range(firings):
            self.emit(f"below{i} = pick < total{i}")
            self.emit(f"hit{i} = below{i}" + (f" ^ below{i - 1}" if i else ""))
        if self.time and self.time.has_window:
            happens = [f"below{firings - 1}"] * bool(firings) + [f"ends{i}" for i in channels]
            happens += ["invert(quiet)"] * bool(self.network.events)
            idle = f"invert({self.writer.chain(' | ', happens)}) & " if happens else ""
            self.emit(f'control["rejections"] += count_bits(bits({idle}(load(rows, ONE + lane) > 0.0)))')

    def apply(self) -> None:
        self.choose()
        self.emit("# The new state.")
        self.effects.change()
        assigned = []
        if self.plain_events:
            self.plain_events.fire(self.effects.changed)
            assigned = [name for event in self.network.events for name, _ in event.assignments]
        self.effects.commit(assigned)
        self.emit("store(rows, NOW + lane, now)")
        self.emit("late |= bits(now > CLOCK_LIMIT) << lane")
        self.effects.note()
        self.observe()

    def observe(self) -> None:
        self.show_watcher()
        if self.watch.records_effects and self.network.has_fixed_effects:
            self.emit("effect = spread(0.0)")
            for i, effect in enumerate(self.network.effects):
                if effect.change:
                    self.emit(f"effect = select(hit{i}, {i + 1.0}, effect)")
            self.emit("store(rows, EFFECT + lane, effect)")

    def queues(self) -> None:
        self.effects.queues()
