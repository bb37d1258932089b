"""A task of a job's time course. No lane waits for another, and runs are summed in the order in which they began."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.grids import grid_times
from hpcdelay.common.tables import Arrays
from hpcdelay.engine.compiled.stepping import LANES
from hpcdelay.engine.grid import Recorder
from hpcdelay.engine.rounds import Rounds
from hpcdelay.engine.streams import Streams
from hpcdelay.engine.watching import Watch
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.moments import Values
from hpcdelay.studies.protocol import Snapshot, Task
from hpcdelay.studies.time_course import watcher
from hpcdelay.studies.time_course.settings import formulas_of
from hpcdelay.studies.time_course.sums import CourseSums

_VALUES_IN_A_ROUND = 2**20
_LONGEST_ROUND = 2**13
_BLOCKS_IN_A_ROUND = 16


class TimeCourseRun:
    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, self.sums, point, settings = task, CourseSums(task, saved), task.point, task.study.settings
        self.recorder = Recorder(point, grid_times(settings.until, settings.points), formulas_of(point))
        affordable = _VALUES_IN_A_ROUND // (settings.points * max(1, self.recorder.width))
        most = min(_LONGEST_ROUND, max(LANES, 1 << affordable.bit_length()))
        streams = Streams.of(point, task.seed).branch("courses")
        self.rounds = Rounds(self.recorder.network, Watch(watcher.watch), streams, most, saved)
        self.block, self.note = max(LANES, self.rounds.size // _BLOCKS_IN_A_ROUND), ""
        self.grid = self.recorder.new_grid(self.rounds.size + 1)
        self._begin_round()
        if saved:
            self.rounds.restore(saved)
            self.recorder.aim(self.grid, self.rounds.replicas, saved["filled"])
            self.grid.values[self._is_unsummed()] = saved["unsummed"]

    def _begin_round(self) -> None:
        self.rounds.begin(self.task.effort, [])
        self.recorder.aim(self.grid, self.rounds.replicas, 0)
        self.watcher = watcher.Courses(self.rounds.refills, self.grid)

    @property
    def backlog(self) -> int:
        return self.sums.backlog

    @property
    def progress(self) -> float:
        rounds = self.rounds
        under_way = (rounds.run_times() / self.grid.times[-1])[rounds.refills.runs < rounds.control["wanted"]]
        return min(1.0, float(rounds.ended + under_way.sum()) / self.task.effort)

    @property
    def idle_events(self) -> int:
        return self.rounds.idle_events

    def run(self) -> Iterator[None]:
        rounds = self.rounds
        while rounds.ended < self.task.effort:
            if not rounds.is_waiting:
                self._sum_blocks()
                rounds.end()
                self._begin_round()
            elif not rounds.advance(self.watcher, self.task.patience):
                lane = rounds.oldest_lane
                self.note = (
                    f"gave up after {self.idle_events:.2g} events in which no run reached its next time, at time "
                    f"{rounds.run_times()[lane]:.6g} with {rounds.replicas.state_text(lane)}; does the model explode? "
                    "If not, raise 'patience'"
                )
                return
            yield

    @property
    def _summed(self) -> int:
        """The runs of this round that are."""
        return self.sums.moments.runs - self.rounds.first

    def _sum_blocks(self) -> Values:
        """Returns the runs that have ended after the last whole block."""
        ended = self.rounds.ended_in_order
        for first in range(self._summed, ended - self.block + 1, self.block):
            self.sums.add(
                self.recorder.columns(self.grid.values[first : first + self.block]), self.rounds.first + first
            )
        return self.recorder.columns(self.grid.values[self._summed : ended])

    def _is_unsummed(self) -> NDArray[np.bool_]:
        """[run, time]: what has been recorded, and is not yet in the sums."""
        refills = self.rounds.refills
        filled = np.append(refills.has_ended * len(self.grid.times), 0)
        filled[refills.runs] = self.grid.filled
        filled[: self._summed] = filled[-1] = 0
        return np.arange(len(self.grid.times)) < filled[:, None]

    def snapshot(self) -> Snapshot:
        remainder, rounds = self._sum_blocks(), self.rounds
        own = {"filled": self.grid.filled.copy(), "unsummed": self.grid.values[self._is_unsummed()]}
        is_done = rounds.ended >= self.task.effort
        return Snapshot(
            outcome=Outcome.GAVE_UP if self.note else Outcome.DONE if is_done else Outcome.UNFINISHED,
            note=self.note,
            events=rounds.events,
            drops=rounds.drops,
            tables=self.sums.tables(remainder, self.sums.moments.runs),
            logs=self.sums.take_logs(),
            state=rounds.save() | self.sums.save() | own,
        )
