"""A task that goes on as a direct run or as splitting, whichever its pilot finds cheaper."""

from collections.abc import Iterator
from dataclasses import replace

from hpcdelay.common.errors import RunError
from hpcdelay.common.tables import Arrays
from hpcdelay.model.features import features_of
from hpcdelay.store.contents import Outcome
from hpcdelay.studies.protocol import Run, Snapshot, Task
from hpcdelay.studies.switching.direct.run import DirectRun
from hpcdelay.studies.switching.splitting.method import Splitting
from hpcdelay.studies.switching.splitting.run import SplittingRun
from hpcdelay.studies.switching.splitting.segments import Sliced
from hpcdelay.studies.switching.splitting.settling import Abandoned, OutOfPatience
from hpcdelay.studies.switching.splitting.surveys import shared_survey

# What each method needs for an error of 5% with the default seeds, transients included.
_SWITCHES, _TRIALS = 3000, 32_000


class AutomaticRun:
    """The choice follows from the point alone, so every seed on every rank makes the same."""

    def __init__(self, task: Task, saved: Arrays | None) -> None:
        self.task, self.settings = task, task.study.settings.own
        self.outcome, self.note = Outcome.UNFINISHED, ""
        self.chosen: Run | None = self._start("passes" in saved, saved) if saved else None

    @property
    def progress(self) -> float:
        return self.chosen.progress if self.chosen else 0.0

    @property
    def idle_events(self) -> int:
        return self.chosen.idle_events if self.chosen else 0

    @property
    def backlog(self) -> int:
        return self.chosen.backlog if self.chosen else 0

    def run(self) -> Iterator[None]:
        try:
            self.chosen = self.chosen or self._start((yield from self._is_splitting_cheaper()), None)
        except OutOfPatience as reason:  # to run directly would make the choice depend on the patience
            self.outcome, self.note = reason.outcome, reason.note
            return
        yield from self.chosen.run()

    def snapshot(self) -> Snapshot:
        if self.chosen:
            return self.chosen.snapshot()
        return Snapshot(outcome=self.outcome, note=self.note, events=0, tables={}, state={})

    def _is_splitting_cheaper(self) -> Sliced[bool]:
        """Not if it cannot be done: a direct run then gives figures, or its own reason for having none."""
        if not features_of(self.task.point).keys() <= set(Splitting.features):
            return False
        try:
            found = yield from shared_survey(self.task, self.settings.splitting)
        except OutOfPatience:
            raise
        except (Abandoned, RunError):
            return False
        return _TRIALS * found.work_per_trial < _SWITCHES * found.events_per_switch

    def _start(self, is_splitting: bool, saved: Arrays | None) -> Run:
        task, settings = self.task, self.settings
        if is_splitting:
            return SplittingRun(
                replace(task, effort=-(-task.effort // settings.transitions)), settings.splitting, saved
            )
        return DirectRun(replace(task, effort=-(-task.effort // settings.passes)), saved)
