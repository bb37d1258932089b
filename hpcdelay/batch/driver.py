"""A run from start to end, as every rank sees it."""

import contextlib
import copy
import functools
import os
import sys
import traceback
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from hpcdelay.batch.agenda import Agenda
from hpcdelay.batch.coordinator import HALT, HALTED, Coordinator, HaltRequest
from hpcdelay.batch.extension import adopt, seeds_left
from hpcdelay.batch.job import Job, read_job
from hpcdelay.batch.local_ranks import on_ranks, starts_ranks
from hpcdelay.batch.plan import Plan
from hpcdelay.batch.progress import Progress
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.worker import Worker
from hpcdelay.batch.world import World
from hpcdelay.common.errors import HpcdelayError, RunError
from hpcdelay.common.phrases import counted, duration_text
from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import Contents
from hpcdelay.store.damage import damage_in
from hpcdelay.store.journal import journal_path
from hpcdelay.store.writer import Writer, locked, open_existing, set_aside

CHECKPOINT_INTERVAL = 60.0

_KEPT = "Saved work is kept, and the same command resumes"

JobSource = Job | Path | Mapping[str, Any]


class Ending(NamedTuple):
    tasks_left: int
    stopped_by: str
    has_advanced: bool

    @property
    def message(self) -> str:
        return f"stopped by {self.stopped_by}, with {counted(self.tasks_left, 'task')} left; run it again to resume"


@dataclass(frozen=True)
class Options:
    output: Path
    checkpoint_interval: float = CHECKPOINT_INTERVAL
    is_quiet: bool = False
    terminal_width: int | None = None
    scale: float = 1.0


def check_job(source: Path | Mapping[str, Any], output: Path, scale: float) -> Job:
    """Refuse, touching nothing, a job that is wrong or does not suit its output."""
    job = read_job(source, scale)
    with contextlib.closing(open_existing(output)) as archive:
        adopt(job, archive.contents, output)
    return job


def run_job(
    source: Path | Mapping[str, Any],
    output: Path,
    stop: StopRequest,
    ranks: int | None = None,
    checkpoint_interval: float = CHECKPOINT_INTERVAL,
    is_quiet: bool = False,
    scale: float = 1.0,
) -> Ending:
    width = (os.get_terminal_size(2).columns or 80) if os.isatty(2) and sys.stderr.isatty() else None
    job = check_job(source, output, scale) if starts_ranks(ranks) else source
    options = Options(output, checkpoint_interval, is_quiet, width, scale)
    return on_ranks(functools.partial(take_part, job, options), ranks, stop)


def take_part(source: JobSource, options: Options, world: World, stop: StopRequest) -> Ending:
    lead = Lead(options, world)
    with lead.resources:
        plans = world.from_root(lambda: lead.prepare(source))
        # Reports thin out with the ranks, so that rank 0 gets about a hundred a second at most.
        worker = Worker(plans, options.checkpoint_interval, report_interval=max(0.5, world.size / 100))
        if world.rank and plans:
            _serve(world, worker, stop)
        return world.from_root(lambda: lead.conduct(worker, stop))


def _serve(world: World, worker: Worker, stop: StopRequest) -> None:
    """All that a rank other than 0 does."""
    request = None
    while True:
        if received := world.receive():
            if received[1] == HALT:
                break
            worker.queue.append(received[1])
        elif request:
            world.pause()
        elif request := _work_a_slice(world, worker, stop):
            world.send(0, request)
    if report := worker.halt():
        world.send(0, report)
    world.send(0, HALTED)


def _work_a_slice(world: World, worker: Worker, stop: StopRequest) -> HaltRequest | None:
    try:
        if not worker.is_busy:
            world.pause()
        elif report := worker.step():
            world.send(0, report)
    except HpcdelayError as error:
        return HaltRequest(str(error), is_error=True)
    except Exception:
        return HaltRequest(f"rank {world.rank} failed:\n{traceback.format_exc()}", is_error=True)
    return HaltRequest(stop.reason, is_error=False) if stop.reason else None


