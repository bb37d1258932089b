"""The commands that take a job file."""

import shlex
from argparse import Namespace
from dataclasses import fields

from hpcdelay.batch.driver import CHECKPOINT_INTERVAL, check_job, run_job
from hpcdelay.batch.job import STARTER, read_job
from hpcdelay.batch.launchers import launched_as
from hpcdelay.batch.pricing import price_job
from hpcdelay.batch.slurm import Submission, remarks_on, script_for, submit
from hpcdelay.cli.printing import print_rows, remark, write_new
from hpcdelay.common.errors import InputError, StoppedError
from hpcdelay.common.phrases import counted, duration_text
from hpcdelay.studies.kinds import leading_columns


def init_command(arguments: Namespace) -> None:
    write_new(arguments.job, STARTER.read_text())
    remark(f"wrote {arguments.job}; run it with: hpcdelay run {shlex.quote(str(arguments.job))} -o results.h5")


def run_command(arguments: Namespace) -> None:
    size, rank = launched_as()
    if arguments.dry_run:
        return None if rank else _price(arguments, arguments.ranks or size or 1)
    interval = arguments.checkpoint_interval or CHECKPOINT_INTERVAL
    ending = run_job(
        arguments.job,
        arguments.output,
        arguments.stop,
        arguments.ranks,
        interval,
        arguments.quiet,
        arguments.scale,
    )
    if arguments.verdict and not rank:
        verdict = "done" if not ending.tasks_left else "continue" if ending.has_advanced else "stalled"
        arguments.verdict.write_text(f"{verdict}\n")
    if ending.tasks_left:
        raise StoppedError(ending.message)
    return None


def _price(arguments: Namespace, ranks: int) -> None:
    prices = price_job(read_job(arguments.job, arguments.scale), arguments.output)
    rows, is_mixed = [], len({price.plan.study.kind for price in prices}) > 1
    for price in prices:
        point, kind = price.plan.study.point, price.plan.study.kind
        own = {"tasks": price.tasks, "core_hours": float(f"{price.cpu_seconds / 3600:.2g}"), "basis": price.basis}
        rows.append(leading_columns(point.model.name, point.settings, kind, own, is_mixed) | own)
    print_rows(rows, arguments.format)
    tasks, seconds = sum(price.tasks for price in prices), sum(price.cpu_seconds for price in prices)
    wall = max(seconds / ranks, *(price.cpu_seconds / max(1, price.tasks) for price in prices))
    bound = "at least" if any(price.basis.startswith("at least") for price in prices) else "about"
    cost = f"{bound} {seconds / 3600:.2g} core-hours, or {duration_text(wall)} on {counted(ranks, 'rank')}"
    remark(f"{counted(tasks, 'task')} to do: {cost}")
    if tasks < ranks:
        remark(f"there are fewer tasks than ranks ({tasks} for {ranks}); ask for fewer ranks, or for more seeds")


def submit_command(arguments: Namespace) -> None:
    if arguments.dry_run:
        _price(arguments, arguments.ntasks or arguments.nodes or 1)
        return
    job = check_job(arguments.job, arguments.output, arguments.scale)
    options: list[str] = []
    for word in (word for word in arguments.others if word != "--"):
        if word.startswith("-"):
            options.append(word)
        elif options and "=" not in options[-1] and " " not in options[-1]:
            options[-1] += ("=" if options[-1].startswith("--") else " ") + word
        else:
            raise InputError(f"unexpected argument {word!r}; write options of sbatch as --name=value")
    listed = ("setup", "options")
    given = {field.name: getattr(arguments, field.name) for field in fields(Submission) if field.name not in listed}
    submission = Submission(**given, setup=tuple(arguments.setup), options=tuple(options))
    script = script_for(submission)
    for warning in (*job.warnings, *remarks_on(submission, arguments.print)):
        remark(f"warning: {warning}")
    tasks = sum(len(plan.seeds) for plan in job.plans.values())
    if tasks < (arguments.ntasks or 0):
        remark(f"there are fewer tasks than ranks ({tasks} for {arguments.ntasks}), so some ranks will stay idle")
    if arguments.print:
        print(script, end="")
    else:
        print(f"Submitted batch job {submit(script, arguments.output)}")
