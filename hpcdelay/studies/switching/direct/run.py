"""A direct task: replicas run side by side, for equal numbers of events, until they have switched enough.

Time is cut into blocks at 1, 2, 3, 4, 6, 8, 12, ... events a replica. The first blocks are the transient, and more
join it as the run grows. Nothing about a trajectory depends on how long the run is meant to be.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.cells import Cells, coarsen, merge_cells
from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import Arrays
from hpcdelay.engine.arrays import aligned
from hpcdelay.engine.compiled.stepping import EPOCH, LANES, NOW, VARIABLES, Stop
from hpcdelay.engine.grid import GridRun
from hpcdelay.engine.paths import PathReader, no_history
from hpcdelay.engine.replicas import Replicas, lanes_in
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.model.expression import evaluate, names
from hpcdelay.model.network import build_network
from hpcdelay.model.regions import BETWEEN, HIGH, LOW
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.switching.direct import watcher
from hpcdelay.studies.switching.path_sample import PathSample
from hpcdelay.studies.switching.recording import Kept
from hpcdelay.studies.switching.records import FAILURE, TALLY, TRANSITION

_LEAST_TRANSIENT = 3 * LANES
_BLOCKS_PER_DOUBLING = 2
_CHECKS_PER_DOUBLING = 16
_ALWAYS_CHECK_FROM = 2**20
_REJECTIONS_AN_EVENT = 1000
_LOG_ROWS = 4096
_SAMPLE_ROWS = 512
_SUMS = ("time_in", "time_home", "transitions_from", "failures_from")


def transient_transitions(total: int) -> float:
    """How many of a task's transitions the transient must hold. It grows, but its share falls."""
    return max(_LEAST_TRANSIENT, math.sqrt(LANES * total))


