"""Compiles generated source, through a cache on disk that is never more than a convenience."""

import contextlib
import fcntl
import functools
import hashlib
import os
import sys
import time
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import llvmlite
import numba
from numba.core.registry import cpu_target

from hpcdelay.engine.compiled import vectors

Kernel = Any
"""A numba function with one signature."""

_LONGEST_WAIT = 600.0  # the process that compiles may be suspended
_POLL = 0.1

_loaded: dict[str, Kernel] = {}


def cache_folder() -> Path:
    if chosen := os.environ.get("HPCDELAY_CACHE"):
        return Path(chosen)
    return Path(os.environ.get("XDG_CACHE_HOME") or "~/.cache").expanduser() / "hpcdelay"


def processor() -> tuple[str, str]:
    """The name and the features of the CPU that numba compiles for."""
    _, name, features = cpu_target.target_context.codegen().magic_tuple()
    return name, features


def load_kernel(source: str, arguments: tuple[Any, ...]) -> Kernel:
    """The function `advance` in `source`, compiled for arguments like these."""
    if source not in _loaded:
        signature, name = tuple(map(numba.typeof, arguments)), kernel_name(source)
        try:
            _loaded[source] = through_cache(name, source, signature)
        except Exception:  # unwritable, full or damaged: numba reports these in many ways
            _loaded[source] = compile_kernel(name, source, signature, None)
    return _loaded[source]


def kernel_name(source: str) -> str:
    """It covers all that the machine code depends on, so a compiled file of this name is one that numba will load."""
    return "kernel_" + hashlib.sha256((_toolchain() + source).encode()).hexdigest()[:24]


@functools.cache
def _toolchain() -> str:
    # numba's own check misses edits to functions in other files.
    paths = sorted(Path(vectors.__file__).parent.glob("*.py"))
    library = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
    versions = numba.__version__, llvmlite.__version__, sys.implementation.cache_tag, sys.abiflags
    return repr((library, vectors.WIDTH, versions, processor()))


def through_cache(name: str, source: str, signature: tuple[Any, ...]) -> Any:
    """One process compiles while the others wait. Then they all load at once."""
    path = cache_folder() / f"{name}.py"
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)

    def has_source() -> bool:
        return path.exists() and path.read_bytes() == source.encode()

    # Written only once, since numba may take a new date for a new source.
    with _first_come(path.with_suffix(".lock"), has_source):
        if not has_source():
            scratch = path.with_suffix(f".{os.uname().nodename}.{os.getpid()}")
            scratch.write_bytes(source.encode())
            scratch.replace(path)
    kernel = _define(name, source, path)
    folder = Path(kernel.stats.cache_path)  # NUMBA_CACHE_DIR moves it, perhaps to a disk of this node's own
    with _first_come(folder / f"{name}.lock", lambda: any(folder.glob(f"{name}.*.nbc"))):
        try:
            return _compile(kernel, signature)
        except Exception:
            for damaged in folder.glob(f"{name}.*.nb?"):
                damaged.unlink(missing_ok=True)
            raise


@contextlib.contextmanager
def _first_come(lock: Path, is_done: Callable[[], bool]) -> Iterator[None]:
    """Wait for the lock, or until its holder has done the work. Where locks do not work, each does it."""
    deadline = time.monotonic() + _LONGEST_WAIT
    with contextlib.ExitStack() as stack:
        with contextlib.suppress(OSError):
            file = None if is_done() else stack.enter_context(lock.open("a"))
            while file and not is_done() and time.monotonic() < deadline:
                with contextlib.suppress(BlockingIOError):
                    fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                    break
                time.sleep(_POLL)
            if file and is_done():
                stack.close()
        yield


def compile_kernel(name: str, source: str, signature: tuple[Any, ...], path: Path | None) -> Any:
    return _compile(_define(name, source, path), signature)


def _define(name: str, source: str, path: Path | None) -> Any:
    module = sys.modules[name] = types.ModuleType(name)
    exec(compile(source, str(path or f"<{name}>"), "exec"), module.__dict__)
    return vectors.entry(module.advance, cache=path is not None)


def _compile(kernel: Any, signature: tuple[Any, ...]) -> Any:
    kernel.compile(signature)
    kernel.disable_compile()
    return kernel
