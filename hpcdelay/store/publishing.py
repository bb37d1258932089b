"""Writes a whole HDF5 file under another name, and then puts it in place. Nobody ever sees half of one."""

import contextlib
import io
import json
import os
import shutil
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from hpcdelay.store.archive import Archive, TaskKey, task_path
from hpcdelay.store.contents import FORMAT, Contents


class _ForgivingFile(io.FileIO):
    """HDF5 may crash when a write fails. So it is told that all went well, and we look afterwards."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        view, written = memoryview(data).cast("B"), 0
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


def publish(path: Path, contents: Contents, source: Callable[[TaskKey], Archive]) -> str:
    """`source` says which archive holds a task's tables. Returns the token that a journal must bear."""
    token, draft = uuid.uuid4().hex, path.with_name(path.name + ".hpcdelay-draft")
    try:
        with _ForgivingFile(draft, "w+") as raw:
            try:
                with h5py.File(raw, "w", libver=("v108", "v110")) as file:
                    _write_index(file, contents, token)
                    for key, tasks in contents.tasks.items():
                        for seed in sorted(tasks):
                            _write_task(file, (key, seed), source((key, seed)))
                            raw.check()
            finally:
                raw.check()
            os.fsync(raw.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, draft)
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


def _write_index(file: Any, contents: Contents, token: str) -> None:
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


def _write_task(file: Any, key: TaskKey, archive: Archive) -> None:
    path = task_path(key)
    if archive.is_published(key):
        file.copy(archive.file[path], path)
        return
    group = file.create_group(path)
    record = archive.contents.tasks[key[0]][key[1]]
    group.attrs.update(about=json.dumps(record.to_json()), engine=record.engine)
    for name in archive.names(key):
        length, filled = archive.length(key, name), 0
        for piece in archive.pieces(key, name):
            if name not in group:
                dataset = group.create_dataset(name, (length, *piece.shape[1:]), piece.dtype)
            if len(piece):
                dataset[filled : filled + len(piece)] = piece
            filled += len(piece)
