"""A stationary task: trial windows, each as long as all before it, until one looks stationary; then the observation.

Nothing about its course depends on how long it is meant to be. If the observation shows something slower than
the trials did, it joins the transient and they begin again.
"""

import enum
import math
from collections.abc import Iterator

import numpy as np

from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.stepping import LANES, Stop
from hpcdelay.engine.replicas import Replicas, lanes_in
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.network import build_network
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.stationary import transient
from hpcdelay.studies.stationary.averages import Averages, mean_or_centre
from hpcdelay.studies.stationary.records import EFFORT_PER_TIME, Lags
from hpcdelay.studies.stationary.watcher import watch
from hpcdelay.studies.stationary.wells import unvisited_wells
from hpcdelay.studies.stationary.window import Window

_FIRST_TRIAL = 2**11
_SAMPLES_IN_A_TRIAL = 2**12
_LAGS_IN_A_TRIAL = 2**10
_MOST_SAMPLES_IN_A_TRIAL = 2**16
_LEAST_FRUITLESS_STEPS = 2**21
"""A trial window that starts after so many steps, and has half as many, may stand in for the observation."""
_SHORTEST_MARK = 2**8
_MARKS_PER_DOUBLING = 16


class Stage(enum.IntEnum):
    TRIAL = 0
    LEAD_IN = 1
    OBSERVATION = 2


