"""Compiles generated source, through a cache on disk that is never more than a convenience."""

import contextlib
import fcntl
import functools
import hashlib
import os
import sys
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba

from hpcdelay.engine.compiled import vectors

Kernel = Callable[..., int]

_loaded: dict[str, Kernel] = {}


def cache_folder() -> Path:
    if chosen := os.environ.get("HPCDELAY_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "hpcdelay"


def load_kernel(source: str, arguments: tuple[Any, ...]) -> Kernel:
    """The function `advance` in `source`, compiled for arguments like these."""
    if source not in _loaded:
        signature = tuple(map(numba.typeof, arguments))
        name = "kernel_" + hashlib.sha256((_library_digest() + source).encode()).hexdigest()[:24]
        try:
            _loaded[source] = _through_cache(name, source, signature)
        except Exception:  # unwritable, full or damaged: numba reports these in many ways
            with contextlib.suppress(OSError, RuntimeError):
                for damaged in cache_folder().glob(f"__pycache__/{name}.*"):
                    damaged.unlink()
            _loaded[source] = compile_kernel(name, source, signature, None)
    return _loaded[source]


@functools.cache
def _library_digest() -> str:
    """numba's own check misses edits to functions in other files, so the kernel's name covers them."""
    paths = sorted(Path(vectors.__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest() + str(vectors.WIDTH)


def _through_cache(name: str, source: str, signature: tuple[Any, ...]) -> Kernel:
    path = cache_folder() / f"{name}.py"
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
    with _first_come(path.with_suffix(".lock"), lambda: any(path.parent.glob(f"__pycache__/{name}.*.nbc"))):
        if not path.exists() or path.read_bytes() != source.encode():
            scratch = path.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
            scratch.write_text(source)
            scratch.replace(path)
        return compile_kernel(name, source, signature, path)


@contextlib.contextmanager
def _first_come(lock: Path, compiled: Callable[[], bool]) -> Iterator[None]:
    """Let one rank compile while the others wait. Where locks do not work, each compiles."""
    with contextlib.ExitStack() as stack:
        if not compiled():
            with contextlib.suppress(OSError):
                fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
                if compiled():
                    stack.close()
        yield


def compile_kernel(name: str, source: str, signature: tuple[Any, ...], path: Path | None) -> Any:
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, str(path or f"<{name}>"), "exec"), module.__dict__)
    kernel = vectors.entry(module.advance, cache=path is not None)
    kernel.compile(signature)
    kernel.disable_compile()
    return kernel
