"""The code that keeps a model's own time, in a network that has `CLOCK` among its variables.

No step goes past the next *alarm*: a time at which a step such as `t >= next` turns, or a timer is due. If formulas
flow with time, no step goes past the end of a *window* either. Over the window each such rate has an upper bound, and
reactions are drawn at the bounds and then thinned (Lewis and Shedler 1979). Each such condition must be decided over
the window, or else the window is halved; that is a bisection, and it ends just where the condition turns.
"""

from hpcdelay.engine.bounds import BoundWriter
from hpcdelay.engine.code import Code, comment
from hpcdelay.engine.formulas import never_negative, simplified
from hpcdelay.model.clock import TICK, flows, steps_in
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Call, Expression, Number, call, names, substitute
from hpcdelay.model.lowering import WINDOW
from hpcdelay.model.network import timer_of

_MOST_CANDIDATES = 6.0
"""A window is halved if it holds more reactions than this on average, and doubled if a step finds none in it."""

_NEVER = 1e30
"""A replica whose rates are 0 until this time has died out."""


def _with_fast_powers(node: Expression) -> Expression:
    """2^t as exp(t ln 2), which vectors can compute."""
    if not isinstance(node, Call) or not flows(node):
        return node
    parts = tuple(map(_with_fast_powers, node.arguments))
    if node.function == "^" and isinstance(parts[0], Number) and parts[0].value > 0:
        return call("exp", call("*", parts[1], substitute(call("ln", parts[0]), {})))
    return Call(node.function, parts)


class TimeCode:
    def __init__(self, code: Code, rates: list[Expression], has_events: bool) -> None:
        self.code, self.emit, self.writer, network = code, code.emit, code.writer, code.network
        self.rates = list(map(_with_fast_powers, rates))
        self.has_events = has_events
        self.is_thinned = any(map(flows, rates))
        self.has_window = WINDOW in network.variables
        self.time = code.variable(CLOCK)
        self.window = code.variable(WINDOW) if self.has_window else ""
        triggers = [event.trigger for event in network.events if event.trigger]
        self.conditions = [*triggers, *map(simplified, network.watched.values())]

    def horizon(self) -> None:
        """`end` is the model's time that this step cannot pass, and `last` is the number before it."""
        emit, time, network = self.emit, self.time, self.code.network
        emit("ahead = load(rows, AHEAD + lane)")
        emit("end = spread(inf)")
        alarms = [self.code.variable(timer_of(i)) for i, event in enumerate(network.events) if event.every]
        for step in steps_in([*self.rates, *self.conditions]):
            moment = self.writer.named(self.writer.value(step.arguments[1]))
            alarms += [moment] * (step.function not in (">", "<="))
            alarms += [f"next_up({moment})"] * (step.function not in (">=", "<"))
        for alarm in map(self.writer.named, dict.fromkeys(alarms)):
            emit(f"end = lesser(select({alarm} > {time}, {alarm}, inf), end)")
        if self.has_window:
            emit(f"window_end = greater({time} + {self.window}, next_up({time}))")
            emit("end = lesser(window_end, end)")
        emit("last = next_down(end)")
        if self.has_window:
            emit(f"span = ({time}, last)")
            emit(f"narrowest = (last <= {time}) | ({self.window} < 2e-300)")

    def bound_rates(self) -> str:
        """Makes `total` a bound. Returns the test for a fault."""
        bounds, total, least = BoundWriter(self.writer, is_rough=True), "0.0", "spread(0.0)"
        for i, (firing, rate) in enumerate(zip(self.code.network.firings, self.rates, strict=True)):
            value = f"{bounds.interval(rate)}[1]" if flows(rate) else self.writer.value(rate)
            self.emit(f"rate{i} = {value}{comment(firing.name)}")
            total = self.writer.named(f"{total} + rate{i}")
            if not self._never_negative(rate):
                least = self.writer.named(f"lesser({least}, rate{i})")
        self.emit(f"total = {total}")
        return f"(narrowest & invert(total < inf)) | ({least} < 0.0) | ({self.window} == 0.0)"

    def _never_negative(self, rate: Expression) -> bool:
        return never_negative(rate, self.code.network.point.counts)

    def limit(self) -> None:
        """Hold the step to the horizon, and to no time at all if the window must narrow first."""
        emit = self.emit
        emit("reached = invert(now < greater(end - ahead, before))")
        emit("now = limit = select(reached, greater(end - ahead, before), now)")
        emit("pick = select(reached, inf, pick)")
        if not self.has_window:
            return
        emit("usable = total < inf")
        if TICK in self.code.index:
            emit(f"ticks = ({self.code.variable(TICK)}, tick(last))")
            bounds = BoundWriter(self.writer, is_rough=False)
            for condition in (condition for condition in self.conditions if TICK in names(condition)):
                truth = bounds.truth(condition)
                emit(f"usable = usable & (narrowest | ({truth}[0] == {truth}[1]))")
        emit("reached = reached & usable")
        emit("now = select(usable, now, before)")
        emit("pick = select(usable, pick, inf)")

    def move(self) -> None:
        """`now` is final: bring the model's time up to it. Where that is an alarm, it is hit exactly."""
        emit, code, time, window = self.emit, self.code, self.time, self.window
        emit("reached = reached & (now == limit)" + " & quiet" * self.has_events)
        emit(f"moved = select(now > before, lesser(greater(now + ahead, {time}), last), {time})")
        emit(f"{time} = select(now < inf, select(reached, end, moved), {time})")
        emit(f"store(rows, {code.row(CLOCK)}, {time})")
        if TICK in code.index:
            emit(f"{code.variable(TICK)} = tick({time})")
            emit(f"store(rows, {code.row(TICK)}, {code.variable(TICK)})")
        self.writer.known.clear()
        if not self.has_window:
            return
        narrows = "invert(usable)" + f" | (total * {window} > {_MOST_CANDIDATES})" * self.is_thinned
        emit(f"wider = select(reached & (end == window_end), 2.0 * {window}, {window})")
        emit(f"{window} = select({narrows}, greater(0.5 * {window}, fma({time}, 2.0**-54, 1e-300)), wider)")
        if self.is_thinned:
            self._thin()
        emit(f"store(rows, {code.row(WINDOW)}, {window})")
        emit(f"now = select(reached & ({time} > {_NEVER}) & (total == 0.0), inf, now)")

    def _thin(self) -> None:
        """The running totals of the true rates. A pick beyond them is rejected."""
        total, least = "0.0", "spread(0.0)"
        for i, rate in enumerate(self.rates):
            if flows(rate):
                self.emit(f"rate{i} = {self.writer.value(rate)}")
                least = self.writer.named(f"lesser({least}, rate{i})")
            self.emit(f"total{i} = {total} + rate{i}")
            total = f"total{i}"
        self.emit("# A bad rate is reported by the next step, since a run may be over before the time of this one.")
        self.emit(f"is_bad = (pick < inf) & (({least} < 0.0) | invert({total} < inf))")
        self.emit(f"{self.window} = select(is_bad, 0.0, {self.window})")
        self.emit("pick = select(is_bad, inf, pick)")
