"""Thirty-two replicas of a network, with the kernel that advances them and the upkeep that it asks for."""

import functools
from collections.abc import Sequence
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import RunError
from hpcdelay.common.tables import Arrays
from hpcdelay.engine import diagnosis
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.calls import Caller
from hpcdelay.engine.code import Code, Layout
from hpcdelay.engine.compiled import stepping
from hpcdelay.engine.compiled.stepping import AHEAD, BUSY, EPOCH, LANES, NOW, ONE, PADDING, VARIABLES, Lanes, Stop
from hpcdelay.engine.dense import generator as dense
from hpcdelay.engine.queue_memory import capacity_for, items_in, with_queues
from hpcdelay.engine.sparse import generator as sparse
from hpcdelay.engine.sparse.state import SparseState
from hpcdelay.engine.sparse.tables import Tables
from hpcdelay.engine.starts import cargo_width, draw_start
from hpcdelay.engine.step_code import Program
from hpcdelay.engine.steppers import stepper_for
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.supplies import Supplies
from hpcdelay.engine.watching import Watch
from hpcdelay.model.clock import TICK
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Expression, evaluate
from hpcdelay.model.network import Network
from hpcdelay.model.point import state_text

MAX_QUEUE_SLOTS = 2**27
_LONGEST_SORTED = 1000
_SLICE_WORK = 2**20
_SPARSE_WORK = 400
"""A step of the sparse stepper costs about as much as so many effects of the dense one."""
_STOPS = [Stop(bits) for bits in range(2 * max(Stop))]
"""To look one up is many times quicker than to make it."""

Reals = NDArray[np.float64]


def lanes_in(bits: int) -> list[int]:
    return [lane for lane in range(LANES) if bits >> lane & 1]


