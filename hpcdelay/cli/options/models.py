"""The options of the commands that take a model."""

from pathlib import Path
from typing import Any

from hpcdelay.cli.options.shared import add_command, count, positive, seconds


def add_commands(commands: Any) -> None:
    add = add_command(commands, "simulate", "run an ensemble on a grid of times", "model", "ranks", "rows").add_argument
    add("--until", metavar="T", required=True, help="the last time")
    add("--points", metavar="N", default=101, help="times from 0 to T (101)")
    add("--runs", metavar="N", default=1, help="trajectories (1)")
    add("--seed", metavar="N", default=0, help="(0)")
    add("--max-events", metavar="N", default=1e9, help="in one run, before it is taken to explode (1e9)")
    add("--trajectories", action="store_true", help="print every run, not the mean and deviation")
    add("--plot", metavar="FILE", type=Path, help="also draw them, as PNG, PDF or SVG")
    add(
        "--output",
        dest="formulas",
        metavar="FORMULA",
        action="append",
        default=[],
        help="also print this formula or parameter; repeat for more",
    )
    add(
        "-o", "--results", metavar="FILE.h5", type=Path, help="keep checkpoints there; a second call resumes or extends"
    )
    add("--time-limit", metavar="SECONDS", type=seconds, help="stop after this long; 90m and 2h work")

    add = add_command(commands, "exact", "solve the master equation", "model", "rows").add_argument
    add("--distribution", action="store_true", help="print the stationary distribution instead")
    add("--max-states", metavar="N", type=count, default=400_000, help="refuse a larger truncation (400,000)")

    add = add_command(commands, "stability", "find fixed points and their leading roots", "model", "rows").add_argument
    add("--until", metavar="T", type=positive, help="print the deterministic trajectory up to T instead")
    add("--points", metavar="N", type=count, default=101, help="times along it (101)")

    add_command(commands, "list", "list the built-in models", "rows")
    add_command(commands, "show", "show a model as it was understood, and suggest regions", "model")
    add = add_command(commands, "convert", "write any model as a model file", "model").add_argument
    add("-o", "--output", metavar="FILE.toml", type=Path, help="a new file (standard output)")
