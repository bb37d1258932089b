"""One writer for each results file. The lock also tells readers what that writer is doing.

The kernel drops a dead process's flock, so a stale lock never blocks. Some cluster file systems have no flock,
or one that stops at the node's edge; for those the holder keeps a heartbeat in the file.
"""

import contextlib
import fcntl
import json
import os
import socket
import threading
import time
from pathlib import Path
from typing import Any, NoReturn

from hpcdelay.common.errors import InputError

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


class Lock:
    def __init__(self, results: Path) -> None:
        self.results, self.path = results, _lock_path(results)
        self.news: dict[str, Any] = {}
        with contextlib.suppress(FileNotFoundError), self.path.open("rb") as file:
            if not b'{"host"'.startswith(file.read(7).rstrip(b"\0")):
                raise InputError(f"{self.path}: this is not an hpcdelay lock, and is in the way; move it")
        self._descriptor, self._has_flock = self._acquire()
        earlier = _read(self.path)
        deadline = time.monotonic() + (0 if _flock_decides(earlier) else _WATCH)
        while time.monotonic() < deadline:
            time.sleep(_BEAT / 4)
            if _read(self.path) != earlier:
                os.close(self._descriptor)
                self._refuse()
        self._released = threading.Event()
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
            if time.monotonic() > deadline:
                self._refuse()
            time.sleep(0.05)

    def _refuse(self) -> NoReturn:
        news = _read(self.path)
        who = f" (process {news.get('process')} on {news.get('host')})" if news else ""
        raise InputError(f"{self.results}: another run{who} is writing it; wait, or choose another output")

    def _beat(self) -> None:
        own = {"host": socket.gethostname(), "process": os.getpid(), "flock": self._has_flock}
        with contextlib.suppress(OSError):  # a full disk is for the journal to report
            os.pwrite(self._descriptor, json.dumps(own | self.news | {"beat": time.time()}).encode() + b"\n", 0)
            os.fsync(self._descriptor)

    def _keep_beating(self) -> None:
        while not self._released.wait(_BEAT):
            self._beat()

    def release(self) -> None:
        self._released.set()
        self._heart.join()
        self.path.unlink(missing_ok=True)
        os.close(self._descriptor)