class Replicas:
    """Independent trajectories of Barrio et al.'s (2006) delay SSA, one in each vector lane.

    `lanes` is all that the kernel sees. `values` is its rows of variables, as [variable, lane].
    """

    def __init__(self, network: Network, watch: Watch, streams: Streams, runs: int | None = None) -> None:
        """`runs` is for a caller that wants only so many lanes."""
        self.network, stepper = network, stepper_for(network.point.model, runs)
        self.stepped = stepper.few_runs or LANES
        self._sparse: SparseState | None = None
        if stepper.is_sparse:
            code = Code(network, long_queues=True, steps_all_lanes=False)
            tables = Tables(code)
            self._sparse, self._only_program = SparseState(network, tables), sparse.generate(code, tables, watch)
        self._dense_program = functools.cache(
            lambda long_queues, huge: dense.generate(Code(network, long_queues, not stepper.few_runs), watch, huge)
        )
        self._long_queues = False
        # Bursts and events can reach any count in one step. Other networks are checked only once they come near.
        self._huge_counts = any(effect.sized for effect in network.effects) or any(
            name in network.point.counts for event in network.events for name, _ in event.assignments
        )
        self._choose_program()
        work = _SPARSE_WORK if self._sparse else len(network.effects) + 12
        work *= 4 if network.events or CLOCK in network.variables else 1
        self.slice_steps = max(64, _SLICE_WORK // work) * (LANES // self.stepped)
        """Few enough steps for a call to return within some tens of milliseconds."""
        largest = max((count for effect in network.effects for _, count in effect.change), default=0)
        self._safe_count = stepping.MAX_COUNT - 1 - self.slice_steps * largest
        width, keeps_counts = cargo_width(network), watch.records_effects and not network.has_fixed_effects
        queues, self._supplies = len(network.channels) * LANES, Supplies(self.program.supplies)
        self.lanes = Lanes(
            control=np.zeros(1, stepping.CONTROL),
            rows=aligned(VARIABLES + self.program.rows * LANES),
            tracked=aligned(len(watch.tracked) * LANES),
            streams=aligned(4 * LANES, dtype=np.uint64),
            draws=aligned(stepping.WAIT + LANES),
            scratch=aligned(self.program.scratch_rows * LANES),
            constants=np.array(self.program.constants, float),
            queues=np.empty((queues, PADDING)),
            head=np.zeros(queues, np.uint64),
            tail=np.zeros(queues, np.uint64),
            first_slot=np.zeros(queues, np.int64),
            soonest=aligned(queues),
            fixed_delay=np.repeat([float(channel.law.shift) for channel in network.channels], LANES),
            supplies=self._supplies.numbers,
            used=self._supplies.used,
            cargo=np.empty((queues, PADDING, width)),
            first_cargo=aligned(width, queues),
            new_cargo=aligned(width, queues),
            previous=aligned(len(network.species) * LANES * keeps_counts),
            changes=np.zeros(self._sparse.most_changes + 1 if self._sparse else 0, stepping.CHANGE),
        )
        self.control = self.lanes.control[0]
        self.values = self.lanes.rows[VARIABLES:].reshape(-1, LANES)
        """[variable, lane]; after the variables come the kernel's own rows, such as whether each trigger held."""
        self._step: NDArray[np.int64] = self.lanes.control["step"]
        # The sparse stepper checks each count as it leaves its band.
        self._unchecked_counts = self.values[: 0 if self._sparse else len(network.point.counts)].ravel()
        self._can_stall = bool(network.events) or TICK in network.variables
        self._last_check = 0, self.times()
        self.restart(streams)

    def _choose_program(self) -> None:
        program = self._only_program if self._sparse else self._dense_program(self._long_queues, self._huge_counts)
        self.program: Program = program
        self._kernel = Caller(lambda: program.source, most_kept=2)

    @property
    def step(self) -> int:
        return self._step.item()

    @property
    def events(self) -> int:
        """Over all lanes. The steps that thinning rejects are not events."""
        return self.step * self.stepped - int(self.control["rejections"])

    def row(self, offset: int) -> NDArray[np.float64]:
        return self.lanes.rows[offset : offset + LANES]

    def times(self) -> NDArray[np.float64]:
        return self.row(EPOCH) + self.row(NOW)

    def evaluate(self, formula: Expression) -> NDArray[np.float64]:
        return np.broadcast_to(evaluate(formula, dict(zip(self.network.variables, self.values, strict=False))), LANES)

    def _state(self, lane: int) -> dict[str, float]:
        return dict(zip(self.network.variables, self.values[:, lane], strict=False))

    def state_text(self, lane: int) -> str:
        return state_text(self._state(lane))

    def restart(self, streams: Streams) -> None:
        """Go back to time 0, with other random numbers."""
        self.streams, self._room = streams, 0
        self.lanes.control[:] = 0
        self.control["clock"] = list(self.network.variables).index(CLOCK) if CLOCK in self.network.variables else -1
        self.lanes.streams[:] = streams.lane_words(4 * LANES)
        self.lanes.rows[:] = 0
        self.control["stepped"], self.control["drawn"], self.row(ONE)[: self.stepped] = self.stepped, stepping.DRAWS, 1
        if self._sparse:
            self._sparse.reset()
        self._supplies.restart(streams)
        start = draw_start(self.network, len(self.values), streams)
        self.place(start.values, start.queues, 0, start.cargo)

    def advance(self, watcher: Any, last_step: int) -> Stop:
        """Run one slice, towards `last_step`. Returns what the caller must see to."""
        last_step, counts = min(last_step, self.step + self.slice_steps), self._unchecked_counts
        if not self._huge_counts and len(counts) and counts.item(counts.argmax()) > self._safe_count:  # `max` is slower
            self._huge_counts = True
            self._choose_program()
        more = self._sparse.arguments if self._sparse else ()
        while True:
            stop = self._kernel.call(self.lanes, watcher, last_step, *more)
            if stop & stepping.SUPPLY_LOW:
                self._supplies.refill()
            if stop & stepping.QUEUE_FULL:
                self._set_queues(self.queue_contents(), self.cargo_contents())
            if stop & (stepping.BAD_RATE | stepping.BAD_ASSIGNMENT):
                self._explain(Stop(stop))
            # After queues grow, a watcher that copies them must have its turn to grow too.
            if stop != stepping.SUPPLY_LOW:
                if self._can_stall:
                    self._check_progress()
                return _STOPS[stop]

    def _check_progress(self) -> None:
        """Events, and conditions in time, can hold a lane's clock still for ever."""
        network, (since, times) = self.network, self._last_check
        if self.step - since < diagnosis.STALLED_STEPS:
            return
        self._last_check = self.step, self.times()
        for lane in lanes_in(self.control["active"]):
            passed = abs(float(self._last_check[1][lane]) - float(times[lane]))  # a new run may set a clock back
            triggered = (self.evaluate(event.trigger)[lane] for event in network.events if event.trigger)
            if passed == 0 and (self.row(BUSY)[lane] or any(triggered)):
                self.fail(lane, diagnosis.endless_cascade(network))
            if TICK in network.variables and passed < diagnosis.STALLED_STEPS * 2**-36 * (
                self._state(lane)[TICK] + 1e-3
            ):
                self.fail(lane, diagnosis.undecided_condition(network))

    def queue_contents(self) -> list[Reals]:
        """Sorted, unless a heap's own order matters, as it does to a cancellation, which picks by position."""
        keeps_order, contents = self.program.keeps_order, items_in(self.lanes, self.lanes.queues)
        return [times if keeps_order[i // LANES] else np.sort(times) for i, times in enumerate(contents)]

    def cargo_contents(self) -> list[Reals]:
        """For each queue, [item, what it carries]; empty if no channel carries anything."""
        contents = items_in(self.lanes, self.lanes.cargo) if self.lanes.cargo.size else []
        for i, items in enumerate(contents):
            items[:, len(self.network.channels[i // LANES].carries) :] = 0
        return contents

    def _set_queues(self, contents: list[Reals], cargo: Sequence[Reals]) -> None:
        sizes = [len(content) for content in contents]
        longest = max([self._room, *sizes])
        self._long_queues |= longest > _LONGEST_SORTED
        self._choose_program()
        is_sorted = np.repeat([layout == Layout.SORTED for layout in self.program.layouts], LANES)
        capacity = capacity_for(self.lanes, longest, bool(is_sorted.any()))
        if capacity * len(contents) * (1 + self.lanes.cargo.shape[2]) > MAX_QUEUE_SLOTS:
            queue = int(np.argmax(sizes))
            name = self.network.channels[queue // LANES].name
            pending = f"{name!r} has {sizes[queue]:,} completions pending"
            self.fail(queue % LANES, f"{pending}, and the queues would outgrow 1 GiB; does the model explode?")
        self.lanes = with_queues(self.lanes, contents, cargo, is_sorted, capacity)
        self.lanes.constants[:] = self.program.constants  # some tell a division which queues are heaps
        self.control["renewed"] = 2**self.stepped - 1

    def has_room_for(self, completions: int) -> bool:
        """In every queue, as it is laid out now."""
        capacity = capacity_for(self.lanes, completions, Layout.SORTED in self.program.layouts)
        return capacity + PADDING == self.lanes.queues.shape[1] and (
            self._long_queues or completions <= _LONGEST_SORTED
        )

    def place(self, values: Reals, queues: list[Reals], room: int, cargo: Sequence[Reals] = ()) -> None:
        """Put states in the lanes, and set the lanes' clocks to 0. The model's time is the state's.

        From now on every queue has `room` for so many completions. `cargo` is as `cargo_contents` gives it.
        """
        self.row(EPOCH)[:] = self.row(NOW)[:] = 0
        self.values[:], self.control["active"], self._room = values, 2**self.stepped - 1, room
        self.row(AHEAD)[:] = self.values[self.control["clock"]] if CLOCK in self.network.variables else 0
        self._last_check = self.step, self.times()
        self._set_queues(queues, cargo)

    def _drawn_ahead(self) -> Reals:
        return self.lanes.draws[: stepping.WAIT].reshape(3, -1)[:, : stepping.DRAWS]

    def save(self) -> Arrays:
        """The state, in a form that does not show how the run was sliced or how its buffers grew."""
        contents, lanes = self.queue_contents(), self.lanes
        saved = {
            "counters": np.array([self.step, self.control["drops"]]),
            "clocks": np.array([self.row(EPOCH), self.row(NOW)]),
            "values": self.values.copy(),
            "streams": lanes.streams.copy(),
            "draws": self._drawn_ahead()[:, self.control["drawn"] :].copy(),
            "queue_sizes": lanes.tail - lanes.head,
            "queues": np.concatenate([np.empty(0), *contents]),
            **self._supplies.save(),
        }
        if self._sparse:
            saved |= self._sparse.save()
        if self._sparse or CLOCK in self.network.variables:
            saved |= {"ahead": self.row(AHEAD).copy(), "rejections": np.array([self.control["rejections"]])}
        return saved | {"cargo": np.concatenate(self.cargo_contents())} if lanes.cargo.size else saved

    def restore(self, saved: Arrays) -> None:
        self.control["step"], self.control["drops"] = saved["counters"]
        self.row(EPOCH)[:], self.row(NOW)[:] = saved["clocks"]
        self.values[:], self.lanes.streams[:] = saved["values"], saved["streams"]
        unused = saved.get("draws", np.empty((3, 0)))
        drawn = self.control["drawn"] = stepping.DRAWS - unused.shape[1]
        self._drawn_ahead()[:, drawn:] = unused
        if "ahead" in saved:
            self.row(AHEAD)[:], self.control["rejections"] = saved["ahead"], saved["rejections"][0]
        ends, self._last_check = np.cumsum(saved["queue_sizes"]).astype(int), (self.step, self.times())
        self._set_queues(*(np.split(saved[key], ends)[:-1] if key in saved else [] for key in ("queues", "cargo")))
        if "draws" not in saved:
            return  # version 1 of the engine saved it. Its supplies were other streams, so ours are still unused
        if self._sparse:
            self._sparse.restore(saved)
        self._supplies.restore(saved)

    def extinction_note(self, lane: int) -> str:
        state = self.state_text(lane)
        return f"a replica died out at {state}, where nothing can happen, so there is no stationary state"

    def fail(self, lane: int, cause: str) -> NoReturn:
        time, state = self._state(lane).get(CLOCK, self.times()[lane]), self.state_text(lane)
        where = f"at time {time:.6g}" + f" with {state}" * bool(state)
        raise RunError(f"{self.network.point.label}: {where}: {cause}")

    def _explain(self, stop: Stop) -> NoReturn:
        lane = lanes_in(self.control["culprits"])[0]
        if stop & Stop.BAD_RATE:
            self.fail(lane, diagnosis.bad_rate(self.network, self._state(lane)))
        complaint = self.program.complaints[self.control["complaint"]]
        self.fail(lane, complaint.before + diagnosis.value_text(self.control["value"]) + complaint.after)
