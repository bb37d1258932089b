"""The code of events. An execution takes a step of its own, and no time.

Plain events, which only set values when a trigger turns true, are vector code in the step itself. For all others a
quick vector test finds the lanes that need attention, and `run_events` serves those one by one.
"""

from collections.abc import Iterable
from fractions import Fraction

from hpcdelay.engine.code import Allowed, Code, comment
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.division_code import write_division
from hpcdelay.model.definition import CLOCK, Event, Wait
from hpcdelay.model.delays import DelayLaw
from hpcdelay.model.expression import Expression, Number, has_draw, names
from hpcdelay.model.network import UNSET, Network, timer_of


def has_only_plain_events(network: Network) -> bool:
    is_plain = all(event.is_plain and not any(map(has_draw, event.formulas)) for event in network.events)
    is_queued = any(channel.event is not None for channel in network.channels)
    return is_plain and not is_queued and CLOCK not in network.variables


def _allowed(code: Code, name: str) -> Allowed:
    return Allowed.COUNT if name in code.network.point.counts else Allowed.FINITE


class PlainEvents:
    def __init__(self, code: Code) -> None:
        self.code, self.emit, self.events = code, code.emit, code.network.events

    def find(self) -> None:
        code = self.code
        for i, event in enumerate(self.events):
            self.emit(f"trigger{i} = {code.writer.condition(event.trigger or Number(0.0))}{comment(event.name)}")
            self.emit(f"event{i} = trigger{i} & (load(rows, {code.trigger_row(i)}) == 0.0)")
            self.emit(f"store(rows, {code.trigger_row(i)}, select(trigger{i}, 1.0, 0.0))")
        self.emit("quiet = invert(" + " | ".join(f"event{i}" for i in range(len(self.events))) + ")")

    def fire(self, changed: Iterable[str]) -> None:
        """Every value is worked out from the state that triggered the event."""
        code, started = self.code, set(changed)
        for e, event in enumerate(self.events):
            for name, formula in event.assignments:
                i, allowed = code.index[name], _allowed(code, name)
                self.emit(f"value = {code.writer.value(formula)}{comment(f'{event.name} sets {name}')}")
                code.check(f"event{e}", "value", f"{event.name!r} sets {name} to", formula, allowed)
                value = "floor(value + 0.5)" if allowed == Allowed.COUNT else "value"
                self.emit(f"new{i} = select(event{e}, {value}, {'new' if name in started else 'x'}{i})")
                started.add(name)


