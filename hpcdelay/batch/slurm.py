"""Writes the sbatch script of a job, and submits it. Users' text enters the script only quoted."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from string import Template

from hpcdelay.batch.launchers import environment_without_launcher
from hpcdelay.batch.mpi_library import INTEL_ADVICE, NO_MPI, library_in_use
from hpcdelay.batch.sbatch_options import (
    FIRST_SLOT_ONLY,
    OF_PARALLEL_JOBS,
    directive,
    overriding_variables,
    unknown_variables,
    value_of,
    with_environment,
    without,
)
from hpcdelay.common.errors import InputError, RunError

TEMPLATE = Path(__file__).with_name("sbatch.sh.in")

_TIME = re.compile(r"(?:(\d+)-)?(\d+)(?::(\d+))?(?::(\d+))?")
_SHORTEST_MARGIN, _LONGEST_MARGIN = 15, 300


@dataclass(frozen=True)
class Submission:
    job: Path
    output: Path
    nodes: int | None = None
    ntasks: int | None = None
    time: str | None = None
    partition: str | None = None
    account: str | None = None
    setup: tuple[str, ...] = ()
    """Lines of shell, which the user means to be run."""
    options: tuple[str, ...] = ()
    """Further options of sbatch."""
    mpi: str | None = None
    margin: int | None = None
    report: Path | None = None
    checkpoint_interval: float | None = None
    scale: float = 1.0


def seconds_in(written: str) -> int:
    """A time as Slurm reads it: M, M:S, H:M:S, D-H, D-H:M or D-H:M:S."""
    if written.upper() in ("UNLIMITED", "INFINITE"):
        return 0
    match = _TIME.fullmatch(written)
    if not match:
        raise InputError(f"--time {written}: write minutes, hours:minutes:seconds or days-hours, as sbatch does")
    parts = [int(part) for part in match.groups()[1:] if part]
    units = (3600, 60, 1) if match[1] or len(parts) == 3 else (60, 1)
    return 86400 * int(match[1] or 0) + sum(part * unit for part, unit in zip(parts, units, strict=False))


def srun_mpi() -> str:
    """The plugin through which the MPI library in use finds its ranks."""
    if not (library := library_in_use()):
        raise InputError(f"{NO_MPI}; if the set-up lines load one, say which it is with --mpi")
    return library.srun_plugin


def _log(output: Path) -> str:
    # In a log's name, % starts a pattern and a backslash turns patterns off.
    return f"--output={str(output).replace('%', '%%')}.%j.log" if "\\" not in str(output) else "--output=slurm-%j.out"


def options_for(submission: Submission) -> list[str]:
    """All that sbatch is told, but for the signal."""
    output, names = submission.output.absolute(), ("partition", "account", "nodes", "ntasks", "time")
    own = [f"--{name}={value}" for name in names if (value := getattr(submission, name))]
    options = with_environment([f"--job-name={output.stem}", _log(output), *own, *submission.options])
    return options if value_of("signal", submission.options) else without(["signal"], options)


def remarks_on(submission: Submission, is_printed: bool) -> list[str]:
    """What the environment may do that the user does not expect."""
    remarks = [f"{name} is ignored; give it as an option of sbatch" for name in unknown_variables()]
    if is_printed and (names := overriding_variables(options_for(submission))):
        remarks.append(f"unset {', '.join(names)} before you give this script to sbatch, which prefers the environment")
    library = library_in_use() if submission.mpi in (None, "pmi2") else None
    if library and library.lacks_pmi_library and not any("I_MPI_PMI_LIBRARY" in line for line in submission.setup):
        remarks.append(f"{INTEL_ADVICE}; export it in a --setup line")
    return remarks


def script_for(submission: Submission) -> str:
    output, options = submission.output.absolute(), options_for(submission)
    time = value_of("time", options)
    limit = -(-seconds_in(time) // 60) * 60 if time else 0  # Slurm rounds up to minutes
    default_margin = min(max(limit // 10, _SHORTEST_MARGIN), _LONGEST_MARGIN) if limit else _LONGEST_MARGIN
    margin = submission.margin or default_margin
    if limit and margin >= limit:
        raise InputError(f"--margin {margin}: it leaves nothing of the time limit, {limit} seconds")

    hpcdelay = [sys.executable, "-P", "-m", "hpcdelay"]
    run = [*hpcdelay, "run", str(submission.job.absolute()), "-o", str(output)]
    if submission.checkpoint_interval:
        run += ["--checkpoint-interval", str(submission.checkpoint_interval)]
    if submission.scale != 1:
        run += ["--scale", str(submission.scale)]
    plugin = submission.mpi or srun_mpi()
    when_done = 'echo "hpcdelay: the job is done"'
    if submission.report:
        report = shlex.join([*hpcdelay, "report", str(output), "-o", str(submission.report.absolute())])
        inherited = without([*FIRST_SLOT_ONLY, *OF_PARALLEL_JOBS, "job-name"], options)
        serial = [f"--job-name={value_of('job-name', options)}-report", "--nodes=1", "--ntasks=1"]
        serial += [re.sub(r"^(-\w) ", r"\1", option) for option in inherited]  # each is one word here
        body = "\n".join(["#!/bin/bash", *submission.setup, report])
        when_done = f"submit {shlex.join(serial)} <<< {shlex.quote(body)}"
    return Template(TEMPLATE.read_text()).substitute(
        directives="\n".join(map(directive, [f"--signal=USR1@{margin}", *options])),
        chain=shlex.quote(f"{output}.chain"),
        setup="".join(f"{line}\n" for line in submission.setup),
        verdict=shlex.quote(f"{output}.verdict-"),
        # Or else srun inherits the job's --export, and the ranks lose what the set-up lines loaded.
        run=shlex.join(["srun", "--kill-on-bad-exit", "--export=ALL", f"--mpi={plugin}", *run]),
        time_limit=f" --time-limit $(({limit - margin} - SECONDS > 0 ? {limit - margin} - SECONDS : 1))"
        if limit
        else "",
        when_done=when_done,
    )


def _environment() -> dict[str, str]:
    """The script holds all options. And a job that is submitted from another must not take its memory or binding."""
    kept = {name: value for name, value in os.environ.items() if re.match("SLURM_(CONF|JWT)|I_MPI_", name)}
    environment = environment_without_launcher() | kept if "SLURM_JOB_ID" in os.environ else os.environ
    return {name: value for name, value in environment.items() if not re.match("SBATCH_|SLURM_(CLUSTERS|HINT)$", name)}


def submit(script: str, output: Path) -> str:
    """Returns Slurm's id for the job."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found: submit from a cluster's login node, or use --print to see the script")
    output.absolute().parent.mkdir(parents=True, exist_ok=True)  # Slurm would fail in silence, with no log
    command = ["sbatch", "--parsable"]
    answer = subprocess.run(command, input=script, text=True, capture_output=True, env=_environment(), check=False)
    if answer.returncode:
        raise RunError(f"sbatch refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip().partition(";")[0]
