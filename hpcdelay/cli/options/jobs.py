"""The options of the commands that take a job file."""

import argparse
from pathlib import Path
from typing import Any

from hpcdelay.cli.options.shared import add_command, count, seconds


def add_commands(commands: Any) -> None:
    add = add_command(commands, "init", "write a job file to start from").add_argument
    add(
        "job",
        metavar="JOB",
        type=Path,
        nargs="?",
        default=Path("job.toml"),
        help="where to write it (job.toml)",
    )

    add = add_command(
        commands, "run", "run a job; a second call resumes or extends it", "job", "ranks", "rows"
    ).add_argument
    add(
        "--time-limit",
        metavar="SECONDS",
        type=seconds,
        help="stop in good order after this long; 90m and 2h work",
    )
    add("-q", "--quiet", action="store_true", help="print no progress")
    add(
        "--verdict",
        metavar="FILE",
        type=Path,
        help="for scripts: write 'done', 'continue' or 'stalled' there",
    )

    _add_submit(
        add_command(commands, "submit", "submit a job to Slurm, again and again until it is done", "job", "rows")
    )

    summary = "check MPI, the CPUs, the kernel cache and the output folder, alone or under a launcher"
    add = add_command(commands, "doctor", summary, "ranks", "rows").add_argument
    add("-o", "--output", metavar="PATH", type=Path, default=Path(), help="where results will go (this folder)")


def _add_submit(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("-N", "--nodes", metavar="N", type=count)
    add("-n", "--ntasks", metavar="N", type=count, help="ranks in all")
    add("-t", "--time", metavar="T", help="of each slot, as sbatch writes it: 1:00:00")
    add("-p", "--partition")
    add("-A", "--account")
    add(
        "--setup",
        metavar="LINE",
        action="append",
        default=[],
        help="a line of shell to run first; repeat for more",
    )
    add("--mpi", metavar="PLUGIN", help="for srun; by default the one that suits the MPI library")
    add(
        "--margin",
        metavar="SECONDS",
        type=count,
        help="stop so long before the limit (a tenth of it, 15 to 300)",
    )
    add("--report", metavar="DIR", type=Path, help="queue the report when the job is done")
    add("--print", action="store_true", help="print the script, and submit nothing")
    parser.epilog = "Any other option, written as --name=value, goes to sbatch."
