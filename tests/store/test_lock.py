"""One writer, even where flock stops at the node's edge or does not exist."""

import signal
import sys
from pathlib import Path

import pytest

import hpcdelay
from hpcdelay.store import lock
from tests.helpers import has_checkpoint, long_job, run, start, wait_for, write

ON_ANOTHER_NODE = """
import fcntl, socket, sys
from hpcdelay.cli.main import main
fcntl.flock, socket.gethostname = lambda *_: None, lambda: "another node"
sys.exit(main("run job.toml -o out.h5 --checkpoint-interval 0.05".split()))
"""


@pytest.fixture
def _without_flock(monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(lock.fcntl, "flock", unsupported)
    monkeypatch.setattr(lock, "_BEAT", 0.05)
    monkeypatch.setattr(lock, "_WATCH", 2.0)


@pytest.mark.usefixtures("_without_flock")
def test_where_locks_do_not_work_the_heartbeat_decides():
    first = lock.Lock(Path("out.h5"))
    with pytest.raises(hpcdelay.InputError, match="another run"):
        lock.Lock(Path("out.h5"))
    left_behind = Path("out.h5.lock").read_bytes()
    first.release()
    Path("out.h5.lock").write_bytes(left_behind)
    lock.Lock(Path("out.h5")).release()


@pytest.mark.usefixtures("_without_flock")
@pytest.mark.parametrize("is_still_locked", [pytest.param(False, marks=pytest.mark.verification), True])
def test_a_suspended_writer_that_lost_its_lock_writes_no_more(is_still_locked):
    write("job.toml", long_job(1e9))
    with start(sys.executable, "-c", ON_ANOTHER_NODE) as first:
        try:
            wait_for(lambda: has_checkpoint("out.h5"))
            first.send_signal(signal.SIGSTOP)
            run({"model": "feedback", "seeds": 1, "transitions": 10}).close()
            second = lock.Lock(Path("out.h5")) if is_still_locked else None
            before = sorted(Path().iterdir()), Path("out.h5").read_bytes()
            first.send_signal(signal.SIGCONT)
            errors = first.communicate(timeout=120)[1]
        finally:
            first.kill()
    assert (first.returncode, "lost its lock" in errors) == (1, True)
    assert (sorted(Path().iterdir()), Path("out.h5").read_bytes()) == before
    if second:
        second.confirm()
        second.release()
