"""Named arrays with a JSON label, as bytes. There is no pickle, so reading a file never runs code."""

import ast
import functools
import json
import math
import struct
import zlib
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hpcdelay.common.tables import Arrays

_LABEL_SIZE = struct.Struct("<I")


class Extent(NamedTuple):
    """Where an array lies in a run of bytes."""

    offset: int
    dtype: np.dtype[Any]
    shape: tuple[int, ...]

    @property
    def size(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def array(self, data: bytes) -> NDArray[Any]:
        """From the bytes of this extent alone."""
        return np.frombuffer(data, self.dtype).reshape(self.shape).copy()


@functools.cache
def dtype_text(dtype: np.dtype[Any]) -> str:
    return repr(dtype.descr if dtype.names else dtype.str)


@functools.cache
def dtype_from(written: str) -> np.dtype[Any]:
    dtype: np.dtype[Any] = np.dtype(ast.literal_eval(written))
    return dtype


def pack(label: Any, arrays: Mapping[str, NDArray[Any]]) -> bytes:
    index = [(name, dtype_text(array.dtype), array.shape) for name, array in arrays.items()]
    head = json.dumps([label, index]).encode()
    return b"".join([_LABEL_SIZE.pack(len(head)), head, *(array.tobytes() for array in arrays.values())])


def read_label(packed: bytes, base: int = 0) -> tuple[Any, dict[str, Extent]]:
    """The label, and where the arrays lie if `packed` starts at `base`."""
    end = _LABEL_SIZE.size + _LABEL_SIZE.unpack_from(packed)[0]
    label, index = json.loads(packed[_LABEL_SIZE.size : end])
    extents, offset = {}, base + end
    for name, dtype, shape in index:
        extents[name] = Extent(offset, dtype_from(dtype), tuple(shape))
        offset += extents[name].size
    return label, extents


def relabelled(packed: bytes, label: Any) -> bytes:
    end = _LABEL_SIZE.size + _LABEL_SIZE.unpack_from(packed)[0]
    head = json.dumps([label, json.loads(packed[_LABEL_SIZE.size : end])[1]]).encode()
    return _LABEL_SIZE.pack(len(head)) + head + packed[end:]


def compress_state(state: Arrays) -> NDArray[np.uint8]:
    return np.frombuffer(zlib.compress(pack(None, state), 1), np.uint8)


def expand_state(compressed: NDArray[np.uint8]) -> Arrays:
    packed = zlib.decompress(compressed.tobytes())
    return {name: e.array(packed[e.offset : e.offset + e.size]) for name, e in read_label(packed)[1].items()}