class StationaryRun:
    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, point = task, task.point
        self.lags: Lags | None = task.study.settings
        self.until = task.effort / EFFORT_PER_TIME
        observables = {f"observable {i}": formula for i, formula in enumerate(point.model.observables.values())}
        network = build_network(point, observables)
        streams = Streams.of(point, task.seed).branch("stationary")
        self.replicas = Replicas(network, Watch(watch, tracked=tuple(observables)), streams)
        self.last_scheduled = max((t for channel in network.channels for t in channel.due if t < math.inf), default=0)
        """The last time at which the model says that something happens, as in `t >= 100`."""
        self.outcome, self.note = Outcome.UNFINISHED, ""
        self.backlog = 0
        if saved:
            self.replicas.restore(saved)
            self.window = Window.restored(self.replicas, saved)
            self.stage, self.next_review = Stage(saved["stage"].item()), saved["next_review"].item()
            self.next_mark = saved["next_mark"].item()
        else:
            # The pace is not known yet, so the first window takes no samples.
            self.window = Window(self.replicas, np.zeros(len(observables)), math.inf, 1, keeps_cells=False)
            self.stage, self.next_review, self.next_mark = Stage.TRIAL, _FIRST_TRIAL, _FIRST_TRIAL

    @property
    def progress(self) -> float:
        if self.outcome == Outcome.DONE:
            return 1.0
        elapsed, observed = float(self.replicas.times().min()), float(self.window.durations.min())
        left = max(self.until - observed * (self.stage == Stage.OBSERVATION), self.until / 100)
        return elapsed / (elapsed + left) if elapsed < math.inf else 0.0

    @property
    def idle_events(self) -> int:
        return self.replicas.step * LANES if self.stage == Stage.TRIAL else 0

    def run(self) -> Iterator[None]:
        while self.outcome == Outcome.UNFINISHED:
            if self.window.is_full:
                self._make_room()
            elif self.replicas.step == self.next_mark:
                self._reach_mark()
            elif self.replicas.advance(self.window.sampler, self.next_mark) & Stop.DIED_OUT:
                self.outcome = Outcome.DIED_OUT
                self.note = self.replicas.extinction_note(lanes_in(self.replicas.control["culprits"])[0])
                self.note += '; study = "first_passage" gives the time until then'
            if self.outcome == Outcome.UNFINISHED:
                yield

    def _make_room(self) -> None:
        window = self.window
        if self.stage == Stage.TRIAL and window.durations.max() > _MOST_SAMPLES_IN_A_TRIAL * window.interval:
            self._begin_trial(float(window.durations.max()))  # the pace has collapsed
        else:
            window.fold()

    def _has_figures(self) -> bool:
        window = self.window
        if self.stage == Stage.TRIAL:
            return window.keeps_cells and window.steps >= _LEAST_FRUITLESS_STEPS // 2
        return self.stage == Stage.OBSERVATION and window.steps >= 2 * _SHORTEST_MARK

    def _reach_mark(self) -> None:
        window = self.window
        if self._has_figures() and window.durations.min() >= self.until:
            self.outcome = Outcome.DONE
            return
        if self.idle_events > self.task.patience:
            self.outcome = Outcome.GAVE_UP
            self.note = (
                f"gave up after {self.idle_events:.2g} events without a stationary state, at "
                f"{self.replicas.state_text(0)}; does the model explode? If not, raise 'patience'"
            )
            return
        window.mark()
        if self.stage == Stage.LEAD_IN:
            if window.durations.min() >= window.lags * window.interval:
                window.end_lead_in()
                self.stage, self.next_review = Stage.OBSERVATION, 2 * self.replicas.step
        elif self.replicas.step == self.next_review:
            self._review()
        self._set_next_mark()

    def _set_next_mark(self) -> None:
        steps = self.window.steps
        spacing = max(_SHORTEST_MARK, (1 << steps.bit_length()) // (2 * _MARKS_PER_DOUBLING))
        if self.stage == Stage.TRIAL and not self.window.keeps_cells:
            spacing = max(1, (self.next_review - self.window.first_step) // 2)  # only its middle matters
        self.next_mark = self.window.first_step + (steps // spacing + 1) * spacing
        if self.stage != Stage.LEAD_IN:
            self.next_mark = min(self.next_mark, self.next_review)

    def _averages(self) -> list[Averages]:
        tallies = self.window.tallies()
        return [Averages(tallies, i) for i in range(len(self.window.history))]

    def _review(self) -> None:
        window, averages, step = self.window, self._averages(), self.replicas.step
        if self.stage == Stage.OBSERVATION and not transient.was_too_short(averages, float(window.start.mean())):
            self.next_review = 2 * step
            return
        timescales = None
        if self.stage == Stage.TRIAL and window.interval < math.inf and window.start.min() >= self.last_scheduled:
            timescales = transient.timescales_if_settled(window.tables(), averages, self.task.point.memory)
        if timescales:
            centre, sampling = (
                np.array(list(map(mean_or_centre, averages))),
                transient.sampling_for(timescales, self.lags),
            )
            self.window = Window(self.replicas, centre, sampling.interval, sampling.lags, keeps_cells=True)
            self.stage = Stage.LEAD_IN
        else:
            self._begin_trial(float(window.durations.mean()) * step / window.steps)

    def _begin_trial(self, expected_duration: float) -> None:
        step, centre = self.replicas.step, np.array(list(map(mean_or_centre, self._averages())))
        interval = transient.on_the_ladder(2 * (expected_duration or 1.0) / _SAMPLES_IN_A_TRIAL, self.lags)
        self.window = Window(self.replicas, centre, interval, _LAGS_IN_A_TRIAL, step >= _LEAST_FRUITLESS_STEPS)
        self.stage, self.next_review = Stage.TRIAL, 2 * step
        self._set_next_mark()

    def snapshot(self) -> Snapshot:
        tables: Arrays = {}
        events = self.replicas.events
        if self._has_figures() and self.outcome != Outcome.DIED_OUT:
            tables = self.window.tables()
            tables["tallies"]["is_settled"] = self.stage == Stage.OBSERVATION
            if self.outcome == Outcome.DONE:
                tables["unvisited_wells"] = unvisited_wells(self.task.point, tables["distribution"][:, 1:])
        own = {name: np.array(int(getattr(self, name))) for name in ("stage", "next_review", "next_mark")}
        return Snapshot(
            outcome=self.outcome,
            note=self.note,
            events=events,
            transient_events=events * self.window.first_step // self.replicas.step if tables else events,
            drops=int(self.replicas.control["drops"]),
            tables=tables,
            state=self.replicas.save() | self.window.save() | own,
        )
