"""The ranks of a run and the messages between them. No wait spins a core, and one rank needs no MPI."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from hpcdelay.batch.launchers import launched_as
from hpcdelay.common.errors import HpcdelayError, InputError, RunError

T = TypeVar("T")

_SHORTEST_PAUSE, _LONGEST_PAUSE = 5e-5, 5e-3
NO_MPI = "no MPI library was found; load your cluster's MPI module, or install hpcdelay with the extra [mpich]"


def mpi(initialize: bool) -> Any:
    """The module `mpi4py.MPI`, or None if it has no library."""
    import mpi4py

    mpi4py.rc.initialize, mpi4py.rc.finalize = False, True
    try:
        from mpi4py import MPI
    except (ImportError, RuntimeError, OSError):
        return None
    if initialize and not MPI.Is_initialized():
        MPI.Init_thread(MPI.THREAD_FUNNELED)
    return MPI


class World:
    def __init__(self) -> None:
        self.rank, self.size = 0, 1
        self._sending: list[Any] = []
        self._pause = _SHORTEST_PAUSE
        expected = launched_as()[0]
        if expected == 1:
            return
        if not (library := mpi(initialize=True)):
            raise InputError(f"this was started as one of several ranks, but {NO_MPI}")
        if expected not in (None, library.COMM_WORLD.size):
            raise InputError(
                f"the launcher started {expected} ranks, but each sees a world of {library.COMM_WORLD.size}: the "
                f"launcher does not match the MPI library, {library.get_vendor()[0]}. Use that library's own "
                "mpirun, or 'hpcdelay run -n', or give srun --mpi=pmi2 for MPICH and --mpi=pmix for Open MPI"
            )
        self._comm, self._status = library.COMM_WORLD.Dup(), library.Status()
        self.rank, self.size = self._comm.rank, self._comm.size

    def send(self, rank: int, message: object) -> None:
        self._sending.append(self._comm.isend(message, rank))
        self._pause = _SHORTEST_PAUSE

    def receive(self) -> tuple[int, Any] | None:
        """The sender and the message, if one has come."""
        if self.size == 1:
            return None
        self._sending = [request for request in self._sending if not request.Test()]
        # Some libraries look before they fetch, so one probe can miss what has already arrived.
        found = self._comm.improbe(status=self._status) or self._comm.improbe(status=self._status)
        if not found:
            return None
        self._pause = _SHORTEST_PAUSE
        return self._status.source, found.recv()

    def pause(self) -> None:
        time.sleep(self._pause)
        self._pause = min(1.2 * self._pause, _LONGEST_PAUSE)

    def _meet(self) -> None:
        self._pause = _SHORTEST_PAUSE
        requests, self._sending = [self._comm.Ibarrier(), *self._sending], []
        while requests := [request for request in requests if not request.Test()]:
            self.pause()

    def gather(self, value: T) -> list[T]:
        """Every rank's value on rank 0; nothing on the others."""
        if self.size == 1:
            return [value]
        self._meet()
        return self._comm.gather(value) or []

    def from_root(self, work: Callable[[], T]) -> T:
        """Rank 0 does the work. Every rank gets its result, or its error, so that none is left waiting."""
        if self.size == 1:
            return work()
        result: Any = None
        error: BaseException | None = None
        try:
            result = None if self.rank else work()
        except BaseException as raised:
            error = raised
        self._meet()
        portable = error if isinstance(error, HpcdelayError | None) else RunError(f"rank 0 failed: {error!r}")
        result, shared = self._comm.bcast((result, portable))
        if error or shared:
            raise error or shared
        value: T = result
        return value

    def close(self) -> None:
        if self.size > 1:
            self._comm.Free()
