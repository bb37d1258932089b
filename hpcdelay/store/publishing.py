"""Writes a whole HDF5 file under another name, and then puts it in place. Nobody ever sees half of one."""

import contextlib
import glob
import io
import json
import os
import shutil
import uuid
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdelay.store.archive import Archive
from hpcdelay.store.contents import FORMAT, Contents, TaskKey, TaskRecord
from hpcdelay.store.index import IndexWriter, Place
from hpcdelay.store.lock import Lock
from hpcdelay.store.packing import dtype_text
from hpcdelay.store.published import Table

_DRAFT = ".hpcdelay-draft"
_TEXT_MARK = b"GCOL"  # it opens a global heap, where HDF5 keeps text


class _ForgivingFile(io.FileIO):
    """HDF5 may crash when a write fails. So it is told that all went well, and we look afterwards."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "x+")
        self.error: OSError | None = None
        self.text_sizes: dict[int, int] = {}

    def write(self, data: Any) -> int:
        view, written = memoryview(data).cast("B"), 0
        if view[: len(_TEXT_MARK)] == _TEXT_MARK:
            self.text_sizes[self.tell()] = len(view)
        try:
            while written < len(view) and not self.error:
                written += super().write(view[written:])
        except OSError as error:
            self.error = error
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = self.error or error
            return size or 0

    def check(self) -> None:
        if self.error:
            raise self.error


def publish(path: Path, contents: Contents, source: Callable[[TaskKey], Archive], lock: Lock) -> str:
    """`source` says which archive holds a task's tables. Returns the token that a journal must bear."""
    token = uuid.uuid4().hex
    lock.confirm()
    # A writer that wakes without its lock then finds its own draft gone, and cannot spoil this one.
    for stale in path.parent.glob(f"{glob.escape(path.name)}{_DRAFT}*"):
        stale.unlink(missing_ok=True)
    draft = path.with_name(f"{path.name}{_DRAFT}-{token[:8]}")
    try:
        with _ForgivingFile(draft) as raw:
            try:
                _write_file(raw, contents, source, token)
            finally:
                raw.check()
            os.fsync(raw.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
        lock.confirm()
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
    with contextlib.suppress(OSError):  # not every file system can sync a folder
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)
    return token


def _write_file(raw: _ForgivingFile, contents: Contents, source: Callable[[TaskKey], Archive], token: str) -> None:
    index = IndexWriter(contents, token)
    records = {Place(key, seed): tasks[seed] for key, tasks in contents.tasks.items() for seed in sorted(tasks)}
    records |= {Place(*key, is_rerun=True): record for key, record in contents.reruns.items()}
    with h5py.File(raw, "w", libver=("v108", "v110")) as file:
        _write_studies(file, contents, token)
        for place, record in records.items():
            index.add_task(place, record, _write_task(file, place, record, source(place.task)))
            raw.check()
        file.flush()
        raw.check()
        stretches = raw.text_sizes.items()
        index.finish(file, ((at, size, zlib.crc32(os.pread(raw.fileno(), size, at))) for at, size in stretches))


def _write_studies(file: Any, contents: Contents, token: str) -> None:
    file.attrs.update(
        format=FORMAT,
        format_version=contents.format_version,
        token=token,
        job=contents.job,
        earlier_jobs=json.dumps(contents.earlier_jobs),
        versions=json.dumps(contents.versions),
    )
    file["order"] = np.array(list(contents.studies), h5py.string_dtype())
    models, points = file.create_group("models"), file.create_group("points")
    for key in {study.model_key for study in contents.studies.values()}:
        models[key] = contents.models[key]
    for key, study in contents.studies.items():
        point = points.create_group(key)
        point.attrs["about"] = json.dumps(study.to_json())
        point.create_group("seeds")


def _write_task(file: Any, place: Place, record: TaskRecord, archive: Archive) -> dict[str, Table]:
    group, holding = file.create_group(place.path), archive.holding(place)
    group.attrs.update(about=json.dumps(record.to_json()), **record.beside_json())
    if holding.extents:
        return {name: _write_table(group, name, place, archive) for name in holding.extents}
    # Their checksums go with them, so damage since the check is still found.
    for name in (tables := holding.tables):
        assert archive.published
        with archive.published.reading():
            h5py.h5o.copy(archive.published.hdf5.id, f"{holding.group}/{name}".encode(), group.id, name.encode())
    return tables


def _write_table(group: Any, name: str, place: Place, archive: Archive) -> Table:
    dataset, filled, checksum = None, 0, 0
    for piece in archive.pieces(place, name):
        if dataset is None:
            shape, dtype = (archive.length(place, name), *piece.shape[1:]), piece.dtype
            dataset = group.create_dataset(name, shape, dtype)
        if len(piece):
            dataset[filled : filled + len(piece)] = piece
        filled, checksum = filled + len(piece), zlib.crc32(piece.tobytes(), checksum)
    return Table(dtype_text(dtype), shape, checksum)
