"""Thirty-two replicas of a network, with the kernel that advances them and the upkeep that it asks for."""

import functools
import math
from typing import Any, NoReturn

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import RunError
from hpcdelay.common.tables import Arrays
from hpcdelay.engine.cache import load_kernel
from hpcdelay.engine.compiled import stepping
from hpcdelay.engine.compiled.queues import MARGIN
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, PADDING, SUPPLY, VARIABLES, Lanes, Stop
from hpcdelay.engine.generator import Layout, generate
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import Expression, evaluate, text
from hpcdelay.model.network import Network
from hpcdelay.model.point import state_text

MAX_QUEUE_SLOTS = 2**27
_LONGEST_SORTED = 1000
_SLICE_WORK = 2**18


def aligned(*shape: int, fill: float = 0.0, dtype: type = np.float64) -> NDArray[Any]:
    """An array of 8-byte items that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape)
    spare: NDArray[Any] = np.full(size + 8, fill, dtype)
    start = -spare.ctypes.data % 64 // 8
    return spare[start : start + size].reshape(shape)


def lanes_in(bits: int) -> list[int]:
    return [lane for lane in range(LANES) if bits >> lane & 1]


class Replicas:
    """Independent trajectories of Barrio et al.'s (2006) delay SSA, one in each vector lane.

    `lanes` is all that the kernel sees. `values` is its rows of variables, as [variable, lane].
    """

    def __init__(self, network: Network, watch: Watch, streams: Streams) -> None:
        self.network = network
        self._generate = functools.cache(functools.partial(generate, network, watch))
        self.program = self._generate(long_queues=False)
        self.slice_steps = max(64, _SLICE_WORK // (len(network.effects) + 12))
        """Few enough steps for a call to return within some milliseconds."""
        queues, supplies = len(network.channels) * LANES, len(self.program.supplies)
        self.lanes = Lanes(
            control=np.zeros(1, stepping.CONTROL),
            rows=aligned(VARIABLES + (len(network.variables) + len(network.events)) * LANES),
            tracked=aligned(len(watch.tracked) * LANES),
            streams=aligned(4 * LANES, dtype=np.uint64),
            constants=np.array(self.program.constants, float),
            queues=np.empty((queues, PADDING)),
            head=np.zeros(queues, np.uint64),
            tail=np.zeros(queues, np.uint64),
            first_slot=np.zeros(queues, np.int64),
            soonest=aligned(queues),
            fixed_delay=np.repeat([float(channel.law.shift) for channel in network.channels], LANES),
            supplies=np.empty((supplies, SUPPLY)),
            used=np.zeros(supplies, np.uint64),
        )
        self.control = self.lanes.control[0]
        self.values = self.lanes.rows[VARIABLES:].reshape(-1, LANES)
        """[variable, lane]; after the variables, whether each event's trigger held at the last step."""
        self.restart(streams)

    @property
    def step(self) -> int:
        return int(self.control["step"])

    def row(self, offset: int) -> NDArray[np.float64]:
        return self.lanes.rows[offset : offset + LANES]

    def times(self) -> NDArray[np.float64]:
        return self.row(EPOCH) + self.row(NOW)

    def evaluate(self, formula: Expression) -> NDArray[np.float64]:
        return np.broadcast_to(evaluate(formula, dict(zip(self.network.variables, self.values, strict=False))), LANES)

    def state_text(self, lane: int) -> str:
        return state_text(dict(zip(self.network.variables, self.values[:, lane], strict=False)))

    def restart(self, streams: Streams) -> None:
        """Go back to time 0, with other random numbers."""
        network = self.network
        self.streams, self._room = streams, 0
        self.lanes.control[0] = (0, stepping.ALL_LANES, 0, 0)
        self.lanes.streams[:] = streams.lane_words(4 * LANES)
        self.lanes.rows[:] = 0
        self.values[:] = np.c_[[*network.variables.values(), *(not e.at_start for e in network.events)]]
        self.refills = np.zeros(len(self.program.supplies), np.int64)
        for supply in range(len(self.refills)):
            self._fill(supply)
        pending = [np.array(channel.due) for channel in network.channels for _ in range(LANES)]
        for i, (rate, channels) in enumerate(network.histories):
            self._add_history(pending, rate, channels, streams.generator("history", i))
        self._set_queues(pending)
        for i, channel in enumerate(network.channels):
            if channel.counter:
                counts = list(map(len, pending[i * LANES : (i + 1) * LANES]))
                self.values[list(network.variables).index(channel.counter)] = counts

    def _add_history(
        self,
        pending: list[NDArray[np.float64]],
        rate: float,
        channels: list[int],
        generator: np.random.Generator,
    ) -> None:
        laws = [self.network.channels[channel].law for channel in channels]
        reach = sum(law.longest() for law in laws)
        for lane in range(LANES):
            times = -reach * generator.random(generator.poisson(rate * reach))
            for channel, law in zip(channels, laws, strict=True):
                times += law.sample(generator, len(times))
                queue = channel * LANES + lane
                pending[queue], times = (
                    np.sort(np.append(pending[queue], times[times > 0])),
                    times[times <= 0],
                )

    def advance(self, watcher: Any, last_step: int) -> Stop:
        """Run one slice, towards `last_step`. Returns what the caller must see to."""
        last_step = min(last_step, self.step + self.slice_steps)
        while True:
            arguments = self.lanes, watcher, last_step
            stop = load_kernel(self.program.source, arguments)(*arguments)
            if stop & stepping.SUPPLY_LOW:
                for supply in np.flatnonzero(self.lanes.used > SUPPLY - LANES):
                    self.refills[supply] += 1
                    self._fill(int(supply))
            if stop & stepping.QUEUE_FULL:
                self._set_queues(self.queue_contents())
            if stop & (stepping.BAD_RATE | stepping.BAD_ASSIGNMENT):
                self._explain(Stop(stop))
            # After queues grow, a watcher that copies them must have its turn to grow too.
            if stop != stepping.SUPPLY_LOW:
                return Stop(stop)

    def _fill(self, supply: int) -> None:
        channel, picks = self.program.supplies[supply]
        generator = self.streams.generator("supply", supply, int(self.refills[supply]))
        law = self.network.channels[channel].law
        self.lanes.supplies[supply] = generator.random(SUPPLY) if picks else law.sample(generator, SUPPLY)
        self.lanes.used[supply] = 0

    def queue_contents(self) -> list[NDArray[np.float64]]:
        lanes = self.lanes
        mask, ends = (
            lanes.queues.shape[1] - PADDING - 1,
            zip(lanes.head.tolist(), lanes.tail.tolist(), strict=True),
        )
        contents = [queue[np.arange(*span) & mask] for queue, span in zip(lanes.queues, ends, strict=True)]
        # A cancellation picks by position, so only there does a heap's own order matter.
        cancelled = {channel for channel, picks in self.program.supplies if picks}
        return [times if i // LANES in cancelled else np.sort(times) for i, times in enumerate(contents)]

    def _set_queues(self, contents: list[NDArray[np.float64]]) -> None:
        sizes = [len(content) for content in contents]
        longest = max([self._room, *sizes])
        self.program = self._generate(long_queues=longest > _LONGEST_SORTED)
        is_sorted = np.repeat([layout == Layout.SORTED for layout in self.program.layouts], LANES)
        capacity = max(64, 1 << (2 * (longest + MARGIN) if is_sorted.any() else longest + 1).bit_length())
        if capacity * len(contents) > MAX_QUEUE_SLOTS:
            queue = int(np.argmax(sizes))
            name = self.network.channels[queue // LANES].name
            self.fail(queue % LANES, f"{name!r} has {sizes[queue]:,} completions pending; does the model explode?")
        queues, heads = (
            aligned(len(contents), capacity + PADDING, fill=math.inf),
            MARGIN * is_sorted.astype(int),
        )
        for queue, head, content in zip(queues, heads, contents, strict=True):
            queue[:head], queue[head : head + len(content)] = -math.inf, content
        self.lanes = self.lanes._replace(queues=queues)
        self.lanes.head[:], self.lanes.tail[:] = heads, heads + np.array(sizes, int)
        self.lanes.first_slot[:] = heads
        self.lanes.soonest[:] = queues[np.arange(len(heads)), heads]

    def place(self, values: NDArray[np.float64], queues: list[NDArray[np.float64]], room: int) -> None:
        """Put states in the lanes at time 0. From now on every queue has `room` for so many completions."""
        self.row(EPOCH)[:] = self.row(NOW)[:] = 0
        self.values[:], self.control["active"], self._room = values, stepping.ALL_LANES, room
        self._set_queues(queues)

    def save(self) -> Arrays:
        """The state, in a form that does not show how the run was sliced or how its buffers grew."""
        contents, lanes = self.queue_contents(), self.lanes
        return {
            "counters": np.array([self.step, self.control["drops"]]),
            "clocks": np.array([self.row(EPOCH), self.row(NOW)]),
            "values": self.values.copy(),
            "streams": lanes.streams.copy(),
            "queue_sizes": lanes.tail - lanes.head,
            "queues": np.concatenate([np.empty(0), *contents]),
            "refills": self.refills.copy(),
            "used": lanes.used.copy(),
        }

    def restore(self, saved: Arrays) -> None:
        self.control["step"], self.control["drops"] = saved["counters"]
        self.row(EPOCH)[:], self.row(NOW)[:] = saved["clocks"]
        self.values[:], self.lanes.streams[:], self.refills[:] = (
            saved["values"],
            saved["streams"],
            saved["refills"],
        )
        self._set_queues(np.split(saved["queues"], np.cumsum(saved["queue_sizes"]).astype(int))[:-1])
        for supply in range(len(self.refills)):
            self._fill(supply)
        self.lanes.used[:] = saved["used"]

    def extinction_note(self, lane: int) -> str:
        state = self.state_text(lane)
        return f"a replica died out at {state}, where nothing can happen, so there is no stationary state"

    def fail(self, lane: int, cause: str) -> NoReturn:
        where = f"at time {self.times()[lane]:.6g} with {self.state_text(lane)}"
        raise RunError(f"{self.network.point.label}: {where}: {cause}")

    def _explain(self, stop: Stop) -> NoReturn:
        lane, network = lanes_in(self.control["culprits"])[0], self.network
        if stop & Stop.BAD_RATE:
            rates = np.array([self.evaluate(firing.rate)[lane] for firing in network.firings])
            worst = int(np.argmin(np.where(np.isfinite(rates), rates, -math.inf)))
            reaction = network.point.model.reactions[worst]
            shown = "NaN" if math.isnan(rates[worst]) else f"{rates[worst]:g}"
            cause = "a rate must be finite and cannot be negative"
            self.fail(lane, f"the rate of {reaction.name!r}, {text(reaction.rate)}, is {shown}: {cause}")
        assignments = [
            f"{event.name!r} sets {name} to {self.evaluate(formula)[lane]:g}"
            for event in network.events
            if self.evaluate(event.trigger)[lane]
            for name, formula in event.assignments
        ]
        self.fail(lane, ", ".join(assignments) + ": values must be finite, and counts whole and not negative")
