"""A dry run: what a job would cost, from a short pilot of its points. It writes nothing."""

import contextlib
import math
import statistics
from pathlib import Path
from typing import NamedTuple

from hpcdelay.batch.extension import adopt, can_continue, seeds_left
from hpcdelay.batch.job import Job
from hpcdelay.batch.plan import Plan
from hpcdelay.batch.worker import TimedRun
from hpcdelay.store.writer import open_existing

_MAX_PILOTS = 40
_SHORTEST_SECONDS = 0.2


class Price(NamedTuple):
    plan: Plan
    tasks: int
    cpu_seconds: float
    basis: str


def price_job(job: Job, output: Path) -> list[Price]:
    """Of the work that `output` still lacks. In a large job, only some points get a pilot."""
    with contextlib.closing(open_existing(output)) as archive:
        contents = archive.contents
        plans = adopt(job, contents, output)
    left = {key: list(seeds_left(plan, contents)) for key, plan in plans.items()}
    wanted = [key for key in plans if left[key]]
    efforts = {key: max(contents.studies[key].effort, _effort_for_precision(plans[key])) for key in plans}
    # A stride with no common factor, so that it does not keep meeting one value of a parameter.
    stride = next(
        n for n in range(math.ceil(len(wanted) / _MAX_PILOTS) or 1, 10**6) if math.gcd(n, len(wanted) or 1) == 1
    )
    pilots = {key: _pilot(plans[key], efforts[key]) for key in wanted[::stride]}
    typical = (
        (statistics.fmean(seconds for seconds, _ in pilots.values()) if pilots else 0.0),
        "mean of the pilots",
    )
    prices = []
    for key, plan in plans.items():
        seconds, basis = pilots.get(key, typical) if left[key] else (0.0, "done")
        begun = [task for seed in left[key] if (task := contents.tasks[key].get(seed)) and can_continue(plan, task)]
        share = len(left[key]) - sum(min(1.0, task.progress * task.effort / efforts[key]) for task in begun)
        basis += "; more if the precision needs it" if plan.precision and left[key] else ""
        prices.append(Price(plan, len(left[key]), seconds * share, basis))
    return prices


def _effort_for_precision(plan: Plan) -> int:
    effort, needed = plan.effort, plan.study.kind.pricing(plan.study).effort_for_unit_error
    if plan.precision:
        while effort * len(plan.seeds) * plan.precision**2 < needed and 2 * effort <= plan.max_effort:
            effort *= 2
    return effort


def _pilot(plan: Plan, effort: int) -> tuple[float, str]:
    """The CPU seconds of one task."""
    timed = TimedRun(plan.task(plan.seeds[0], effort), None, 0.0)
    pricing, marks = plan.study.kind.pricing(plan.study), []
    while not timed.step():
        marks.append((timed.cpu_seconds, timed.run.progress))
        has_enough = timed.run.progress * effort >= pricing.enough_effort
        if timed.cpu_seconds > (_SHORTEST_SECONDS if has_enough else pricing.longest_seconds):
            # The second half only: the start of a run is not typical of it.
            seconds, progress = marks[len(marks) // 2]
            gained = timed.run.progress - progress
            if gained <= 0:
                return (timed.cpu_seconds - seconds) * effort, "at least: the pilot made no progress"
            return (timed.cpu_seconds - seconds) / gained, "pilot" if has_enough else "pilot, roughly"
    return timed.cpu_seconds, "pilot"
