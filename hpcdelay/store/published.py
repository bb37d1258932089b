"""Opens a published HDF5 file, and reads its tables against their checksums."""

import contextlib
import io
import math
import os
import weakref
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.errors import InputError
from hpcdelay.store.packing import dtype_from, dtype_text

_PIECE_BYTES = 2**22
_METADATA_CACHE = 2**20  # by default it grows with the number of tasks, to hundreds of megabytes
_HDF5_ERRORS = (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError, zlib.error)


class DamageError(InputError):
    """The bytes could be read, and are not those that were written."""


class Table(NamedTuple):
    dtype: str
    shape: tuple[int, ...]
    checksum: int | None
    """The CRC-32 of its bytes."""


class _Source(io.RawIOBase):
    """Given a file object, HDF5 takes no lock and shares nothing with a user's own handle on the same file."""

    def __init__(self, path: Path) -> None:
        self.file, self.position = path.open("rb", buffering=0), 0
        self.error: OSError | None = None

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self.position = offset + (self.file.seek(0, whence) if whence == os.SEEK_END else 0)
        return self.position

    def tell(self) -> int:
        return self.position

    def readinto(self, buffer: Any) -> int:
        data = self.read_at(self.position, len(buffer))
        memoryview(buffer).cast("B")[: len(data)] = data
        self.position += len(data)
        return len(data)

    def read_at(self, offset: int, size: int) -> bytes:
        try:
            return os.pread(self.file.fileno(), size, offset)
        except OSError as error:
            self.error = error
            raise


def unreadable(path: Path | None, error: OSError) -> InputError:
    return InputError(
        f"{path}: reading it failed: {error.strerror}. On NFS that happens when a run has just replaced it; try again"
    )


class PublishedFile:
    """A published file never changes, so it needs no lock; many cluster file systems have none."""

    def __init__(self, path: Path) -> None:
        self.path, files = path, contextlib.ExitStack()
        self.close = weakref.finalize(self, files.close)  # notebooks seldom close what they open
        try:
            self._source = _Source(path)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        files.enter_context(self._source.file)
        try:
            with self.reading():
                self.hdf5 = files.enter_context(h5py.File(self._source, "r"))
        except InputError as error:
            self.close()
            if isinstance(error, DamageError) and not h5py.is_hdf5(path):
                raise InputError(f"{path}: this is not an hpcdelay results file, nor any HDF5 file") from None
            raise
        cache = self.hdf5.id.get_mdc_config()
        cache.set_initial_size = True
        cache.initial_size = cache.min_size = cache.max_size = _METADATA_CACHE
        self.hdf5.id.set_mdc_config(cache)

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Tells damage from a read that failed. The second may pass, so it must never cost a task."""
        if not self.close.alive:
            raise InputError(f"{self.path}: it has been closed; open it again")
        try:
            yield
        except _HDF5_ERRORS as error:
            if self._source.error:
                raise unreadable(self.path, self._source.error) from None
            if isinstance(error, InputError):
                raise
            raise DamageError(f"{self.path}: the file is damaged: {error.args[-1] if error.args else error}") from None

    def checksum(self, offset: int, size: int) -> int:
        with self.reading():
            return zlib.crc32(self._source.read_at(offset, size))

    def tables_in(self, group: str) -> dict[str, Table]:
        """For a file that does not list them."""
        with self.reading():
            datasets = {name: self.hdf5[f"{group}/{name}"] for name in self.hdf5[group]}
            return {name: Table(dtype_text(item.dtype), item.shape, None) for name, item in datasets.items()}

    def pieces(self, name: str, table: Table) -> Iterator[NDArray[Any]]:
        """Some rows at a time, and at least one piece. The last comes only if the checksum is right."""
        dtype, (length, *row) = dtype_from(table.dtype), table.shape
        row_size = math.prod(row) * dtype.itemsize
        rows, checksum = max(1, _PIECE_BYTES // max(1, row_size)), 0
        with self.reading():
            dataset = h5py.h5d.open(self.hdf5.id, name.encode())
            if dataset.shape != tuple(table.shape):
                raise ValueError(f"/{name} has changed its shape")
            # Straight from the file is several times faster for a small table. One that was repacked has no offset.
            offset = dataset.get_offset()
        for start in range(0, max(1, length), rows):
            with self.reading():
                count = min(rows, length - start)
                if offset is None:
                    data = h5py.Dataset(dataset)[start : start + count].tobytes()
                else:
                    data = self._source.read_at(offset + start * row_size, count * row_size)
                checksum = zlib.crc32(data, checksum)
                if start + count == length and table.checksum not in (None, checksum):
                    raise ValueError(f"/{name} fails its checksum")
                piece = np.frombuffer(data, dtype).reshape(count, *row).copy()
            yield piece
