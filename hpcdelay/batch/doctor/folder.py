"""Can the output folder hold a results file that several nodes lock, replace and read?"""

import contextlib
import fcntl
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from hpcdelay.batch.doctor.findings import Finding, Verdict, listed
from hpcdelay.batch.launchers import node_name
from hpcdelay.batch.world import World
from hpcdelay.common.errors import InputError
from hpcdelay.store.lock import Lock

_CACHE_SECONDS = 10.0  # that a node may take to see what another has written
_TOLERATED_SKEW = 30.0  # half of the time for which a heartbeat counts as fresh


class Trial:
    """Rank 0 writes in a scratch folder, and one other process on each node looks at what it has done."""

    def __init__(self, world: World, folder: Path) -> None:
        self.world, self.results = world, folder / "results.h5"
        nodes = world.gather(node_name())
        last_ranks = world.from_root(lambda: set({node: rank for rank, node in enumerate(nodes)}.values()))
        self.is_looking = world.rank in last_ranks

    def nodes_that_fail(self, attempt: Callable[[], bool]) -> str:
        try:
            passes = not self.is_looking or attempt()
        except OSError:
            passes = False
        failed = self.world.gather("" if passes else node_name())
        return self.world.from_root(lambda: listed(filter(None, failed)))

    def findings(self) -> Iterator[Finding]:
        if nodes := self.nodes_that_fail(lambda: _soon(lambda: self.results.read_text() == "old")):
            yield Finding("folder", Verdict.PROBLEM, f"{nodes} cannot see it; choose one on a shared file system")
            return
        yield from self._renames()
        yield from self._locks()
        now = self.world.from_root(time.time)
        if nodes := self.nodes_that_fail(lambda: abs(time.time() - now) < _TOLERATED_SKEW):
            detail = f"that of {nodes} is off, so 'status' may miss a run; ask for the clocks to be set"
            yield Finding("clocks", Verdict.WARNING, detail)

    def _renames(self) -> Iterator[Finding]:
        with contextlib.ExitStack() as files:
            opened = []

            def keep_open() -> bool:
                opened.append(files.enter_context(self.results.open()))
                return True

            self.nodes_that_fail(keep_open)
            if error := self.world.from_root(self._replace):
                yield Finding("renames", Verdict.PROBLEM, f"a file cannot be replaced: {error}; choose another folder")
                return
            slow = self.nodes_that_fail(lambda: _soon(lambda: self.results.read_text() == "new"))
            stale = self.nodes_that_fail(lambda: bool(opened) and opened[0].read() == "old")
        if slow:
            detail = f"{slow} still sees the old file after {_CACHE_SECONDS:.0f} s, so a slot there may redo work"
            yield Finding("renames", Verdict.WARNING, f"{detail}; prefer the cluster's parallel file system")
        elif stale:
            detail = f"a reader on {stale} loses a file when a run replaces it, as on NFS; then just read it again"
            yield Finding("renames", Verdict.WARNING, detail)
        else:
            yield Finding("renames", Verdict.OK, "every node sees a new file, and can finish reading the old one")

    def _replace(self) -> str:
        try:
            self.results.with_name("draft").write_text("new")
            self.results.with_name("draft").replace(self.results)
        except OSError as error:
            return str(error.strerror)
        return ""

    def _locks(self) -> Iterator[Finding]:
        with contextlib.ExitStack() as held:
            path = self.world.from_root(lambda: _hold(self.results, held))
            unlocked = self.nodes_that_fail(lambda: _is_flocked(path))
            admitted = self.nodes_that_fail(lambda: _is_refused(self.results))
        if admitted:
            detail = f"a second writer on {admitted} was let in; choose another file system"
            yield Finding("locks", Verdict.PROBLEM, detail)
        elif unlocked:
            detail = f"flock does not reach {unlocked}, so a heartbeat keeps a second writer out, and a suspended run"
            yield Finding("locks", Verdict.WARNING, f"{detail} may lose its lock; on Lustre, ask for the option flock")
        else:
            yield Finding("locks", Verdict.OK, "a second writer is refused on every node")


def _hold(results: Path, held: contextlib.ExitStack) -> Path:
    lock = Lock(results)
    held.callback(lock.release)
    return lock.path


def _is_flocked(path: Path) -> bool:
    with path.open("r+") as file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            return True
    return False


def _is_refused(results: Path) -> bool:
    try:
        Lock(results).release()
    except InputError:
        return True
    return False


def _soon(condition: Callable[[], bool]) -> bool:
    deadline = time.monotonic() + _CACHE_SECONDS
    while time.monotonic() < deadline:
        with contextlib.suppress(OSError):
            if condition():
                return True
        time.sleep(0.1)
    return False


def check_folder(world: World, output: Path) -> list[Finding]:
    """`output` is a results file or its folder, and need not exist yet."""
    with contextlib.ExitStack() as scratch:
        finding, folder = world.from_root(lambda: _make_scratch(output, scratch))
        return [finding, *(Trial(world, folder).findings() if folder else ())]


def _make_scratch(output: Path, scratch: contextlib.ExitStack) -> tuple[Finding, Path | None]:
    try:
        target = output.resolve()
        folder = next(path for path in (target, *target.parents) if path.is_dir())
        made = tempfile.TemporaryDirectory(prefix="hpcdelay-doctor-", dir=folder, ignore_cleanup_errors=True)
        trial = Path(scratch.enter_context(made))
        (trial / "results.h5").write_text("old")
    except OSError as error:
        return Finding("folder", Verdict.PROBLEM, f"{output} cannot be written: {error.strerror}; choose another"), None
    return Finding("folder", Verdict.OK, f"{folder} has {shutil.disk_usage(folder).free / 1e9:,.1f} GB free"), trial
