"""Writes the source of a sparse kernel, by filling in `kernel.py.in`. It grows with the forms, not with the network."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from hpcdelay.engine.bounds import BoundWriter
from hpcdelay.engine.code import Allowed, Code, comment
from hpcdelay.engine.event_code import FullEvents
from hpcdelay.engine.sparse.forms import operand_code
from hpcdelay.engine.sparse.tables import Tables, size_name
from hpcdelay.engine.step_code import Program, StepCode
from hpcdelay.engine.time_code import TimeCode
from hpcdelay.engine.watching import Watch
from hpcdelay.model.clock import TICK, flows, steps_in
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Expression, names
from hpcdelay.model.lowering import WINDOW
from hpcdelay.model.network import timer_of

TEMPLATE = Path(__file__).with_name("kernel.py.in")

_FORM = 'rate["form"], rate["operands"], rates.operands, constants, rows, lane'


def generate(code: Code, tables: Tables, watch: Watch) -> Program:
    return _Generator(code, tables, watch).filled(TEMPLATE, {})


class _Generator(StepCode):
    def __init__(self, code: Code, tables: Tables, watch: Watch) -> None:
        super().__init__(code, watch)
        self.tables, network = tables, code.network
        self.has_channels = len(tables.channels) > 0
        self.records_effects = watch.records_effects and network.has_fixed_effects
        self.time = TimeCode(code, [], bool(network.events)) if CLOCK in network.variables else None
        self.full_events = FullEvents(code) if network.events else None

    def functions(self) -> None:
        super().functions()
        forms = self.tables.rate_forms
        if forms.numbers:
            with self._function("rate_of(form, at, operands, constants, rows, lane)", "0.0"):
                for form, number in forms.numbers.items():
                    with self._case(number, forms.examples[number], [form]):
                        self.emit(f"return item({self.writer.value(form)}, 0)")
        if self.tables.timed:
            with self._function("bound_of(form, at, operands, constants, rows, lane, window)", "0.0"):
                self.emit('span = (spread(window["start"]), next_down(spread(window["end"])))')
                for form, number in forms.numbers.items():
                    if flows(form):
                        with self._case(number, forms.examples[number], [form]):
                            self.emit(f"return item({BoundWriter(self.writer, (), {}).interval(form)}[1], 0)")
        if self.tables.draw_forms.numbers:
            self._draw_function()

    @contextlib.contextmanager
    def _function(self, signature: str, otherwise: str) -> Iterator[None]:
        self.emit("@rarely")
        with self.code.block(f"def {signature}:"):
            yield
            self.emit(f"return {otherwise}")
        self.emit("\n")

    @contextlib.contextmanager
    def _case(self, number: int, example: str, forms: Iterable[Expression]) -> Iterator[None]:
        read = set().union(*map(names, forms))
        operands = {name: code for name in read if (code := operand_code(name))}
        if CLOCK in read:
            operands[CLOCK] = f"constant(rows, {self.code.row(CLOCK)})"
        with self.code.block(f"if form == {number}:{comment(f'such as {example}')}"), self.writer.reading(operands):
            yield

    def _draw_function(self) -> None:
        forms, emit = self.tables.draw_forms, self.emit
        with self._function("draw_sizes(effect, operands, constants, rows, lane, streams, control, sizes)", "0"):
            emit('form, at = effect["draws"], effect["operands"]')
            for draws, number in forms.numbers.items():
                sizes = {size_name(k): f"size{k}" for k in range(len(draws))}
                with self._case(number, forms.examples[number], [draw.form for draw in draws]):
                    for k, (form, allowed) in enumerate(draws):
                        with self.writer.reading(sizes):
                            emit(f"size{k} = {self.writer.value(form)}")
                        with self.code.block(f"if not bits({allowed.value[0].format(f'size{k}')}):"):
                            emit("sizes[1:] = 0.0")
                            emit(f'return complain(control, lane, effect["complaint"] + {k}.0, item(size{k}, 0))')
                        if allowed == Allowed.COUNT:
                            emit(f"size{k} = floor(size{k} + 0.5)")
                        emit(f"sizes[{1 + k}] = item(size{k}, 0)")

    def reset(self) -> None:
        super().reset()
        if self.full_events:
            with self.code.block("for lane in range(0, stepped, WIDTH):"):
                self.emit("busy |= bits(load(rows, BUSY + lane) > 0.0) << lane")

    def rebuild_tournament(self) -> None:
        if self.has_channels:
            self.emit("rebuild(tournament, soonest, lane)")

    def find_dependents(self) -> None:
        has_left = "leaves_band(rates, lanes, lane, variable)"
        work = (
            "items = add_work(rates, items, lane, get(rates.lists, 3 * variable), get(rates.lists, 3 * variable + {}))"
        )
        if self.tables.rate_forms.numbers:
            self.emit(work.format(f"1 + {has_left}"))
        else:
            self.emit(f"if {has_left}:\n    {work.format(2)}")

    def move_windows(self) -> None:
        if not self.tables.timed:
            return
        with self.code.block("for lane in range(stepped):"):
            clock = f"rows[{self.code.row(CLOCK)}]"
            with self.code.block(f"if not busy >> lane & 1 and moves_window(rates, lane, {clock}):"):
                self.emit("items = add_work(rates, items, lane, firings, firings + rates.timed)")
                with self.code.block("for index in range(firings, firings + rates.timed):"):
                    self.emit("rate = rates.table[rates.dependents[index]]")
                    self.emit(f'control["culprits"] |= (not 0.0 <= rate_of({_FORM}) < inf) << lane')
            self.emit("set_alarm(rates, lane)")

    def bound_other_forms(self) -> None:
        if not self.tables.rate_forms.numbers:
            return
        with self.code.block('if rate["form"] != MASS_ACTION:'):
            if self.tables.timed:
                with self.code.block('if rate["reads_clock"]:'):
                    self.emit(f"bound = bound_of({_FORM}, rates.windows[lane])")
                    self.emit("bound = bound if bound < inf else inf  # a NaN is no bound either")
                with self.code.block("else:"):
                    self.emit(f"bound = rate_of({_FORM})")
                is_bad = 'not (0.0 <= bound and (bound < inf or rate["reads_clock"] != 0))'
            else:
                self.emit(f"bound = rate_of({_FORM})")
                is_bad = "not 0.0 <= bound < inf"
            with self.code.block(f"if {is_bad}:"):
                self.emit('bound, control["culprits"] = 0.0, control["culprits"] | 1 << lane')

    def _load(self, read: Iterable[str]) -> None:
        self.writer.known.clear()
        for name in sorted(set(read) & self.code.index.keys(), key=self.code.index.__getitem__):
            self.emit(self.code.loading(name))

    def choose(self) -> None:
        if self.full_events:
            self.emit("quiet = load(rows, BUSY + lane) == 0.0")
        if time := self.time:
            formulas = [*steps_in(time.conditions), *(node for node in time.conditions if TICK in names(node))]
            self._load(
                {CLOCK, TICK, WINDOW, *map(timer_of, range(len(self.network.events)))}.union(*map(names, formulas))
            )
            time.horizon(["load(rates.alarms, lane)"] * bool(self.tables.timed))
        if self.has_channels:
            self.emit("first_due = load(tournament.first_due, lane)")
        self.wait()
        self.displace(self.has_channels)
        if self.has_channels:
            self.emit("completed |= bits(completes) << lane")
        if self.records_effects:
            self.emit("store(rows, EFFECT + lane, spread(0.0))")

    def rate_other_forms(self) -> None:
        if not self.tables.rate_forms.numbers:
            return
        with self.code.block('if rate["form"] != MASS_ACTION:'):
            self.emit("true_rate = tree.sums[lane, tree.found[lane]]")
            if self.tables.timed:
                with self.code.block('if rate["reads_clock"] and tree.picks[lane] < true_rate:'):
                    self.emit(f"true_rate = rate_of({_FORM})")
                    self.emit("# A rate that is not allowed ends the window, and opening the next one reports it.")
                    rejections = "(tree.picks[lane] >= true_rate) if true_rate >= 0.0 else inf"
                    self.emit(f'rates.windows[lane]["rejections"] += {rejections}')

    def list_completions(self) -> None:
        if self.has_channels:
            with self.code.block("while completed:"):
                self.emit("lane = lowest_bit(completed)")
                self.emit("completed &= completed - 1")
                self.emit("effects.chosen[happenings] = (firings + tournament.winners[lane, 1]) * LANES + lane")
                self.emit("prefetch_queue(lanes, lanes.head, tournament.winners[lane, 1] * LANES + lane)")
                self.emit("happenings += 1")

    def prefetch_queues(self) -> None:
        if self.has_channels:
            self.emit(
                'channel = get(effects.lists, effect["first_start"]) * (effect["first_start"] < effect["last_start"])'
            )
            self.emit("prefetch_queue(lanes, lanes.tail, channel * LANES + lane)")

    def find_sizes(self) -> None:
        if self.has_channels:
            with self.code.block("if number >= firings:"):
                self.emit("logged = take_out(lanes, effects, lane, number - firings, False, logged)")
                self.emit("replay(tournament, soonest, lane, number - firings)")
        if self.tables.draw_forms.numbers:
            arguments = "effect, rates.operands, constants, rows, lane, lanes.streams, control, effects.sizes"
            self.emit(f'if effect["draws"] != NONE and draw_sizes({arguments}):\n    return BAD_ASSIGNMENT')

    def serve_queues(self) -> None:
        if self.records_effects:
            self.emit("rows[EFFECT + lane] = number + 1")
        starts = 'for place in range(effect["first_start"], effect["last_start"]):'
        if self.tables.channels["width"].any():
            self.emit(f"{starts}\n    load_cargo(lanes, effects, lane, effects.lists[place])")
        if any(effect.cancels is not None for effect in self.network.effects):
            with self.code.block('if effect["cancels"] != NONE:  # first, so that it cannot cancel what it starts'):
                self.emit('logged = take_out(lanes, effects, lane, np.int64(effect["cancels"]), True, logged)')
                self.emit('replay(tournament, soonest, lane, np.int64(effect["cancels"]))')
        if self.has_channels:
            with self.code.block(starts):
                self.emit("channel = np.int64(effects.lists[place])")
                self.emit("stop |= start(lanes, effects, lane, channel)")
                self.emit("replay(tournament, soonest, lane, channel)")

    def observe(self) -> None:
        if labels := (*self.watch.conditions, *self.watch.tracked):
            with self.code.block("for lane in range(0, stepped, WIDTH):"):
                self._load(set().union(*(names(self.watched[label]) for label in labels)))
                self.show_watcher()
