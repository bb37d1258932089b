"""Writes the sbatch script of a job, and submits it. Users' text enters the script only quoted."""

import re
import shlex
import shutil
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path
from string import Template

from hpcdelay.batch.mpi_library import NO_MPI, library_in_use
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


def _directive(option: str) -> str:
    """sbatch reads these lines itself. It knows double quotes, and a backslash before any character."""
    if not option.startswith("-") or not option.isprintable():
        raise InputError(f"{option!r} cannot be an option of sbatch: write it on one line, as --name=value")
    name, value = re.fullmatch(r"(--?[\w-]*[= ]?)(.*)", option).groups()  # type: ignore[union-attr]
    if not re.fullmatch(r"[\w@%+=:,./-]*", value):
        value = '"' + re.sub(r'(["\\])', r"\\\1", value) + '"'
    return f"#SBATCH {name}{value}"


def script_for(submission: Submission) -> str:
    output = submission.output.absolute()
    limit = -(-seconds_in(submission.time) // 60) * 60 if submission.time else 0  # Slurm rounds up to minutes
    default_margin = min(max(limit // 10, _SHORTEST_MARGIN), _LONGEST_MARGIN) if limit else _LONGEST_MARGIN
    margin = submission.margin or default_margin
    if limit and margin >= limit:
        raise InputError(f"--margin {margin}: it leaves nothing of the time limit, {limit} seconds")
    # In a log's name, % starts a pattern and a backslash turns patterns off.
    log = f"--output={str(output).replace('%', '%%')}.%j.log" if "\\" not in str(output) else "--output=slurm-%j.out"
    shared = [f"--{name}={value}" for name in ("partition", "account") if (value := getattr(submission, name))]
    sizes = [f"--{name}={value}" for name in ("nodes", "ntasks", "time") if (value := getattr(submission, name))]
    options = [
        f"--job-name={output.stem}",
        log,
        *shared,
        *sizes,
        f"--signal=USR1@{margin}",
        *submission.options,
    ]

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
        inherited = [option for option in submission.options if re.match(r"--(qos|reservation|clusters)\b", option)]
        serial = [f"--job-name={output.stem}-report", log, *shared, *inherited, "--nodes=1", "--ntasks=1"]
        serial += [f"--time={submission.time}"] if submission.time else []
        body = "\n".join(["#!/bin/bash", *submission.setup, report])
        when_done = f"submit {shlex.join(serial)} <<< {shlex.quote(body)}"
    return Template(TEMPLATE.read_text()).substitute(
        directives="\n".join(map(_directive, options)),
        setup="".join(f"{line}\n" for line in submission.setup),
        verdict=shlex.quote(f"{output}.verdict-"),
        run=shlex.join(["srun", "--kill-on-bad-exit", f"--mpi={plugin}", *run]),
        time_limit=f" --time-limit $(({limit - margin} - SECONDS > 0 ? {limit - margin} - SECONDS : 1))"
        if limit
        else "",
        when_done=when_done,
    )


def submit(script: str, output: Path) -> str:
    """Returns Slurm's id for the job."""
    if not shutil.which("sbatch"):
        raise InputError("sbatch was not found: submit from a cluster's login node, or use --print to see the script")
    output.absolute().parent.mkdir(parents=True, exist_ok=True)  # Slurm would fail in silence, with no log
    answer = subprocess.run(["sbatch", "--parsable"], input=script, text=True, capture_output=True, check=False)
    if answer.returncode:
        raise RunError(f"sbatch refused the job: {answer.stderr.strip()}")
    return answer.stdout.strip().partition(";")[0]
