"""The ranks of a run and the messages between them. No wait spins a core, and one rank needs no MPI."""

from collections.abc import Callable
from typing import Any, TypeVar

from hpcdelay.batch.launch import Launch, Pause
from hpcdelay.common.errors import HpcdelayError, RunError

T = TypeVar("T")


class World:
    def __init__(self, launch: Launch | None = None) -> None:
        self.launch, self.pause = launch, Pause()
        self.rank, self.size = (launch.rank, launch.size) if launch else (0, 1)
        self._sending: list[Any] = []
        if launch:
            self._comm, self._status = launch.comm.Dup(), launch.mpi.Status()

    def send(self, rank: int, message: object) -> None:
        self._sending.append(self._comm.isend(message, rank))
        self.pause.reset()

    def receive(self) -> tuple[int, Any] | None:
        """The sender and the message, if one has come."""
        if self.size == 1:
            return None
        self._sending = [request for request in self._sending if not request.Test()]
        # Some libraries look before they fetch, so one probe can miss what has already arrived.
        found = self._comm.improbe(status=self._status) or self._comm.improbe(status=self._status)
        if not found:
            return None
        self.pause.reset()
        return self._status.source, found.recv()

    def _meet(self) -> None:
        assert self.launch
        requests, self._sending = [self._comm.Ibarrier(), *self._sending], []
        self.launch.wait(requests)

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
