"""The two kinds of run that splitting is made of: the flux out of a well, and trials from an interface."""

import math
from collections.abc import Generator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from hpcdelay.engine.compiled.stepping import ALL_LANES, LANES, Stop
from hpcdelay.engine.paths import PathReader, Points, no_history
from hpcdelay.engine.replicas import Replicas, aligned, lanes_in
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.network import build_network
from hpcdelay.model.regions import HIGH
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Task
from hpcdelay.studies.switching.splitting.coordinate import coordinate_of
from hpcdelay.studies.switching.splitting.states import blank_states, join, place, take
from hpcdelay.studies.switching.splitting.watcher import CONTROL, States, Trials, watch

T = TypeVar("T")
Sliced = Generator[None, None, T]
"""Work that yields between slices, and then returns its result."""

_BUFFERED_STATES = 512


class Abandoned(Exception):
    """The task cannot go on, for a reason that lies in the model."""

    def __init__(self, note: str, outcome: Outcome = Outcome.GAVE_UP) -> None:
        self.note, self.outcome = note, outcome


class Course(NamedTuple):
    """A well is the part of its region that lies beyond a level. Levels are in terms of progress."""

    origin: int
    origin_level: float
    target_level: float

    @property
    def sign(self) -> float:
        return sign_of(self.origin)


def sign_of(origin: int) -> float:
    """Progress from this origin is the coordinate times this."""
    return -1.0 if origin == HIGH else 1.0


@dataclass
class Leg:
    """What a run found between one interface and the next."""

    ends: States
    """The states at the interface, and those that `arrived` in the other well."""
    peaks: NDArray[np.float64]
    order: NDArray[np.int64]
    transitions: float
    time_away: float
    time: float
    """These three only for a flux run."""
    time_in: NDArray[np.float64]
    failures_from: NDArray[np.int64]
    steps: int
    segments: list[Points] = field(default_factory=list)
    """The path to each end, if paths are kept."""

    @property
    def onward(self) -> NDArray[np.intp]:
        return np.flatnonzero(self.ends.marks["arrived"] == 0)


class TrialRunner:
    def __init__(self, task: Task) -> None:
        self.patience, keeps_paths = task.patience, bool(task.recording["paths"])
        coordinate = coordinate_of(task.point.model, task.study.settings.own.coordinate)
        network = build_network(task.point, task.point.model.regions | {"progress": coordinate})
        self.replicas = Replicas(
            network, Watch(watch, ("H", "L"), ("progress",), keeps_paths), Streams.of(task.point, 0)
        )
        self.reader = PathReader(self.replicas, 0.0) if keeps_paths else None
        self.reseed(Streams.of(task.point, 0))

    def reseed(self, streams: Streams) -> None:
        self.replicas.restart(streams)
        self.generator = streams.generator("order")

    @property
    def events(self) -> int:
        return self.replicas.step * LANES

    def trials(
        self, course: Course, starts: States, count: int, interface: float, idle: float = math.inf
    ) -> Sliced[Leg]:
        """Run `count` trials to their ends, or until none has ended for `idle` steps."""
        self._prepare(course, starts, count, interface, is_flux=False)
        return (yield from self.go_on(math.inf, idle))

    def flux(self, course: Course, starts: States, interface: float, steps: int) -> Sliced[Leg]:
        """Run in the well. A lane that arrives in the other well starts again from `starts`."""
        self._prepare(course, starts, max(LANES, len(starts.values)), interface, is_flux=True)
        return (yield from self.go_on(steps))

    def _prepare(self, course: Course, starts: States, count: int, interface: float, is_flux: bool) -> None:
        # Each state is used equally often, and the remainder at random.
        order = np.resize(self.generator.permutation(len(starts.values)), count)
        place(self.replicas, starts, order[:LANES])
        history = self.reader.restart() if self.reader else no_history()
        control = np.zeros(1, CONTROL)
        away = starts.marks["away"][order[:LANES]] @ 2 ** np.arange(LANES)
        control["sign"], control["interface"], control["is_flux"] = course.sign, interface, is_flux
        control["origin_level"], control["target_level"] = course.origin_level, course.target_level
        control["armed"], control["away"], control["started"] = ALL_LANES, away, LANES
        control["last_end"], control["inside"][0, course.origin] = self.replicas.step, ALL_LANES
        ends, peaks, peak = (
            blank_states(self.replicas, 0, 0),
            np.full(count, math.inf),
            aligned(LANES, fill=-math.inf),
        )
        self.watcher = Trials(control, starts, order, ends, peaks, np.arange(LANES), peak, np.zeros(LANES), history)

    def go_on(self, steps: float, idle: float = math.inf) -> Sliced[Leg]:
        """Continue the last run, with fresh tallies."""
        replicas, control = self.replicas, self.watcher.control[0]
        first_step, began = replicas.step, replicas.times()
        control["transitions"] = control["time_away"] = control["failures_from"] = 0
        control["time_in"] = [-began[lanes_in(inside)].sum() for inside in control["inside"]]
        self.watcher.since[:] = began
        parts = [blank_states(replicas, 0, 0)]
        segments: list[Points] = []
        while replicas.control["active"] and replicas.step < first_step + steps:
            waited = replicas.step - control["last_end"]
            if waited >= idle:
                break
            if not control["is_flux"] and waited * LANES > self.patience:
                state = replicas.state_text(lanes_in(replicas.control["active"])[0])
                raise Abandoned(f"gave up on a trial that reached neither well, at {state}; is there a third?")
            self._advance(int(min(first_step + steps, control["last_end"] + idle, 2**62)))
            if control["stored"]:
                parts.append(take(self.watcher.ends, np.arange(control["stored"])))
                control["stored"] = control["stored_pending"] = 0
                segments += self._paths_to(parts[-1])
            if self.reader:
                self.reader.make_room()
            yield
        now = replicas.times()
        time = float((now - began).sum()) if control["is_flux"] else 0.0
        open_stays = lanes_in(control["away"] & control["armed"])
        time_away = control["time_away"] + (now - self.watcher.since)[open_stays].sum()
        time_in = control["time_in"] + [now[lanes_in(inside)].sum() for inside in control["inside"]]
        common = time_in, control["failures_from"].copy()
        tallies = control["transitions"], time_away, time, *common, replicas.step - first_step
        return Leg(join(parts), self.watcher.peaks, self.watcher.order, *tallies, segments)

    def _paths_to(self, ends: States) -> list[Points]:
        if not self.reader:
            return []
        pairs = zip(ends.marks, ends.values, strict=True)
        return [self.reader.trace_back(mark["lane"], mark["began"], values) for mark, values in pairs]

    def _advance(self, last_step: int) -> None:
        replicas = self.replicas
        if len(self.watcher.ends.pending) <= 4 * replicas.lanes.queues.size:
            # A path must be read at the step at which it ends, so then one state fills the buffer.
            count = LANES if self.reader else _BUFFERED_STATES
            ends = blank_states(replicas, count, 8 * replicas.lanes.queues.size + 1)
            self.watcher = self.watcher._replace(ends=ends)
        if self.reader:
            self.watcher = self.watcher._replace(history=self.reader.history)
        replicas.control["culprits"] = 0
        stop = replicas.advance(self.watcher, last_step)
        for lane in lanes_in(replicas.control["culprits"]):
            if stop & Stop.DIED_OUT:
                raise Abandoned(replicas.extinction_note(lane), Outcome.DIED_OUT)
            replicas.fail(lane, "this state is in both regions, H and L")