class FullEvents:
    """In `run_events` a vector holds one lane's value throughout, so a formula has the same bits as in a step.

    There, fires3 says that event 3 has been triggered, and runs3 that it is executed in this step.
    """

    def __init__(self, code: Code) -> None:
        self.code, self.emit, self.writer, self.events = code, code.emit, code.writer, code.network.events
        self.channel_of = {c.event: i for i, c in enumerate(code.network.channels) if c.event is not None}

    def find(self) -> None:
        """The loop before the step's own. It leaves 1 in the row BUSY where an event was executed."""
        code, triggers = self.code, [event.trigger for event in self.events if event.trigger]
        self.emit("wanted = 0")
        with code.block(f"for lane in range(0, {code.stepped}, WIDTH):"):
            timers = [timer_of(i) for i, event in enumerate(self.events) if event.every]
            self._read("load", triggers, [*timers, CLOCK] if timers else [])
            tests = [f"({code.variable(timer)} <= {code.variable(CLOCK)})" for timer in timers]
            tests += [
                f"(load(soonest, {c * LANES} + lane) <= load(rows, NOW + lane))" for c in self.channel_of.values()
            ]
            for i, event in enumerate(self.events):
                if event.trigger:
                    tests.append(
                        f"({self.writer.condition(event.trigger)} ^ (load(rows, {code.trigger_row(i)}) != 0.0))"
                    )
            alive = "(load(rows, NOW + lane) < inf) & (load(rows, ONE + lane) > 0.0)"
            self.emit(f"wanted |= bits({self.writer.chain(' | ', tests)} & {alive}) << lane")
            self.emit("store(rows, BUSY + lane, spread(0.0))")
        with code.block("while wanted:"):
            self.emit("stop |= run_events(lanes, lowest_bit(wanted))")
            self.emit("wanted &= wanted - 1")
        self.emit("if stop & BAD_ASSIGNMENT:\n    return BAD_ASSIGNMENT")

    def _read(self, loader: str, formulas: Iterable[Expression], others: Iterable[str] = ()) -> None:
        wanted = set(others).union(*map(names, formulas))
        self.writer.known.clear()
        for name in (name for name in self.code.index if name in wanted):
            self.emit(self.code.loading(name, loader))

    def function(self) -> None:
        self.emit("@inlined")
        with self.code.block("def run_events(lanes, lane):"):
            self.emit('"""Test one lane\'s triggers, and execute what is due."""')
            self.emit("rows, soonest, constants, streams = lanes.rows, lanes.soonest, lanes.constants, lanes.streams")
            self.emit("first_cargo, new_cargo, control = lanes.first_cargo, lanes.new_cargo, lanes.control[0]")
            self.emit("now, stop = rows[NOW + lane], 0")
            self._read("constant", [formula for event in self.events for formula in event.formulas])
            for i, event in enumerate(self.events):
                self._trigger(i, event)
            self._in_queues("due", "due < inf", "stop |= insert(lanes, queue, due, lanes.cargo.shape[2])")
            self._choose()
            for i, event in enumerate(self.events):
                self._work_out(i, event)
            self._in_queues("runs", "runs", "pop_laden_heaps(lanes, queue, 1, lanes.cargo.shape[2])")
            for i, event in enumerate(self.events):
                self._execute(i, event)
            for i, event in enumerate(self.events):
                if event.every:
                    self._set_timer(i, event, event.every)
            self.emit("return stop")

    def _in_queues(self, name: str, test: str, action: str) -> None:
        """One loop for all events that have a queue, since each mention of `lanes` is slow to compile."""
        if self.channel_of:
            pairs = "".join(f"({channel * LANES} + lane, {name}{i}), " for i, channel in self.channel_of.items())
            self.emit(f"for queue, {name} in ({pairs}):\n    if {test}:\n        {action}")

    def _checked(self, value: str, what: str, formula: Expression, allowed: Allowed) -> str:
        value, number = self.writer.named(value), self.code.complaint(what, formula, allowed)
        with self.code.block(f"if not bits({allowed.value[0].format(value)}):"):
            self.emit(f"return stop | complain(control, lane, {float(number)}, item({value}, 0))")
        return f"item({value}, 0)"

    def _waited(self, wait: Wait, what: str, allowed: Allowed) -> str:
        law = self.code.network.point.wait(wait)
        if isinstance(law, DelayLaw):
            self.emit(f"waited, low = supplied(lanes, {self.code.supply(law)})")
            self.emit("stop |= low")
            return "waited"
        return self._checked(self.writer.value(law), what, law, allowed)

    def _trigger(self, i: int, event: Event) -> None:
        code, emit = self.code, self.emit
        if event.trigger:
            emit(f"holds = bits({self.writer.condition(event.trigger)}) != 0{comment(event.name)}")
            emit(f"fires{i} = holds and rows[{code.trigger_row(i)}] == 0.0")
            emit(f"rows[{code.trigger_row(i)}] = holds")
        else:
            emit(f"fires{i} = 0.0 <= rows[{code.row(timer_of(i))}] <= rows[{code.row(CLOCK)}]{comment(event.name)}")
            emit(f"if fires{i}:\n    rows[{code.row(timer_of(i))}] = {UNSET}")
        if i not in self.channel_of:
            return
        channel = self.channel_of[i]
        queue, carries = f"{channel * LANES} + lane", code.network.channels[channel].carries
        if not event.persistent:
            emit(f"if not holds:\n    clear(lanes.queues, lanes.tail, soonest, {queue})")
        emit(f"due{i} = inf")
        with code.block(f"if fires{i}:"):
            delay = (
                self._waited(event.delay, f"the delay of {event.name!r} is", Allowed.DELAY) if event.delay else "0.0"
            )
            for k, (_, formula) in enumerate(event.assignments if carries else ()):
                emit(f"new_cargo[{k}, {queue}] = item({self.writer.value(formula)}, 0)")
            emit(f"due{i} = now + {delay}")

    def _choose(self) -> None:
        emit, numbers = self.emit, range(len(self.events))
        for i in numbers:
            due = f"soonest[{self.channel_of[i] * LANES} + lane] <= now" if i in self.channel_of else f"fires{i}"
            emit(f"runs{i} = {due}")
        if not self.code.network.point.model.in_turn or len(numbers) == 1:
            return
        emit("chosen, highest, ties = -1, -inf, 0")
        for i, event in enumerate(self.events):
            if event.priority:
                with self.code.block(f"if runs{i}:"):
                    what, formula = f"the priority of {event.name!r} is", event.priority
                    emit(f"priority = {self._checked(self.writer.value(formula), what, formula, Allowed.NUMBER)}")
                    with self.code.block("if priority >= highest:"):
                        emit("highest, ties = priority, ties + 1 if priority == highest else 1")
                        emit(f"if ties == 1 or unit(streams, lane) * ties < 1:\n    chosen = {i}")
        for i in (i for i in numbers if not self.events[i].priority):
            emit(f"if runs{i} and chosen < 0:\n    chosen = {i}")
        for i in numbers:
            emit(f"runs{i} = chosen == {i}")

    def _work_out(self, i: int, event: Event) -> None:
        """All values come before any is stored, so events that run together read the same state."""
        if not event.assignments:
            return
        self.emit("".join(f"value{i}_{k} = " for k in range(len(event.assignments))) + "0.0")
        with self.code.block(f"if runs{i}:"):
            for k, (name, formula) in enumerate(event.assignments):
                if i in self.channel_of and event.values_at_trigger:
                    value = f"constant(first_cargo, {self.code.cargo(self.channel_of[i], k)})"
                else:
                    value = self.writer.value(formula)
                allowed = _allowed(self.code, name)
                value = self._checked(value, f"{event.name!r} sets {name} to", formula, allowed)
                self.emit(f"value{i}_{k} = " + (f"np.floor({value} + 0.5)" if allowed == Allowed.COUNT else value))

    def _execute(self, i: int, event: Event) -> None:
        with self.code.block(f"if runs{i}:{comment(event.name)}"):
            self.emit("rows[BUSY + lane] = 1.0")
            write_division(self.code, event)
            for k, (name, _) in enumerate(event.assignments):
                self.emit(f"rows[{self.code.row(name)}] = value{i}_{k}")

    def _set_timer(self, i: int, event: Event, every: Wait) -> None:
        """The interval is read from the state that the event leaves."""
        code, timer, wait = self.code, f"rows[{self.code.row(timer_of(i))}]", self.code.network.point.wait(every)
        is_waiting = f" and not (soonest[{self.channel_of[i] * LANES} + lane] <= now)" if i in self.channel_of else ""
        with code.block(f"if {timer} < 0.0{is_waiting}:"):
            self._read("constant", [] if isinstance(wait, DelayLaw) else [wait])
            interval = self._waited(every, f"the interval of {event.name!r} is", Allowed.INTERVAL)
            self.emit(f"{timer} = rows[{code.row(CLOCK)}] + {interval}")
            if isinstance(wait, Number):
                # So that the third firing of `every = 0.1` is at 0.3, and not just after it.
                fraction = Fraction(wait.value).limit_denominator(10**6)
                parts = code.number(fraction.denominator if float(fraction) == wait.value else 0)
                self.emit(f"parts = item({parts}, 0)")
                self.emit(f"if parts:\n    {timer} = np.rint({timer} * parts) / parts")
