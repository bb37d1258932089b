"""The ranks that a launcher has started. An error on one becomes an error on all, so that none is left waiting."""

import contextlib
import math
import os
import time
import traceback
from array import array
from collections.abc import Iterator
from typing import Any, NoReturn

from hpcdelay.batch.launchers import launched_as, may_be_a_rank, node_name
from hpcdelay.batch.mpi_library import INTEL_ADVICE, NO_MPI, end_launch_at_exit, library_in_use, start_mpi
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.common.errors import HpcdelayError, InputError, RunError

WAIT_AFTER_STOP = 180.0
"""How long rank 0 waits for the others once a run should end. One of them may be compiling."""

_WAIT_AFTER_ERROR = 20.0
_TIME_TO_SPEAK = 2.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 5e-5, 5e-3


class Pause:
    """Waits that grow while nothing happens. A blocking call would spin a core."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self._seconds = _SHORTEST_PAUSE

    def __call__(self) -> None:
        time.sleep(self._seconds)
        self._seconds = min(1.2 * self._seconds, _LONGEST_PAUSE)


class Launch:
    def __init__(self, mpi: Any) -> None:
        # A communicator of its own, since a rank that fails has left the others' order of messages.
        self.mpi, self.comm = mpi, mpi.COMM_WORLD.Dup()
        self.rank: int = self.comm.rank
        self.size: int = self.comm.size
        self.stop = StopRequest()
        self._shared: BaseException | None = None

    def wait(self, requests: list[Any], error: BaseException | None = None) -> None:
        pause, deadline = Pause(), time.monotonic() + (_WAIT_AFTER_ERROR if error else math.inf)
        while requests := [request for request in requests if not request.Test()]:
            pause()
            if not self.rank and self.stop.reason:
                deadline = min(deadline, time.monotonic() + WAIT_AFTER_STOP)
            if time.monotonic() > deadline:
                self.abort(self._portable(error) if error else RunError("some ranks no longer answer"))

    def abort(self, error: HpcdelayError) -> NoReturn:
        with contextlib.suppress(OSError):
            os.write(2, f"hpcdelay: error: {error}\n".encode())
        time.sleep(_TIME_TO_SPEAK / 4)
        self.comm.Abort(2 if isinstance(error, InputError) else 1)
        os._exit(1)

    def _portable(self, error: BaseException) -> HpcdelayError:
        where = f"rank {self.rank}, on {node_name()}"
        if isinstance(error, HpcdelayError):
            return type(error)(f"{where}: {error}") if self.rank else error
        if isinstance(error, OSError | MemoryError | KeyboardInterrupt):
            return RunError(f"{where}: {str(error) or type(error).__name__}")
        return RunError(f"{where}, failed:\n{''.join(traceback.format_exception(error))}")

    def roll_call(self, error: BaseException | None = None) -> None:
        """Every rank raises its own error, or else that of the first rank that has one."""
        own, first = array("i", [self.rank if error else self.size]), array("i", [0])
        self.wait([self.comm.Iallreduce(own, first, self.mpi.MIN)], error)
        if first[0] < self.size:
            shared = self.comm.bcast(error and self._portable(error), first[0])
            self._shared = raised = error or shared
            raise raised

    @contextlib.contextmanager
    def together(self) -> Iterator[None]:
        """A rank that fails inside answers whichever roll call the others come to next."""
        try:
            yield
        except BaseException as error:
            if error is not self._shared:
                self.roll_call(error)
            raise
        self.roll_call()

    def agree(self, value: object) -> bool:
        """Whether all ranks have this value. One with None has no opinion."""
        self.roll_call()
        return len(set(self.comm.allgather(value)) - {None}) <= 1

    def disband(self) -> None:
        """From here on each process is on its own."""
        _joined.clear()
        self.mpi.Finalize()


_joined: list[Launch] = []


def join(stop: StopRequest) -> Launch | None:
    """Meet the other ranks, if there are any."""
    expected, rank = launched_as()
    if expected == 1 and not (may_be_a_rank() and (library := library_in_use()) and not library.is_open_mpi):
        return None
    if not _joined:
        if not (mpi := start_mpi(stop.deadline)):
            end_launch_at_exit()
            raise InputError(f"rank {rank}, on {node_name()}, was started as one of several, but {NO_MPI}")
        if expected not in (None, 1, mpi.COMM_WORLD.size):
            _refuse_mismatch(mpi, expected, rank)
        _joined.append(Launch(mpi))
    _joined[0].stop = stop
    return _joined[0] if _joined[0].size > 1 else None


def _refuse_mismatch(mpi: Any, expected: int | None, rank: int) -> NoReturn:
    vendor = mpi.get_vendor()[0]
    if rank:
        time.sleep(_TIME_TO_SPEAK)  # some launchers kill rank 0 as soon as another fails
        raise InputError(f"rank {rank} does nothing, since {vendor} does not find the other ranks")
    intel = f"; {INTEL_ADVICE}" if vendor == "Intel MPI" else ""
    raise InputError(
        f"the launcher started {expected} ranks, but each sees a world of {mpi.COMM_WORLD.size}: the launcher does "
        f"not match the MPI library, {vendor}. Use that library's own mpirun, or give srun --mpi=pmi2 for MPICH and "
        f"--mpi=pmix for Open MPI{intel}. If each process is meant to work alone, give it -n 1"
    )