class Lead:
    """What rank 0 does before and after the coordinator's loop."""

    def __init__(self, options: Options, world: World) -> None:
        self.output, self.world, self.resources = options.output, world, contextlib.ExitStack()
        self.progress = Progress(options.is_quiet, options.terminal_width)
        self.scale = options.scale
        self.writer: Writer | None = None

    def prepare(self, source: JobSource) -> dict[str, Plan]:
        """The plans, or none if the file is already all that the job asks."""
        job = source if isinstance(source, Job) else read_job(source, self.scale)
        open_existing(self.output).close()
        target = self.output.resolve()
        self.lock = self.resources.enter_context(locked(target))
        archive = self.resources.enter_context(contextlib.closing(open_existing(self.output)))
        archive.check()
        before = copy.deepcopy((archive.contents.job, archive.contents.studies))
        plans = adopt(job, archive.contents, self.output)
        for warning in job.warnings:
            self.progress.warn(f"warning: {warning}")
        if archive.torn_bytes:
            torn = counted(archive.torn_bytes, "byte")
            self.progress.warn(f"the journal is torn: its last {torn} are dropped, and that work is done again")
        for remark in damage_in(archive):
            self.progress.warn(f"{self.output}: {remark}")
        self._mention_reruns(plans, archive.contents)
        self.agenda = Agenda(plans, archive)
        is_unchanged = before == (archive.contents.job, archive.contents.studies)
        has_work = self.agenda.waiting or any(map(self.agenda.raised_effort, plans))
        is_sound = not (archive.damage or archive.has_lost_tasks)
        if is_unchanged and is_sound and not has_work and not journal_path(target).exists():
            return {}
        if archive.has_lost_tasks and not _repairs_all(plans, archive):
            kept = set_aside(target)
            self.progress.warn(f"this job does not ask for all that was lost, so the damaged file is kept as {kept}")
        self.writer = Writer(target, archive, self.lock)
        tasks, ranks = sum(len(plan.seeds) for plan in plans.values()), self.world.size
        left = f", {self.agenda.waiting:,} to do," if self.agenda.waiting < tasks else ""
        self.progress.say(f"{counted(len(plans), 'point')}, {counted(tasks, 'task')}{left} on {counted(ranks, 'rank')}")
        if 0 < self.agenda.waiting < ranks:
            self.progress.say("there are fewer tasks than ranks, so some ranks stay idle; more seeds would use them")
        return plans

    def _mention_reruns(self, plans: dict[str, Plan], contents: Contents) -> None:
        begun = [(key, seed) for key, plan in plans.items() for seed in plan.seeds if seed in contents.tasks[key]]
        if again := sum(not contents.latest(key, seed, plans[key].recording) for key, seed in begun):
            self.progress.warn(
                f"{counted(again, 'task')} must start again, to record what the job now asks for; "
                "the file keeps what each has until it has caught up"
            )

    def conduct(self, worker: Worker, stop: StopRequest) -> Ending:
        with self.resources:
            if not self.writer:
                self.progress.say(f"nothing to do: {self.output} already has every task")
                return Ending(0, "", has_advanced=False)
            before = self._work_done()
            coordinator = Coordinator(self.world, self.agenda, worker, self.writer, self.lock, self.progress)
            coordinator.run(stop)
            if coordinator.error or coordinator.unhalted_ranks:
                with contextlib.suppress(HpcdelayError):
                    self.writer.finish()
                error = coordinator.error or RunError(f"stopped by {coordinator.stopped_by or 'the end of the work'}")
                if (silent := coordinator.unhalted_ranks) and self.world.launch:
                    self.resources.close()
                    self.world.launch.abort(RunError(f"{error}; rank {min(silent)} no longer answers. {_KEPT}"))
                raise error
            self.writer.finish()
            contents = self.agenda.archive.contents
            left = sum(len(list(seeds_left(plan, contents))) for plan in self.agenda.plans.values())
            if not left:
                self.progress.say(f"done in {duration_text(self.progress.elapsed)}: {self.output}")
            return Ending(left, coordinator.stopped_by, self._work_done() != before)

    def _work_done(self) -> int:
        contents = self.agenda.archive.contents
        plans = self.agenda.plans.items()
        tasks = (contents.latest(key, seed, plan.recording) for key, plan in plans for seed in plan.seeds)
        return sum(task.events for task in tasks if task)


def _repairs_all(plans: dict[str, Plan], archive: Archive) -> bool:
    tasks = archive.contents.lost_tasks()
    return not archive.lost_studies and all(key in plans and seed in plans[key].seeds for key, seed in tasks)
