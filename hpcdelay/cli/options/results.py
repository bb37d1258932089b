"""The options of the commands that take a results file."""

from pathlib import Path
from typing import Any

from hpcdelay.cli.options.shared import add_command, number


def add_commands(commands: Any) -> None:
    add_command(commands, "status", "show which tasks are done, running and left", "results", "rows")

    add = add_command(commands, "analyze", "print each point's figures, with errors", "results", "rows").add_argument
    add("--min-stay", metavar="T", type=number, default=0.0, help="merge stays shorter than T")
    add("--table", metavar="NAME", help="print a long table instead, such as course, survival or spectrum")

    add = add_command(commands, "report", "write an HTML page, figures and their numbers", "results").add_argument
    add("-o", "--output", metavar="DIR", type=Path, required=True)
    add(
        "--min-stay",
        metavar="T",
        type=number,
        help="the shortest lasting stay (10 delays, or 10 crossings)",
    )
    add("--paper", action="store_true", help="add the figures and comparisons of Gupta et al. (2013)")

    add = add_command(commands, "merge", "join results files, counting no task twice").add_argument
    add("results", metavar="FILE.h5", type=Path, nargs="+")
    add("-o", "--output", metavar="FILE.h5", type=Path, required=True, help="a new file, or one to add to")
