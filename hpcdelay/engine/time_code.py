"""The code that keeps a model's own time, in a network that has `CLOCK` among its variables.

No step goes past the next *alarm*: a time at which a step such as `t >= next` turns, or a timer is due. If formulas
flow with time, no step goes past the end of a *window* either. Over the window each such rate has an upper bound, and
reactions are drawn at the bounds and then thinned (Lewis and Shedler 1979). Each such condition must be decided over
the window, or else the window is halved; that is a bisection, and it ends just where the condition turns.
"""

import math
from collections.abc import Iterable

from hpcdelay.engine.bounds import BoundWriter
from hpcdelay.engine.code import Code, comment
from hpcdelay.engine.formulas import never_negative, simplified
from hpcdelay.model.clock import TICK, flows, steps_in
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Number, call, names, walk
from hpcdelay.model.lowering import WINDOW
from hpcdelay.model.network import timer_of

_MOST_CANDIDATES = 6.0
"""A window is halved if it holds more reactions than this on average, and doubled if a step finds none in it."""

_NEVER = 1e30
"""A replica whose rates are 0 until this time has died out."""


def faster(node: Expression) -> Expression:
    """With 2^t as exp(t ln 2), which vectors can compute; a cosine as a sine; and pi * t / 2 as one product."""
    if not isinstance(node, Call) or not flows(node):
        return node
    parts = tuple(map(faster, node.arguments))
    if node.function == "^" and isinstance(parts[0], Number) and parts[0].value > 0:
        return call("exp", call("*", parts[1], Number(math.log(parts[0].value))))
    if node.function not in ("sin", "cos"):
        return Call(node.function, parts)
    match angle := parts[0]:
        case Call("/", (dividend, Number(divisor))) if divisor:
            factors = dividend.arguments if isinstance(dividend, Call) and dividend.function == "*" else (dividend,)
            angle = simplified(call("*", Number(1 / divisor), *factors))
    return call("sin", angle if node.function == "sin" else call("+", angle, Number(math.pi / 2)))


