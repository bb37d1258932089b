"""Which task comes next. The order changes how soon a job ends, and never its results."""

import heapq
import math
from collections import Counter, deque

from hpcdelay.batch.extension import seeds_left
from hpcdelay.batch.plan import Plan
from hpcdelay.batch.worker import Assignment
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Outcome
from hpcdelay.store.index import Place

_SHORT_SECONDS = 0.5


class Agenda:
    """One seed of each study goes first, to learn its cost. Then the costliest go first, so that all end together."""

    def __init__(self, plans: dict[str, Plan], archive: Archive) -> None:
        self.plans, self.archive = plans, archive
        self.waiting = 0
        self._seeds: dict[str, deque[int]] = {}
        self._open: Counter[str] = Counter()
        self._unpriced: deque[str] = deque()
        self._costs: dict[str, float] = {}
        self._costliest: list[tuple[float, str]] = []
        for key in plans:
            self.enlist(key)

    def enlist(self, key: str) -> None:
        """Queue the seeds that the study still needs."""
        seeds = self._seeds[key] = deque(seeds_left(self.plans[key], self.archive.contents))
        self.waiting += len(seeds)
        self._open[key] = len(seeds)
        if seeds:
            self._unpriced.append(key)
            self.price(key, math.inf)

    def price(self, key: str, seconds: float) -> None:
        if self._seeds[key]:
            self._costs[key] = seconds
            heapq.heappush(self._costliest, (-seconds, key))

    def _next_study(self) -> str:
        if self._unpriced:
            return self._unpriced[0]
        while True:
            cost, key = self._costliest[0]
            if self._seeds[key] and self._costs[key] == -cost:
                return key
            heapq.heappop(self._costliest)

    def is_next_short(self) -> bool:
        return self._costs[self._next_study()] < _SHORT_SECONDS

    def take(self) -> Assignment:
        key = self._next_study()
        if self._unpriced:
            self._unpriced.popleft()
        seed, contents = self._seeds[key].popleft(), self.archive.contents
        self.waiting -= 1
        task, latest = contents.tasks[key].get(seed), contents.latest(key, seed, self.plans[key].recording)
        effort = contents.studies[key].effort
        if latest and latest is task and not task.is_lost:
            return Assignment(key, seed, effort, self.archive.table((key, seed), "state"), task.cpu_seconds)
        effort = max(effort, task.effort if task else 0)  # it must come as far as the one that it replaces
        state = self.archive.table(Place(key, seed, is_rerun=True), "state") if latest else None
        return Assignment(key, seed, effort, state, latest.cpu_seconds if latest else 0.0)

    def close(self, key: str) -> None:
        self._open[key] -= 1

    def raised_effort(self, key: str) -> int | None:
        """Twice the effort, if all seeds have finished and the study falls short of its precision.

        Deciding only then makes the decision the same on any ranks. Deciding so seldom, and on enough data,
        keeps the choice of when to stop from biasing the result.
        """
        plan, study = self.plans[key], self.archive.contents.studies[key]
        if self._open[key] or not plan.precision or 2 * study.effort > plan.max_effort:
            return None
        if any(self.archive.contents.tasks[key][seed].outcome != Outcome.DONE for seed in plan.seeds):
            return None
        return None if plan.study.kind.is_precise(self.archive, key, plan.precision) else 2 * study.effort
