"""Starts ranks on this machine, runs a function on them, and brings back what rank 0 returned or raised.

The ranks have a session of their own, since launchers treat signals differently and some kill at once. The parent
speaks through two file locks instead: it drops `stop` to ask for a stop, and its death drops `alive`.
"""

import contextlib
import fcntl
import os
import pickle
import re
import shutil
import subprocess
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TypeVar

from hpcdelay.batch.launch import join
from hpcdelay.batch.launchers import acting_as, environment_without_launcher, launched_as
from hpcdelay.batch.mpi_library import NO_MPI, library_in_use
from hpcdelay.batch.stopping import StopRequest, on_signals
from hpcdelay.batch.world import World
from hpcdelay.common.errors import HpcdelayError, InputError, RunError

T = TypeVar("T")
Work = Callable[[World, StopRequest], T]

MAX_RANKS = 1024
_OPEN_MPI = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
}


def starts_ranks(ranks: int | None) -> bool:
    """Whether `on_ranks` will launch processes. Refuses what it cannot do."""
    if ranks is not None and not 1 <= ranks <= MAX_RANKS:
        raise InputError(f"ranks = {ranks}: give 1 to {MAX_RANKS}; for more, use mpirun or 'hpcdelay submit'")
    size = launched_as()[0]
    if size != 1 and ranks not in (None, 1, size):
        raise InputError(
            f"-n {ranks} would start ranks of its own, but a launcher has already started this process as a rank. "
            "Leave out -n to work with the other ranks, or give -n 1 to work alone"
        )
    return size == 1 and (ranks or 1) > 1


def on_ranks(work: Work[T], ranks: int | None, stop: StopRequest) -> T:
    """Do `work` on new local ranks, or else on those that this process is one of. With `ranks` of 1, do it alone."""
    is_alone = ranks == 1 or starts_ranks(ranks)
    if starts_ranks(ranks):
        if launcher := local_launcher():
            return _launch([launcher, "-n", str(ranks)], work, stop)
        warnings.warn(f"running in one process: {NO_MPI}", RuntimeWarning, stacklevel=2)
    with on_signals(stop.make):
        if is_alone or not (launch := join(stop)):
            with acting_as(1, 0):
                return work(World(), stop)
        launch.roll_call()
        with contextlib.closing(World(launch)) as world, launch.together():
            return work(world, stop)


def local_launcher() -> str | None:
    """The first that belongs to the library in use. A machine may have both MPICH's and Open MPI's."""
    if not (library := library_in_use()):
        return None
    folders = [str(Path(sys.executable).parent), *os.get_exec_path()]
    names = ("mpiexec", "mpirun", "mpiexec.openmpi", "mpiexec.mpich")
    for launcher in filter(None, (shutil.which(name, path=folder) for folder in folders for name in names)):
        version = subprocess.run([launcher, "--version"], capture_output=True, check=False).stdout
        if bool(re.search(rb"Open ?(MPI|RTE)", version)) == library.is_open_mpi:
            return launcher
    return None


def _launch(launcher: list[str], work: Work[T], stop: StopRequest) -> T:
    environment = _OPEN_MPI | environment_without_launcher()
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, sys.path))
    with tempfile.TemporaryDirectory(prefix="hpcdelay-") as name:
        folder = Path(name)
        (folder / "work").write_bytes(pickle.dumps((work, stop)))
        with (folder / "alive").open("w") as alive, (folder / "stop").open("w") as request:
            for file in (alive, request):
                fcntl.flock(file, fcntl.LOCK_EX)

            def pass_on(reason: str) -> None:
                os.pwrite(request.fileno(), reason.encode().ljust(16), 0)
                fcntl.flock(request, fcntl.LOCK_UN)

            command = [*launcher, sys.executable, "-P", "-m", __name__, name]
            with on_signals(pass_on):
                ended = subprocess.run(
                    command,
                    env=environment,
                    stdin=subprocess.DEVNULL,
                    stdout=2,
                    start_new_session=True,
                    check=False,
                )
        if not (folder / "result").exists():
            raise RunError(
                f"the ranks ended early, with status {ended.returncode} from {launcher[0]}; "
                "work that was saved is kept, and the same command resumes"
            )
        result, error = pickle.loads((folder / "result").read_bytes())
    if error:
        raise error
    value: T = result
    return value


def _when_dropped(lock: Path, react: Callable[[str], None]) -> None:
    def wait() -> None:
        try:
            with lock.open() as file:
                fcntl.flock(file, fcntl.LOCK_SH)
                react(file.read().strip())
        except FileNotFoundError:  # the parent has come and gone
            os._exit(1)

    threading.Thread(target=wait, daemon=True).start()


def _be_a_rank(folder: Path) -> None:
    work, stop = pickle.loads((folder / "work").read_bytes())
    _when_dropped(folder / "alive", lambda _: os._exit(1))
    _when_dropped(folder / "stop", stop.make)
    outcome: tuple[object, HpcdelayError | None]
    try:
        outcome = on_ranks(work, None, stop), None
    except HpcdelayError as error:
        outcome = None, error
    if launched_as()[1] == 0:
        (folder / "draft").write_bytes(pickle.dumps(outcome))
        (folder / "draft").replace(folder / "result")


if __name__ == "__main__":
    _be_a_rank(Path(sys.argv[1]))