class TimeCode:
    def __init__(self, code: Code, rates: list[Expression], has_events: bool) -> None:
        self.code, self.emit, self.writer, network = code, code.emit, code.writer, code.network
        self.rates = list(map(faster, rates))
        self.has_events, self.counts = has_events, network.point.counts
        self.is_thinned = any(map(flows, rates))
        self.has_window, self.has_alarms = WINDOW in network.variables, False
        self.time = code.variable(CLOCK)
        self.window = code.variable(WINDOW) if self.has_window else ""
        triggers = [event.trigger for event in network.events if event.trigger]
        self.conditions = [*triggers, *map(simplified, network.watched.values())]
        nodes = [node for rate in self.rates for node in walk(rate)][::-1]
        waves = dict.fromkeys(n for n in nodes if isinstance(n, Call) and n.function == "sin" and flows(n))
        self.anchors = {wave: (code.new_row(), code.new_row()) for wave in waves}
        """The rows of the last angle at which each sine was worked out, and of its value; inner sines first."""

    def horizon(self, further_alarms: Iterable[str] = ()) -> None:
        """`end` is the model's time that this step cannot pass, and `last` is the number before it."""
        emit, time, network = self.emit, self.time, self.code.network
        emit("ahead = load(rows, AHEAD + lane)")
        alarms = [self.code.variable(timer_of(i)) for i, event in enumerate(network.events) if event.every]
        alarms += further_alarms
        for step in steps_in([*self.rates, *self.conditions]):
            moment = self.writer.named(self.writer.value(step.arguments[1]))
            alarms += [moment] * (step.function not in (">", "<="))
            alarms += [f"next_up({moment})"] * (step.function not in (">=", "<"))
        self.has_alarms = bool(alarms)
        if self.has_window:
            emit(f"end = window_end = greater({time} + {self.window}, next_up({time}))")
        else:
            emit("end = spread(inf)")
        for alarm in map(self.writer.named, dict.fromkeys(alarms)):
            emit(f"end = lesser(select({alarm} > {time}, {alarm}, inf), end)")
        emit("last = next_down(end)")
        if self.has_window:
            emit(f"span = ({time}, last)")
            emit(f"narrowest = (last <= {time}) | ({self.window} < 4e-300)")

    def bound_rates(self) -> str:
        """Makes `total` a bound. Returns the test for a fault."""
        anchors: dict[Expression, str] = {
            wave: f"load(rows, {angle}), load(rows, {value})" for wave, (angle, value) in self.anchors.items()
        }
        bounds, total, least = BoundWriter(self.writer, self.counts, anchors), "0.0", self.window
        for i, (firing, rate) in enumerate(zip(self.code.network.firings, self.rates, strict=True)):
            value = f"{bounds.interval(rate)}[1]" if flows(rate) else self.writer.value(rate)
            self.emit(f"rate{i} = {value}{comment(firing.name)}")
            total = self.writer.named(f"{total} + rate{i}")
            if not never_negative(rate, self.counts):
                least = self.writer.named(f"lesser({least}, rate{i})")
        self.emit(f"total = lesser({total}, spread(inf))  # a NaN is no bound either")
        self.emit(f"is_bad = (total == inf) | ({least} < 0.0)")
        self.emit(f"if bits(is_bad):\n    is_bad = (narrowest & (total == inf)) | ({least} < 0.0)")
        return "is_bad"

    def limit(self) -> None:
        """Hold the step to the horizon. If the window must narrow first, the total is infinite and no time passes."""
        emit, time = self.emit, self.time
        if TICK in self.code.index:
            emit(f"span = ({time}, last)")
            emit(f"ticks = ({self.code.variable(TICK)}, tick(last))")
            bounds = BoundWriter(self.writer, self.counts, {})
            truths = [bounds.truth(condition) for condition in self.conditions if TICK in names(condition)]
            tests = [f"({truth}[0] == {truth}[1])" for truth in truths]
            emit(f"decided = narrowest | {self.writer.chain(' & ', tests) if tests else 'invert(narrowest)'}")
            emit("now, pick = select(decided, now, before), select(decided, pick, inf)")
        emit("limit = greater(end - ahead, before)")
        if self.has_window:
            emit(f"limit = select(end > {_NEVER}, inf, limit)")
        if self.is_thinned:
            emit(f"candidate = lesser(greater(now + ahead, {time}), last)")
        emit("pick = select(now < limit, pick, inf)")
        emit("now = lesser(now, limit)")

    def move(self) -> None:
        """`now` is final: bring the model's time up to it. Where that is an alarm, it is hit exactly."""
        emit, code, time, window = self.emit, self.code, self.time, self.window
        if self.is_thinned:
            self._thin()
        emit("reached = (now == limit)" + " & quiet" * self.has_events)
        emit(f"moved = lesser(greater(now + ahead, {time}), last)")
        if self.has_events:
            emit(f"moved = select(quiet, moved, {time})")
        moved = "select(reached, end, moved)"
        emit(f"{time} = " + (moved if self.has_window else f"select(now < inf, {moved}, {time})"))
        emit(f"store(rows, {code.row(CLOCK)}, {time})")
        if TICK in code.index:
            emit(f"{code.variable(TICK)} = tick({time})")
            emit(f"store(rows, {code.row(TICK)}, {code.variable(TICK)})")
        self.writer.known.clear()
        if not self.has_window:
            return
        narrows = ["invert(decided)"] * (TICK in code.index)
        narrows += [f"(total * {window} > {_MOST_CANDIDATES})"] * self.is_thinned
        emit(f"wider = select(reached{' & (end == window_end)' * self.has_alarms}, 2.0 * {window}, {window})")
        emit(
            f"narrower = fma(0.5, {window}, fma({time}, 2.0**-56, 1e-300))  # at least an eighth of the time's last bit"
        )
        emit(f"{window} = " + (f"select({' | '.join(narrows)}, narrower, wider)" if narrows else "wider"))
        emit(f"store(rows, {code.row(WINDOW)}, {window})")
        if self.is_thinned:
            self._check_rates()

    def _thin(self) -> None:
        """The running totals of the true rates at the candidate's time. A pick beyond them is rejected."""
        total, least = "", ""
        self.writer.known.clear()
        with self.writer.reading({CLOCK: "candidate"}):
            for wave, (angle_row, value_row) in self.anchors.items():
                angle = self.writer.named(self.writer.value(wave.arguments[0]))
                value = self.writer.known[wave] = self.writer.named(f"quick_sine({angle})")
                self.emit(f"store(rows, {angle_row}, {angle})\nstore(rows, {value_row}, {value})")
            for i, rate in enumerate(self.rates):
                if flows(rate):
                    self.emit(f"rate{i} = {self.writer.value(rate)}")
                    least = self.writer.named(f"lesser(rate{i}, {least})") if least else f"rate{i}"
                self.emit(f"total{i} = {total} + rate{i}" if i else "total0 = rate0")
                total = f"total{i}"
        self.emit(f"least = fma({total}, 0.0, {least})  # NaN unless all are finite")

    def _check_rates(self) -> None:
        """A negative window has the next step report a bad rate, since a run may be over before this one's time."""
        with self.code.block("if bits(invert(least >= 0.0)):"):
            self.emit("is_bad = (pick < inf) & invert(least >= 0.0)")
            self.emit(f"store(rows, {self.code.row(WINDOW)}, select(is_bad, -1.0, {self.window}))")
            self.emit("pick = select(is_bad, inf, pick)")