def next_mark(step: int, per_doubling: int) -> int:
    """The first step from this one on that lies on a grid with so many marks in each doubling."""
    spacing = max(1, (1 << step.bit_length()) // (2 * per_doubling))
    return -(-step // spacing) * spacing


class DirectRun:
    """Follows 32 replicas between the regions. Its watcher tallies; this keeps the logs, the blocks and the paths."""

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, model, recording = task, task.point.model, Kept(**task.recording)
        observables = {f"observable {i}": formula for i, formula in enumerate(model.observables.values())}
        network = build_network(task.point, model.regions | observables)
        self.observables = [network.watched[label] for label in observables]
        self.sampled = sorted(set().union(*map(names, self.observables)))
        streams = Streams.of(task.point, task.seed)
        function = watcher.watch_with_paths if recording.paths else watcher.watch
        self.replicas = Replicas(network, Watch(function, ("H", "L"), records_effects=bool(recording.paths)), streams)
        self.reader = PathReader(self.replicas, recording.lead_in) if recording.paths else None
        self.sample = PathSample(recording.paths)
        rows = [VARIABLES + list(network.variables).index(name) * LANES for name in self.sampled]
        self.watcher = watcher.Crossings(
            control=np.zeros(1, watcher.CONTROL),
            replicas=np.zeros(LANES, watcher.REPLICA),
            transitions=np.zeros(_LOG_ROWS + LANES, TRANSITION),
            failures=np.zeros(_LOG_ROWS * recording.failures, FAILURE),
            sampled_rows=np.array(rows, np.int64),
            open_sample=aligned(2 + len(rows), LANES),
            samples=aligned(_SAMPLE_ROWS, 1 + len(rows), LANES),
            history=no_history(),
        )
        self.control = self.watcher.control[0]
        self.logs: dict[str, list[NDArray[Any]]] = {"transitions": [], "failures": []}
        self.backlog = 0
        """Bytes of log that the next snapshot will hand over."""
        self.outcome, self.note = Outcome.UNFINISHED, ""
        self.total = self.last_switch = 0
        self.trace: Arrays = {}
        # One entry for each block that is still wanted; the last is open.
        self.block_steps, self.block_events, self.block_totals = [0], [0], [0]
        self.block_tallies = [np.zeros(LANES, TALLY)]
        self.block_cells: list[Cells] = [np.empty((0, len(self.observables) + 1))]
        if saved:
            self._restore(saved)
        else:
            self._begin(streams)

    def _begin(self, streams: Streams) -> None:
        in_high, in_low = (self.replicas.evaluate(self.replicas.network.watched[key]) > 0 for key in "HL")
        self.control["in_high"], self.control["in_low"] = (mask @ 2 ** np.arange(LANES) for mask in (in_high, in_low))
        replicas = self.watcher.replicas
        replicas["region"] = replicas["home"] = np.select([in_high, in_low], [HIGH, LOW], BETWEEN)
        self.control["next_sample"], self.control["stride"], self.control["window_end"] = 1, 1, 2
        self.control["path_key"] = streams.generator("paths").integers(2**62)
        self.control["path_threshold"] = 1.0
        self._check_regions()

    @property
    def observed(self) -> int:
        """Transitions since the transient; 0 while it lasts."""
        return self.total - self.block_totals[0] if self._is_past_transient() else 0

    def _is_past_transient(self) -> bool:
        return self.block_totals[0] >= transient_transitions(self.total)

    @property
    def progress(self) -> float:
        return min(1.0, self.total / (self.task.effort + 1.5 * transient_transitions(self.task.effort)))

    @property
    def events(self) -> int:
        return self.replicas.events

    @property
    def idle_events(self) -> int:
        """Events since the last sign of progress."""
        rejections = self.replicas.step * LANES - self.events
        # Rejected steps are no events, but a run that has little else must end too.
        return self.events - self.last_switch * LANES + max(0, rejections - _REJECTIONS_AN_EVENT * self.events)

    def run(self) -> Iterator[None]:
        """Yields between slices, where a snapshot may be taken."""
        if self.task.recording["trace_points"]:
            yield from self._trace()
        while not self._is_over():
            step = self.replicas.step
            missing = self.task.effort + _LEAST_TRANSIENT - self.total
            # While the end is out of reach, only the end of a block or enough transitions need stop the kernel.
            is_far = missing > 0 and step < _ALWAYS_CHECK_FROM
            self.control["transition_room"] = min(missing, _LOG_ROWS) if is_far else _LOG_ROWS
            block_end = next_mark(step + 1, _BLOCKS_PER_DOUBLING)
            self._advance(block_end if is_far else next_mark(step + 1, _CHECKS_PER_DOUBLING))
            if self.replicas.step == block_end and self.outcome == Outcome.UNFINISHED:
                self._open_block()
            while len(self.block_steps) > 1 and not self._is_past_transient():
                for blocks in (
                    self.block_steps,
                    self.block_events,
                    self.block_totals,
                    self.block_tallies,
                    self.block_cells,
                ):
                    del blocks[0]
            yield

    def _trace(self) -> Iterator[None]:
        """The start of replica 0, run once more from the same streams."""
        task = self.task
        times = grid_times(task.recording["trace_until"], task.recording["trace_points"])
        grid = GridRun(task.point, times, task.patience)
        yield from grid.run(Streams.of(task.point, task.seed), runs=1)
        self.trace = {"trace": np.column_stack([times, grid.counts[0]])}

    def _is_over(self) -> bool:
        """Only at fixed marks: to end right at a transition would bias short tasks, as transitions cluster."""
        step = self.replicas.step
        if self.outcome == Outcome.UNFINISHED and step == next_mark(step, _CHECKS_PER_DOUBLING):
            if self.observed >= self.task.effort:
                self.outcome = Outcome.DONE
            elif self.idle_events > self.task.patience and (step >= _ALWAYS_CHECK_FROM or step.bit_count() == 1):
                self.outcome = Outcome.GAVE_UP
                self.note = (
                    f"gave up after {self.idle_events:.2g} events without a transition, at "
                    f"{self.replicas.state_text(0)}; check the regions, raise 'patience', or use splitting"
                )
        return self.outcome != Outcome.UNFINISHED

    def _advance(self, last_step: int) -> None:
        if self.reader:
            self.watcher = self.watcher._replace(history=self.reader.history)
        stop = self.replicas.advance(self.watcher, last_step)
        self._check_regions()
        if stop & Stop.DIED_OUT:
            self.outcome = Outcome.DIED_OUT
            self.note = self.replicas.extinction_note(lanes_in(self.replicas.control["culprits"])[0])
        for name, log in (("transitions", self.watcher.transitions), ("failures", self.watcher.failures)):
            if count := int(self.control[name]):
                self.logs[name].append(log[:count].copy())
                self.control[name], self.backlog = 0, self.backlog + count * log.itemsize
                if name == "transitions":
                    self.total, self.last_switch = self.total + count, int(log["step"][count - 1])
        if self.control["samples"] == _SAMPLE_ROWS:
            self._fold_samples()
        if self.reader:
            self._collect_paths(self.reader)

    def _check_regions(self) -> None:
        if both := int(self.control["in_high"] & self.control["in_low"]):
            self.replicas.fail(lanes_in(both)[0], "this state is in both regions, H and L")

    def _collect_paths(self, reader: PathReader) -> None:
        for lane in lanes_in(int(self.control["wanted_paths"])):
            replica = self.watcher.replicas[lane]
            home, began = int(replica["path_home"]), int(replica["path_began"])
            points = reader.read(lane, began)
            kind = int(replica["home"] != home)
            self.sample.offer(kind, replica["path_priority"], began, home, points)
            self.control["path_threshold"][kind] = self.sample.threshold(kind)
        self.control["wanted_paths"] = 0
        reader.make_room()

    def _fold_samples(self) -> None:
        samples = self.watcher.samples[: self.control["samples"]]
        self.control["samples"] = 0
        if self.outcome == Outcome.DIED_OUT:
            return
        weights, *columns = (samples[:, i].ravel() for i in range(samples.shape[1]))
        state = dict(zip(self.sampled, columns, strict=True))
        values = [coarsen(np.broadcast_to(evaluate(formula, state), weights.shape)) for formula in self.observables]
        self.block_cells[-1] = merge_cells(self.block_cells[-1], np.column_stack([*values, weights]))

    def _totals_now(self) -> NDArray[Any]:
        """Each replica's sums from time 0 to the present."""
        replicas, lanes = self.watcher.replicas.copy(), np.arange(LANES)
        spent = (self.replicas.row(EPOCH) - replicas["epoch"]) + (self.replicas.row(NOW) - replicas["entered"])
        replicas["time_in"][lanes, replicas["region"]] += spent
        replicas["time_home"][lanes, replicas["home"]] += spent
        totals = np.zeros(LANES, TALLY)
        totals["end"], totals["home"] = self.replicas.times(), replicas["home"]
        for name in _SUMS:
            totals[name] = replicas[name][:, : totals[name].shape[1]]
        return totals

    def _open_block(self) -> None:
        if self.total < transient_transitions(self.total):
            self.control["samples"] = 0  # sure to be part of the transient
        else:
            self._fold_samples()
        self.block_steps.append(self.replicas.step)
        self.block_events.append(self.events)
        self.block_totals.append(self.total)
        self.block_tallies.append(self._totals_now())
        self.block_cells.append(self.block_cells[0][:0])

    def snapshot(self) -> Snapshot:
        self._fold_samples()
        tables: Arrays = {}
        if self._is_past_transient() and self.outcome != Outcome.DIED_OUT:
            tallies, first = self._totals_now(), self.block_tallies[0]
            tallies["start"] = first["end"]
            for name in _SUMS:
                tallies[name] -= first[name]
            tables = {"tallies": tallies, "distribution": merge_cells(*self.block_cells)}
            if self.reader:
                attempts = [tallies[name].sum() for name in ("failures_from", "transitions_from")]
                tables |= self.sample.attempts(self.block_steps[0], attempts)
        logs = {"transitions": np.concatenate([np.empty(0, TRANSITION), *self.logs["transitions"]])}
        if self.task.recording["failures"]:
            logs["failures"] = np.concatenate([np.empty(0, FAILURE), *self.logs["failures"]])
        self.logs, self.backlog = {name: [] for name in self.logs}, 0
        return Snapshot(
            outcome=self.outcome,
            note=self.note,
            events=self.events,
            transient_events=self.block_events[0] if tables else self.events,
            drops=int(self.replicas.control["drops"]),
            tables=tables | self.trace,
            logs=logs,
            state=self._save(),
        )

    def _save(self) -> Arrays:
        control = self.watcher.control.copy()
        control["transition_room"] = 0
        saved = self.replicas.save() | {
            "control": control,
            "replicas": self.watcher.replicas.copy(),
            "open_sample": self.watcher.open_sample.copy(),
            "totals": np.array([self.total, self.last_switch]),
            "blocks": np.array([self.block_steps, self.block_totals, list(map(len, self.block_cells))]),
            "block_events": np.array(self.block_events),
            "block_tallies": np.array(self.block_tallies),
            "block_cells": np.concatenate(self.block_cells),
        }
        return saved | self.reader.save() | self.sample.save() if self.reader else saved

    def _restore(self, saved: Arrays) -> None:
        self.replicas.restore(saved)
        self.watcher.control[:], self.watcher.replicas[:] = saved["control"], saved["replicas"]
        self.watcher.open_sample[:] = saved["open_sample"]
        self.total, self.last_switch = saved["totals"].tolist()
        self.block_steps, self.block_totals, cell_counts = saved["blocks"].tolist()
        self.block_events = saved.get("block_events", saved["blocks"][0] * LANES).tolist()
        self.block_tallies = list(saved["block_tallies"])
        self.block_cells = np.split(saved["block_cells"], np.cumsum(cell_counts)[:-1])
        if self.reader:
            self.reader.restore(saved)
            self.sample.restore(saved)
