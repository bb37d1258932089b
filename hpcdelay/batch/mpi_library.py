"""Finds and starts the MPI library. A start that cannot succeed ends every rank, and soon."""

import atexit
import contextlib
import functools
import json
import os
import socket
import stat
import subprocess
import sys
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from hpcdelay.batch.launchers import environment_without_launcher

NO_MPI = "no MPI library was found; load your cluster's MPI module, or install hpcdelay with the extra [mpich]"

_LONGEST_START, _SHORTEST_START = 600.0, 20.0
_PROBE = """
import json, mpi4py
mpi4py.rc.initialize = False
from mpi4py import MPI
print(json.dumps([MPI.get_vendor()[0], MPI.Get_library_version()]))
"""
_WATCHDOG = """
import os, select, sys
if not select.select([0], [], [], float(sys.argv[1]))[0]:
    print(sys.argv[2], file=sys.stderr, flush=True)
    os.kill(os.getppid(), 9)
"""


class Library(NamedTuple):
    vendor: str
    version: str

    @property
    def is_open_mpi(self) -> bool:
        return self.vendor == "Open MPI"

    @property
    def srun_plugin(self) -> str:
        """Through which it finds its ranks."""
        return "cray_shasta" if "CRAY" in self.version.upper() else "pmix" if self.is_open_mpi else "pmi2"

    @property
    def lacks_pmi_library(self) -> bool:
        return self.vendor == "Intel MPI" and "I_MPI_PMI_LIBRARY" not in os.environ


INTEL_ADVICE = "under srun, Intel MPI needs I_MPI_PMI_LIBRARY to name Slurm's libpmi2.so"


@functools.cache
def library_in_use() -> Library | None:
    """Asked of another process. Once mpi4py is imported without starting MPI, a user's own import will not start it."""
    if module := sys.modules.get("mpi4py.MPI"):
        return Library(module.get_vendor()[0], module.Get_library_version())
    environment = environment_without_launcher() | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    probe = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, env=environment, check=False)
    return None if probe.returncode else Library(*json.loads(probe.stdout.splitlines()[-1]))


def start_mpi(deadline: float) -> Any:
    """The module `mpi4py.MPI`, started; or None if it has no library."""
    import mpi4py

    settings = mpi4py.rc.initialize, mpi4py.rc.finalize
    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    finally:
        mpi4py.rc.initialize, mpi4py.rc.finalize = settings
    if not MPI.Is_initialized():
        with _watchdog(min(_LONGEST_START, max(_SHORTEST_START, deadline - time.time()))):
            MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


@contextlib.contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """MPI waits for ever for a rank that never comes. It holds the interpreter's lock, so a thread would not do."""
    message = (
        f"hpcdelay: error: after {seconds:.0f} seconds some ranks have still not started MPI; look above for their "
        "errors. If these processes are not meant to work together, give each -n 1, or give srun --mpi=none"
    )
    command = [sys.executable, "-I", "-S", "-c", _WATCHDOG, str(seconds), message]
    with subprocess.Popen(command, stdin=subprocess.PIPE):
        yield


def end_launch_at_exit() -> None:
    """For a rank with no library. MPICH's launcher ignores its exit, and so must be told in its own protocol, PMI."""
    descriptor = os.environ.get("PMI_FD", "")
    with contextlib.suppress(OSError):
        if descriptor.isdigit() and stat.S_ISSOCK(os.fstat(int(descriptor)).st_mode):
            atexit.register(_send_abort, int(descriptor))


def _send_abort(descriptor: int) -> None:
    with contextlib.suppress(OSError), socket.socket(fileno=descriptor) as launcher:
        time.sleep(0.5)  # for the launcher to pass on what this rank has said
        launcher.settimeout(5)
        launcher.sendall(b"cmd=init pmi_version=1 pmi_subversion=1\n")
        launcher.recv(1024)
        launcher.sendall(b"cmd=abort exitcode=2\n")
