"""What the suites share."""

import contextlib
import functools
import io
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tabulate import tabulate

import hpcdelay
from hpcdelay.store.archive import Archive

COMMAND = [sys.executable, "-m", "hpcdelay"]

# A child inherits its parent's peak memory, so the parent must be small.
_METER = """
import os, sys, time
began = time.perf_counter()
_, status, used = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ), 0)
seconds = time.perf_counter() - began
print(os.waitstatus_to_exitcode(status), seconds, used.ru_utime + used.ru_stime, used.ru_maxrss / 1024)
"""


_BUILD = tempfile.TemporaryDirectory()


@functools.cache
def built(name: str) -> Path:
    """A baseline in C, for this CPU; or for the one that numba is held to."""
    program, source = Path(_BUILD.name, name), Path(__file__).with_name(f"{name}.c")
    target = os.environ.get("NUMBA_CPU_NAME", "native")
    subprocess.run(["cc", "-O3", f"-march={target}", source, "-o", program, "-lm"], check=True)
    return program


class Timed(NamedTuple):
    row: dict[str, Any]
    cpu_seconds: float
    events: int
    transient_events: int

    @property
    def rate(self) -> float:
        """Simulated time observed for each CPU second. The transient costs time and counts for nothing."""
        return float(self.row["time"] / self.cpu_seconds)

    @property
    def nanoseconds_per_event(self) -> float:
        return 1e9 * self.cpu_seconds / self.events


def timed_run(model: Any, parameters: dict[str, Any], seed: int, **keys: Any) -> Timed:
    """A whole run on one core, from reading the job to publishing the file, with its kernel already loaded."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):  # some give up, by design
        sweep = {"model": model, "parameters": parameters, "seeds": [seed], **keys}
        hpcdelay.run({"sweep": sweep | {"patience": 1}}, Path(folder, "warm.h5"), progress=False).close()
        began = time.process_time()
        with hpcdelay.run({"sweep": sweep}, Path(folder, "timed.h5"), progress=False) as results:
            spent, row = time.process_time() - began, results.rows()[0]
        archive = Archive(Path(folder, "timed.h5"))
        archive.close()
    tasks = [task for tasks in archive.contents.tasks.values() for task in tasks.values()]
    return Timed(row, spent, sum(task.events for task in tasks), sum(task.transient_events for task in tasks))


class Usage(NamedTuple):
    seconds: float
    cpu_seconds: float
    megabytes: float


def usage_of(*arguments: object, **environment: str) -> Usage:
    """Of one hpcdelay command, with its ranks."""
    command = [sys.executable, "-S", "-c", _METER, *COMMAND, *map(str, arguments)]
    output = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True, check=True).stdout
    status, *figures = map(float, output.splitlines()[-1].split())
    if status not in (0, 2):
        raise SystemExit(f"hpcdelay {arguments} failed")
    return Usage(*figures)


def spread(values: Sequence[float]) -> str:
    middle = statistics.median(values)
    decimals = max(0, 2 - math.floor(math.log10(abs(middle) or 1)))
    return f"{middle:,.{decimals}f} ({min(values):,.{decimals}f} to {max(values):,.{decimals}f})"


def verdict(score: float) -> str:
    return f"{'agrees' if abs(score) < 4 else 'WRONG'} ({score:+.1f} s.e.)"


def show(headers: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    print(tabulate(rows, headers, "github", disable_numparse=True), flush=True)
