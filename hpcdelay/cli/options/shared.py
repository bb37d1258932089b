"""The types of value, and the options that several commands share."""

import argparse
import math
import re
from pathlib import Path
from typing import Any


def number(written: str) -> float:
    try:
        if 0 <= float(written) < math.inf:
            return float(written)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"{written!r} is not a finite number, 0 or more")


def positive(written: str) -> float:
    if not number(written):
        raise argparse.ArgumentTypeError("it must be greater than 0")
    return float(written)


def count(written: str) -> int:
    if not positive(written).is_integer():
        raise argparse.ArgumentTypeError(f"{written!r} is not a whole number")
    return int(float(written))


def seconds(written: str) -> float:
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", written):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + int(clock[3])
    unit = {"s": 1, "m": 60, "h": 3600, "d": 86400}.get(written[-1:])
    return positive(written[:-1]) * unit if unit else positive(written)


def add_command(commands: Any, name: str, summary: str, *kinds: str) -> argparse.ArgumentParser:
    """`kinds` name the groups of arguments that several commands share."""
    parser: argparse.ArgumentParser = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
    add = parser.add_argument
    if "job" in kinds:
        add("job", metavar="JOB", type=Path, help="a job file; 'hpcdelay init' writes one to start from")
        add("-o", "--output", metavar="FILE.h5", type=Path, required=True, help="the results file")
        add(
            "--checkpoint-interval",
            metavar="SECONDS",
            type=seconds,
            help="between checkpoints of a task (60)",
        )
        add(
            "--scale",
            metavar="F",
            type=positive,
            default=1.0,
            help="do F times the job's work; 0.1 is a quick look",
        )
        add("--dry-run", action="store_true", help="only price the job, from a short pilot")
    if "results" in kinds:
        add("results", metavar="FILE.h5", type=Path, help="a results file, even one that is being written")
    if "model" in kinds:
        add("model", metavar="MODEL", help="a built-in, or a model, SBML or Antimony file")
        add(
            "--set",
            metavar="NAME=VALUE",
            action="append",
            default=[],
            help="set a parameter; repeat for more",
        )
        add(
            "--system-size",
            metavar="N",
            type=positive,
            help="molecules in one unit of an SBML model's amounts",
        )
    if "ranks" in kinds:
        add("-n", "--ranks", metavar="N", type=count, help="start N ranks on this machine; with 1, ignore any launcher")
    if "rows" in kinds:
        add("--format", choices=("table", "csv", "json"), default="table")
    return parser
