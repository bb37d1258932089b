"""Under a launcher: which processes carry out a command, and which of them speaks."""

import contextlib
import io
import os
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence

from hpcdelay.batch.launch import Launch, join
from hpcdelay.batch.launchers import acting_as, is_started_by_a_script, launched_as, slurm_task
from hpcdelay.batch.mpi_library import library_in_use
from hpcdelay.batch.stopping import StopRequest
from hpcdelay.common.errors import InputError

_PARALLEL = ("run", "simulate", "doctor")
_MAY_DIFFER = ("time_limit", "quiet", "verdict")


@contextlib.contextmanager
def muted() -> Iterator[None]:
    with contextlib.redirect_stdout(io.StringIO()), contextlib.redirect_stderr(io.StringIO()):
        yield


def take_role(
    words: Sequence[str], arguments: Namespace | None, stop: StopRequest, role: contextlib.ExitStack
) -> tuple[bool, Launch | None]:
    """Whether this process is to act, and with which others. `arguments` are None if the words cannot be parsed.

    Processes that were all given one command share it, if it is parallel, or leave it to rank 0. Otherwise they are
    a task farm, and each does its own.
    """
    is_parallel = bool(words) and words[0] in _PARALLEL
    if getattr(arguments, "verdict", None) and not getattr(arguments, "ranks", None) and launched_as()[0] == 1:
        # A chain's tasks are meant as ranks. Were they to work apart, one would resubmit while the others failed.
        role.enter_context(acting_as(*(slurm_task() or (1, 0))))
    meet = join if is_parallel else _join_if_safe
    launch = None if getattr(arguments, "ranks", None) == 1 else meet(stop)
    is_shared = launch and _is_one_command(launch, words, arguments)
    if launch and is_shared and is_parallel and arguments:
        role.enter_context(acting_as(launch.size, launch.rank))
        return True, launch
    if launch:
        if is_parallel and not is_shared and not launch.rank:
            print("hpcdelay: the ranks were given different work, so each does its own", file=sys.stderr)
        launch.disband()
    role.enter_context(acting_as(1, 0))
    return not (launch and is_shared and launch.rank), None


def _join_if_safe(stop: StopRequest) -> Launch | None:
    """A rank can start MPI only once, so a script's serial commands must leave it alone."""
    if launched_as()[0] == 1 or is_started_by_a_script() or not (library := library_in_use()):
        return None
    if library.is_open_mpi and "PMIX_RANK" not in os.environ:  # it would abort
        return None
    try:
        return join(stop)
    except InputError:
        return None


def _is_one_command(launch: Launch, words: Sequence[str], arguments: Namespace | None) -> bool:
    given = {name: value for name, value in vars(arguments or Namespace()).items() if name not in _MAY_DIFFER}
    # The same words in another folder name other files. But only rank 0 need see a job file.
    inputs = (path for name in ("job", "model") if (path := given.get(name)))
    found = [os.path.realpath(path) for path in inputs if os.access(path, os.R_OK)]
    folder = os.path.realpath(os.curdir) if given.get("command") not in _PARALLEL else None
    return launch.agree(repr((given or words, folder))) and launch.agree(tuple(found) or None)
