"""What the environment says about the launcher that started this process. It loads no MPI library."""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path

# Slurm numbers the tasks of every step. They are ranks only where it has also given them a way to meet.
_WAYS_TO_MEET = ("PMIX_RANK", "PMI_RANK", "PMI_CONTROL_PORT", "PALS_RANKID", "I_MPI_PMI_LIBRARY")
_OF_ONE_RANK = ("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMI_FD", "PMIX_RANK", "PMIX_NAMESPACE", "SLURM_PROCID")
_OF_A_LAUNCH = re.compile(r"SLURM_|PMI_|PMIX_(?!MCA_)|PALS_|OMPI_COMM_WORLD_|MPI_LOCAL|I_MPI_PMI")

_settled: list[tuple[int, int]] = []


def launched_as() -> tuple[int | None, int]:
    """How many ranks work together, or None if the launcher does not say; and which this one is."""
    if _settled:
        return _settled[-1]
    if found := _numbered("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK"):
        return found
    if _is_in_interactive_step() and "MPI_LOCALRANKID" not in os.environ:  # or else MPICH's mpiexec came since
        return 1, 0
    if found := _numbered("PMI_SIZE", "PMI_RANK"):
        return found
    if any(name in os.environ for name in _WAYS_TO_MEET) and (found := slurm_task()):
        return found
    rank_alone = os.environ.get("PMIX_RANK") or os.environ.get("PMI_RANK")
    return (None, int(rank_alone)) if rank_alone else (1, 0)


@contextlib.contextmanager
def acting_as(size: int, rank: int) -> Iterator[None]:
    """For when more is known than the environment says."""
    _settled.append((size, rank))
    try:
        yield
    finally:
        _settled.pop()


def slurm_task() -> tuple[int, int] | None:
    """Not from SLURM_NTASKS, which a batch script has too."""
    return None if _is_in_interactive_step() else _numbered("SLURM_STEP_NUM_TASKS", "SLURM_PROCID")


def may_be_a_rank() -> bool:
    """A library that is linked to Slurm's own finds the other tasks with no sign in the environment."""
    is_the_task = os.environ.get("SLURM_TASK_PID") == str(os.getpid())
    return not _settled and is_the_task and (slurm_task() or (1, 0))[0] > 1


def _numbered(size: str, rank: str) -> tuple[int, int] | None:
    return (int(os.environ[size]), int(os.environ.get(rank) or 0)) if os.environ.get(size, "").isdigit() else None


def _is_in_interactive_step() -> bool:
    """As in `srun -n 8 --pty bash`, where the other seven shells have ended."""
    if "SLURM_PTY_PORT" not in os.environ:
        return False
    arguments = _proc_words(os.environ.get("SLURM_TASK_PID", "none"), "cmdline")[1:]
    return "-i" in arguments or all(argument.startswith("-") for argument in arguments)


def is_started_by_a_script() -> bool:
    """Whether another program stands between the launcher and this one. It may run several commands."""
    own = {f"{name}={os.environ[name]}" for name in _OF_ONE_RANK if name in os.environ}
    return own <= set(_proc_words(str(os.getppid()), "environ"))


def _proc_words(process: str, name: str) -> list[str]:
    try:
        return os.fsdecode(Path("/proc", process, name).read_bytes()).split("\0")[:-1]
    except OSError:
        return []


def environment_without_launcher() -> dict[str, str]:
    """In it a new launcher stays on this machine, and its ranks do not look for the old one's."""
    return {name: value for name, value in os.environ.items() if not _OF_A_LAUNCH.match(name)}


def node_name() -> str:
    return os.environ.get("SLURMD_NODENAME") or os.uname().nodename
