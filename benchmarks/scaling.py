"""How a run scales with ranks, tasks and length; and what rank 0 spends on others."""

import contextlib
import functools
import pickle
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.measuring import show, spread, usage_of
from hpcdelay.batch import driver
from hpcdelay.batch.coordinator import Coordinator
from hpcdelay.batch.job import read_job
from hpcdelay.batch.local_ranks import on_ranks
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.batch.worker import Assignment, Report, Worker
from hpcdelay.batch.world import World


@contextlib.contextmanager
def _job(keys: str, model: str = "feedback", tau: str = "0") -> Iterator[tuple[Path, Path]]:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job").write_text(f'{keys}\n[[sweep]]\nmodel = "{model}"\nparameters.tau = {tau}\n')
        yield Path(folder, "job"), Path(folder, "out.h5")


def _cpu_share(world: World, stop: StopRequest, job: Path, output: Path) -> list[float]:
    began, cpu = time.perf_counter(), time.process_time()
    driver.take_part(job, driver.Options(output, is_quiet=True), world, stop)
    return world.gather((time.process_time() - cpu) / (time.perf_counter() - began))


def with_ranks(rounds: int) -> None:
    speedups, idle = [], []
    for _ in range(rounds):
        seconds = []
        for ranks in (1, 2):
            with _job("seeds = 16\ntransitions = 2000", tau="[0, 0.5, 1, 2]") as (job, output):
                seconds.append(usage_of("run", job, "-o", output, "-n", ranks).seconds)
        speedups.append(seconds[0] / seconds[1])
        with _job("seeds = 1\ntransitions = 20000", tau="1") as (job, output):
            shares = on_ranks(functools.partial(_cpu_share, job=job, output=output), 2, StopRequest())
            idle.append(100 * min(shares))
    show(
        ["Two ranks against one, start-up included", "A waiting rank, % of a core"],
        [[spread(speedups), spread(idle)]],
    )


def with_tasks(rounds: int) -> None:
    rows = []
    for label, keys, model in [
        *((f"{seeds:,} small tasks", f"seeds = {seeds}\ntransitions = 10", "reduced") for seeds in (1000, 10_000)),
        ("10,000 tasks of 1,000 transitions", "seeds = 10000\ntransitions = 1000", "reduced"),
        *((f"One task of {n:,} transitions", f"seeds = 1\ntransitions = {n}", "reduced") for n in (10**6, 10**7)),
    ]:
        with _job(keys, model) as (job, output):
            used = [usage_of("run", job, "-o", output), usage_of("analyze", output)]
            figures = [f"{value:.3g}" for usage in used for value in (usage.cpu_seconds, usage.megabytes)]
            rows.append([label, *figures, f"{output.stat().st_size / 2**20:.3g}"])
    show(["Job", "run, CPU s", "run, MB", "analyze, CPU s", "analyze, MB", "File, MB"], rows)


class _Replay(Worker):
    """Stands in for the other ranks: it answers each task at once with a real report, unpickled as from MPI."""

    def __init__(self, reports: dict[int, bytes]) -> None:
        super().__init__({}, 0, 0)
        self.reports = reports

    def step(self) -> Report:
        report: Report = pickle.loads(self.reports[self.queue.popleft().seed])
        return report


def _real_reports(job: Path) -> dict[int, bytes]:
    plans, reports = read_job(job).plans, {}
    ((key, plan),), worker = plans.items(), Worker(plans, 1e9, 1e9)
    worker.queue.extend(Assignment(key, seed, plan.effort, None, 0.0) for seed in plan.seeds)
    while worker.is_busy:
        if report := worker.step():
            reports[report.seed] = pickle.dumps(report)
    return reports


def of_rank_0(rounds: int) -> None:
    """Rank 0's own code on real entries of `toggle`, whose two-dimensional distribution makes them large."""
    tasks = 100
    with _job(f"seeds = {tasks}\ntransitions = 1250", "toggle", "0.15") as (job, output):
        reports, per_task, per_checkpoint, per_publication = _real_reports(job), [], [], []
        for _ in range(rounds):
            output.unlink(missing_ok=True)
            lead = driver.Lead(driver.Options(output, is_quiet=True), World())
            with lead.resources:
                lead.prepare(job)
                writer = lead.writer
                began = time.perf_counter()
                Coordinator(lead.world, lead.agenda, _Replay(reports), writer, lead.lock, lead.progress).run(
                    StopRequest()
                )
                per_task.append((time.perf_counter() - began) / tasks)
                began = time.perf_counter()
                writer.finish()
                per_publication.append((time.perf_counter() - began) / tasks)
                began = time.perf_counter()
                for report in reports.values():
                    writer.append(pickle.loads(report).entry)
                    writer.tend()
                per_checkpoint.append((time.perf_counter() - began) / tasks)
    costs = {
        "Hand out a task and journal its result": per_task,
        "Journal a checkpoint": per_checkpoint,
        "Publish a task": per_publication,
    }
    show(
        ["Rank 0", "Milliseconds"],
        [[label, spread([1e3 * value for value in values])] for label, values in costs.items()],
    )
    each_minute = sum(max(values) for values in costs.values())
    print(f"\nAn entry is {len(reports[0]) / 1024:.0f} kB. With one task and one checkpoint a minute from each rank,")
    print(f"rank 0 would be busy half of the time at {30 / each_minute:,.0f} ranks. That is a projection.")
