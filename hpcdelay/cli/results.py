"""The commands that take a results file. None loads numba or MPI."""

import contextlib
from argparse import Namespace

from hpcdelay.batch.merging import merge
from hpcdelay.batch.status import status_of
from hpcdelay.cli.printing import print_parts, print_rows, remark
from hpcdelay.common.errors import InputError
from hpcdelay.common.phrases import counted, duration_text
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import keys_by_kind, rows_of
from hpcdelay.studies.long_tables import long_table
from hpcdelay.studies.stored import StoredStudy


def status_command(arguments: Namespace) -> None:
    status = status_of(arguments.results)
    if arguments.format != "table":
        print_rows(status.rows, arguments.format)
        return
    for row in status.rows:
        for name in ("cpu_seconds", "cpu_seconds_left"):
            row[name] = row[name] and round(row[name], 1)
    print_rows(status.rows, "table")
    whole, run = status.whole, status.run
    left = whole.tasks - whole.done - status.running
    print(f"\n{whole.done} of {counted(whole.tasks, 'task')} done, {status.running} running, {left} left.")
    if run is not None:
        ranks = run.get("ranks", 1)
        seconds = whole.seconds_left(ranks)
        estimate = "" if seconds is None else f", with about {duration_text(seconds)} left"
        print(f"A run is going on {counted(ranks, 'rank')}, from {run.get('host', 'some host')}{estimate}.")
    elif whole.done < whole.tasks:
        estimate = f"about {duration_text(whole.cpu_seconds_left)} of one core" if whole.cpu_seconds_left else "work"
        print(f"No run is going. There is {estimate} left; the same command resumes it.")


def analyze_command(arguments: Namespace) -> None:
    options = {"min_stay": arguments.min_stay}
    with contextlib.closing(Archive(arguments.results)) as archive:
        if arguments.table is not None:
            _print_long_table(archive, arguments)
            return
        if arguments.format != "table":
            print_rows(rows_of(archive, options), arguments.format)
            return
        by_kind = {
            kind: kind.views(kind.rows(archive, keys, options)) for kind, keys in keys_by_kind(archive.contents).items()
        }
    for i, (kind, views) in enumerate(by_kind.items()):
        if len(by_kind) > 1:
            print("\n" * bool(i) + f'study = "{kind.name}"\n')
        for k, view in enumerate(views):
            print(end="\n" if k else "")
            print_rows(view, "table")


def _print_long_table(archive: Archive, arguments: Namespace) -> None:
    """It has no column for warnings, so those of its points go to standard error."""
    if arguments.min_stay:
        raise InputError("--min-stay changes the rows, and none of the long tables; drop it or --table")
    table = long_table(archive, arguments.table)
    print_parts([(part.labels, part.columns) for part in table.parts], arguments.format)
    for omission in table.omissions:
        remark(f"left out: {omission}")
    shown = {part.key for part in table.parts}
    for key, row in zip(archive.contents.studies, rows_of(archive, {}), strict=True):
        for warning in row["warnings"] if key in shown else ():
            remark(f"warning: {StoredStudy(archive, key).label}: {warning}")


def report_command(arguments: Namespace) -> None:
    with contextlib.closing(Archive(arguments.results)) as archive:
        from hpcdelay.report.page import write_report

        print(write_report(archive, arguments.output, {"min_stay": arguments.min_stay}, arguments.paper))


def merge_command(arguments: Namespace) -> None:
    tasks, copies = merge(arguments.results, arguments.output)
    remark(f"{arguments.output} has {counted(tasks, 'task')}; {counted(copies, 'duplicate')} left out")
