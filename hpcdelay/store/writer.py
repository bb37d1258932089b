"""The one writer of a results file: it journals as work comes in, and publishes now and then."""

import contextlib
import itertools
import os
import platform
import shutil
import time
from collections.abc import Iterator
from importlib import metadata
from pathlib import Path

from hpcdelay.common.errors import InputError, RunError
from hpcdelay.store import journal
from hpcdelay.store.archive import Archive
from hpcdelay.store.lock import Lock
from hpcdelay.store.publishing import publish
from hpcdelay.version import VERSION

_PUBLISH_INTERVAL = 600.0
_PUBLISH_SHARE = 0.02


def open_existing(path: Path) -> Archive:
    """What an output already holds. Refuses, touching nothing, one that cannot be written or is not ours."""
    try:
        target = path.resolve()
        folder = next(parent for parent in target.parents if parent.exists())
        if path.is_dir():
            raise InputError(f"{path}: this is a folder; name a file, such as {path / 'results.h5'}")
        if not folder.is_dir() or not os.access(folder, os.W_OK | os.X_OK):
            raise InputError(f"{path}: {folder} is not a folder that can be written")
        if (beside := journal.journal_path(target)).exists():
            with beside.open("rb") as file:
                if journal.token_of(file) is None:
                    raise InputError(f"{beside}: this is not an hpcdelay journal, and is in the way; move it")
        if not path.exists():
            return Archive(None)
    except OSError as error:
        raise InputError(f"{path}: cannot be used: {error.strerror}") from None
    try:
        if not path.is_file():
            raise InputError(f"{path}: this is not an ordinary file")
        return Archive(path)
    except InputError as error:
        raise InputError(f"{error}; it is left as it is, so choose another output") from None


@contextlib.contextmanager
def writing(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(
            f"{path}: cannot be written: {error.strerror or error}. What was saved before is safe, in the file "
            "and its journal; make room, and the same command resumes"
        ) from None


@contextlib.contextmanager
def locked(path: Path) -> Iterator[Lock]:
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        lock = Lock(path)
    try:
        yield lock
    finally:
        lock.release()


def set_aside(path: Path) -> Path:
    """Keep a damaged file under another name, since publishing drops what is left of its lost tasks."""
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in itertools.count())
    kept = next(name for name in names if not name.exists())
    with writing(path):
        try:
            kept.hardlink_to(path)
        except OSError:
            shutil.copy(path, kept)
    return kept


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "numba", "h5py")}
    return {"hpcdelay": VERSION, "python": platform.python_version(), **libraries}


class Writer:
    """The caller has checked the archive. Nothing is written once the lock is lost."""

    def __init__(self, path: Path, archive: Archive, lock: Lock) -> None:
        self.path, self.archive, self.lock = path, archive, lock
        if (own := versions()) not in archive.contents.versions:
            archive.contents.versions.append(own)
        self._publish()

    def _publish(self) -> None:
        began = time.monotonic()
        with writing(self.path):
            token = publish(self.path, self.archive.contents, lambda _: self.archive, self.lock)
            self.lock.confirm()
            self._journal = journal.JournalWriter(journal.journal_path(self.path), token)
        self.archive.follow(self.path, self._journal.file)
        now = time.monotonic()
        self._due = now + max(_PUBLISH_INTERVAL, (now - began) / _PUBLISH_SHARE)

    def append(self, entry: bytes) -> None:
        entry = self.archive.for_journal(entry)
        with writing(self.path):
            self.lock.confirm_if_due()
            offset = self._journal.append(entry)
        self.archive.apply(entry[journal.FRAME_SIZE :], offset + journal.FRAME_SIZE)

    def tend(self) -> None:
        with writing(self.path):
            self.lock.confirm_if_due()
            self._journal.sync_if_due()
        if time.monotonic() > self._due and self._journal.size > journal.HEADER_SIZE:
            self._publish()

    def finish(self) -> None:
        """Leave one self-contained file."""
        with writing(self.path):
            if self._journal.size > journal.HEADER_SIZE:
                publish(self.path, self.archive.contents, lambda _: self.archive, self.lock)
            self.lock.confirm()
            journal.journal_path(self.path).unlink(missing_ok=True)
