"""Reads a results file as it stands now: the published HDF5 file, overlaid with its journal."""

import contextlib
import json
import os
import weakref
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.common.tables import Arrays
from hpcdelay.store import journal
from hpcdelay.store.contents import FORMAT, FORMAT_VERSIONS, Contents, StudyRecord, TaskRecord
from hpcdelay.store.packing import Extent, compress_state, pack, read_label

TaskKey = tuple[str, int]

_PIECE_ROWS = 2**16
_LOGS_OF_FORMAT_1 = ("transitions", "failures")  # its journals do not list them
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


def task_path(key: TaskKey) -> str:
    return f"points/{key[0]}/seeds/{key[1]}"


def task_entry(
    key: TaskKey, record: TaskRecord, *, tables: Arrays, logs: Arrays, state: Arrays, continues: bool
) -> bytes:
    """A journal entry. `tables` replace those stored; if it `continues`, its `logs` follow those stored."""
    label = {"key": key[0], "seed": key[1], "continues": continues, "logs": list(logs), "engine": record.engine}
    return journal.frame(pack(label | {"about": record.to_json()}, tables | logs | {"state": compress_state(state)}))


def effort_entry(key: str, effort: int) -> bytes:
    return journal.frame(pack({"key": key, "effort": effort}, {}))


class Archive:
    """Neither blocks a run nor is disturbed by one: it keeps the files that it opened."""

    def __init__(self, path: Path | None, is_glance: bool = False) -> None:
        """With no path, an archive that holds nothing. A glance only checks that the file is ours."""
        self.path, self.contents = path, Contents()
        self.torn_bytes = 0
        self.file: Any = None
        self._journal: BinaryIO | None = None
        self._extents: dict[TaskKey, dict[str, list[Extent]]] = {}
        self._logs: dict[TaskKey, Collection[str]] = {}
        self._published_logs: set[TaskKey] = set()
        if path and is_glance:
            _open_published(path).close()
        elif path:
            try:
                self._open(path)
            except BaseException:
                self.close()
                raise

    def _open(self, path: Path) -> None:
        # The journal first: if a run publishes in between, the newer file holds all that it held.
        with contextlib.suppress(FileNotFoundError, NotADirectoryError, IsADirectoryError), self._reading():
            if (beside := journal.journal_path(path.resolve())).is_file():
                self._journal = beside.open("rb")
                weakref.finalize(self, self._journal.close)  # notebooks seldom close what they open
        self.file = _open_published(path)
        with self._reading():
            self._read_index()
            if self._journal and journal.token_of(self._journal) == self.file.attrs["token"]:
                end, size = journal.HEADER_SIZE, os.fstat(self._journal.fileno()).st_size
                for offset, payload in journal.entries(self._journal):
                    self.apply(payload, offset)
                    end = offset + len(payload)
                self.torn_bytes = max(0, size - end)

    @contextlib.contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            raise
        except _DAMAGE as error:
            raise InputError(f"{self.path}: the file is damaged or cannot be read: {error}") from None

    def _read_index(self) -> None:
        attributes, contents = self.file.attrs, self.contents
        contents.job = attributes["job"]
        contents.earlier_jobs = json.loads(attributes["earlier_jobs"])
        contents.versions = json.loads(attributes["versions"])
        contents.models = {key: model.asstr()[()] for key, model in self.file["models"].items()}
        for key in self.file["order"].asstr()[()]:
            point = self.file["points"][key]
            contents.studies[key] = StudyRecord.from_json(json.loads(point.attrs["about"]))
            contents.tasks[key] = {int(seed): _task_record(point["seeds"][seed]) for seed in point["seeds"]}
            self._published_logs.update((key, seed) for seed in contents.tasks[key])

    def follow(self, published: Path, file: BinaryIO) -> None:
        """Turn to a new publication of these same contents, and to its empty journal."""
        self.close()
        self.path, self.file, self._journal = published, _open_published(published), file
        self._extents = {}
        self._published_logs = {(key, seed) for key, tasks in self.contents.tasks.items() for seed in tasks}

    def apply(self, payload: bytes, offset: int) -> None:
        """Take in the journal entry that lies at `offset`."""
        label, extents = read_label(payload, offset)
        if "seed" not in label:
            self.contents.studies[label["key"]].effort = label["effort"]
            return
        key = label["key"], label["seed"]
        self.contents.tasks[key[0]][key[1]] = TaskRecord(**label["about"], engine=label.get("engine", 1))
        logs = self._logs[key] = label.get("logs", _LOGS_OF_FORMAT_1)
        earlier = self._extents.get(key, {}) if label["continues"] else {}
        if not label["continues"]:
            self._published_logs.discard(key)
        self._extents[key] = {
            name: [*(earlier.get(name, []) if name in logs else []), extent] for name, extent in extents.items()
        }

    def is_published(self, key: TaskKey) -> bool:
        """Whether the HDF5 file has the latest of this task."""
        return key not in self._extents

    def names(self, key: TaskKey) -> list[str]:
        return list(self._extents[key] if key in self._extents else self.file[task_path(key)])

    def _dataset(self, key: TaskKey, name: str) -> Any:
        is_current = key not in self._extents or (name in self._logs[key] and key in self._published_logs)
        return self.file.get(f"{task_path(key)}/{name}") if is_current else None

    def length(self, key: TaskKey, name: str) -> int:
        dataset, extents = self._dataset(key, name), self._extents.get(key, {}).get(name, [])
        return (0 if dataset is None else len(dataset)) + sum(extent.shape[0] for extent in extents)

    def pieces(self, key: TaskKey, name: str) -> Iterator[NDArray[Any]]:
        """A task's table, some rows at a time."""
        with self._reading():
            dataset = self._dataset(key, name)
            if dataset is not None:
                for start in range(0, max(1, len(dataset)), _PIECE_ROWS):
                    yield dataset[start : start + _PIECE_ROWS]
            for extent in self._extents.get(key, {}).get(name, []):
                assert self._journal
                yield extent.array(os.pread(self._journal.fileno(), extent.size, extent.offset))

    def table(self, key: TaskKey, name: str) -> NDArray[Any] | None:
        pieces = list(self.pieces(key, name))
        return np.concatenate(pieces) if len(pieces) > 1 else next(iter(pieces), None)

    def close(self) -> None:
        for file in (self.file, self._journal):
            if file is not None:
                file.close()
        self.file = self._journal = None


def _task_record(group: Any) -> TaskRecord:
    return TaskRecord(**json.loads(group.attrs["about"]), engine=int(group.attrs.get("engine", 1)))


def _open_published(path: Path) -> Any:
    try:
        path.open("rb").close()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    try:
        # A published file never changes, so it needs no lock; many cluster file systems have none.
        file = h5py.File(path, "r", locking=False)
    except OSError as error:
        if h5py.is_hdf5(path):
            raise InputError(f"{path}: the file is damaged, or is open for writing elsewhere: {error}") from None
        raise InputError(f"{path}: this is not an hpcdelay results file, nor any HDF5 file") from None
    kind, version = str(file.attrs.get("format")), file.attrs.get("format_version")
    if kind == FORMAT and isinstance(version, np.integer) and version in FORMAT_VERSIONS:
        return file
    file.close()
    if kind != FORMAT or not isinstance(version, np.integer):
        raise InputError(f"{path}: this HDF5 file is not an hpcdelay results file")
    if version > FORMAT_VERSIONS[-1]:
        raise InputError(f"{path}: its format, version {version}, is too new; upgrade hpcdelay to read it")
    raise InputError(f"{path}: its format, version {version}, is older than any that hpcdelay has written")
