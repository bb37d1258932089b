"""One writer for each results file. The lock also tells readers what that writer is doing.

The kernel drops a dead process's flock, so a stale lock never blocks. Some cluster file systems have no flock,
or one that stops at the node's edge; for those the holder keeps a heartbeat in the file. A holder that is suspended
then looks dead, and may lose the lock. So it confirms that the file is still its own before it writes.
"""

import contextlib
import fcntl
import json
import os
import socket
import threading
import time
import uuid
from pathlib import Path
from typing import Any, NoReturn

from hpcdelay.common.errors import InputError, RunError

_BEAT = 1.0
_WATCH = 6.0
_GRACE = 2.0  # the ranks of a killed run take a moment to die
_FRESH = 60.0


def _lock_path(results: Path) -> Path:
    return results.with_name(results.name + ".lock")


def _read(path: Path) -> dict[str, Any]:
    with contextlib.suppress(OSError, ValueError):
        news = json.loads(path.read_bytes().partition(b"\n")[0])
        if isinstance(news, dict) and "beat" in news:
            return news
    return {}


def _flock_decides(news: dict[str, Any]) -> bool:
    return not news or bool(news.get("flock") and news.get("host") == socket.gethostname())


def holder(results: Path) -> dict[str, Any] | None:
    """The latest news from the run that is writing this file, if there is one."""
    path = _lock_path(results.resolve())
    news = _read(path)
    try:
        with path.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return news
    except OSError:
        pass
    return news if not _flock_decides(news) and time.time() - news["beat"] < _FRESH else None


def _slurm_task() -> dict[str, str]:
    step = [os.environ.get(name, "") for name in ("SLURM_JOB_ID", "SLURM_STEP_ID")]
    return {"step": ".".join(step), "task": os.environ.get("SLURM_PROCID", "")} if all(step) else {}


def _is_of_this_step(news: dict[str, Any]) -> bool:
    own = _slurm_task()
    return bool(own) and news.get("step") == own["step"] and news.get("task") != own["task"]


class Lock:
    def __init__(self, results: Path) -> None:
        self.results, self.path = results, _lock_path(results)
        self.news: dict[str, Any] = {}
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            if not b'{"host"'.startswith(file.read(7).rstrip(b"\0")):
                raise InputError(f"{self.path}: this is not an hpcdelay lock, and is in the way; move it")
        self._descriptor, self.has_flock = self._acquire()
        while earlier := _read(self.path):
            self._take_over(earlier)
        self._own = {"host": socket.gethostname(), "process": os.getpid(), "id": uuid.uuid4().hex}
        self._released, self._confirmed = threading.Event(), 0.0
        os.ftruncate(self._descriptor, 0)
        self._beat()
        self._heart = threading.Thread(target=self._keep_beating, daemon=True)
        self._heart.start()

    def _acquire(self) -> tuple[int, bool]:
        deadline = time.monotonic() + _GRACE
        while True:
            descriptor = os.open(self.path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
                if os.path.samestat(os.fstat(descriptor), self.path.stat()):
                    return descriptor, True
            except (BlockingIOError, FileNotFoundError):
                pass
            except OSError:
                return descriptor, False
            os.close(descriptor)
            if time.monotonic() > deadline or _is_of_this_step(_read(self.path)):
                self._refuse()
            time.sleep(0.05)

    def _take_over(self, earlier: dict[str, Any]) -> None:
        """With a new file, so that the earlier holder's heartbeat cannot reach it."""
        deadline = time.monotonic() + (0 if _flock_decides(earlier) else _WATCH)
        try:
            while time.monotonic() < deadline:
                time.sleep(_BEAT / 4)
                if _read(self.path) != earlier:
                    self._refuse()
            self.path.unlink(missing_ok=True)
        finally:
            os.close(self._descriptor)
        self._descriptor, self.has_flock = self._acquire()

    def _refuse(self) -> NoReturn:
        news = _read(self.path)
        if _is_of_this_step(news):
            raise InputError(
                f"{self.results}: another task of this srun is writing it. If they are meant as the ranks of one run, "
                "the launcher does not match the MPI library: give srun --mpi=pmi2 for MPICH or --mpi=pmix for Open "
                "MPI. If they are separate runs, give each its own output"
            )
        who = f" (process {news.get('process')} on {news.get('host')})" if news else ""
        raise InputError(f"{self.results}: another run{who} is writing it; wait, or choose another output")

    def _is_held(self) -> bool:
        """It opens the file afresh, since only that makes NFS look."""
        try:
            with self.path.open("rb") as file:
                opening = json.dumps(self._own).encode().removesuffix(b"}")
                found = file.read(len(opening))
                if len(found) == len(opening):
                    return found == opening
                return os.path.samestat(os.fstat(file.fileno()), os.fstat(self._descriptor))  # new, or a full disk
        except FileNotFoundError:
            return False

    def confirm(self) -> None:
        now = time.time()  # unlike the monotonic clock, it runs on while the machine sleeps
        if not self._is_held():
            raise RunError(
                f"{self.results}: this run has lost its lock, so it stops and writes no more. Another run takes the "
                "lock over from one that is suspended; that run has all that was saved before"
            )
        self._confirmed = now

    def confirm_if_due(self) -> None:
        """For frequent writes. Taking a lock over takes several beats."""
        if abs(time.time() - self._confirmed) > _BEAT:
            self.confirm()

    def _beat(self) -> None:
        news = self._own | {"flock": self.has_flock} | _slurm_task() | self.news | {"beat": time.time()}
        with contextlib.suppress(OSError):  # a full disk is for the journal to report
            if self._is_held():
                os.pwrite(self._descriptor, json.dumps(news).encode() + b"\n", 0)
                os.fsync(self._descriptor)

    def _keep_beating(self) -> None:
        while not self._released.wait(_BEAT):
            self._beat()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        with contextlib.suppress(OSError):
            if self._is_held():
                self.path.unlink()
        os.close(self._descriptor)
