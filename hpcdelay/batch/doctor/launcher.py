"""Do the MPI library and the launcher belong together?"""

import os
import re
import shutil
import subprocess
from collections.abc import Iterator
from pathlib import Path

from hpcdelay.batch.doctor.findings import Finding, Verdict, listed
from hpcdelay.batch.launchers import node_name, slurm_task
from hpcdelay.batch.local_ranks import local_launcher
from hpcdelay.batch.mpi_library import INTEL_ADVICE, NO_MPI, Library, library_in_use
from hpcdelay.batch.world import World
from hpcdelay.common.phrases import counted
from hpcdelay.store.writer import versions

_SLURM_CONFIGURATIONS = ("/etc/slurm/slurm.conf", "/etc/slurm-llnl/slurm.conf", "/run/slurm/conf/slurm.conf")


def check_launcher(world: World) -> list[Finding]:
    library = library_in_use()
    software = versions() | {"MPI": _title(library) if library else "none"}
    ranks = world.gather((node_name(), ", ".join(f"{name} {version}" for name, version in software.items())))
    if world.rank:
        return []
    findings = [Finding("software", Verdict.OK, ranks[0][1])]
    if odd := [(node, found) for node, found in ranks if found != ranks[0][1]]:
        advice = "load the same modules and environment on every node"
        detail = f"rank 0 has {ranks[0][1]}, but {listed(node for node, _ in odd)} has {odd[0][1]}; {advice}"
        findings = [Finding("software", Verdict.PROBLEM, detail)]
    if world.size > 1:
        nodes = counted(len({node for node, _ in ranks}), "node")
        return [*findings, Finding("launcher", Verdict.OK, f"{world.size} ranks on {nodes} have found each other")]
    return [*findings, *_alone(library)]


def _title(library: Library) -> str:
    version = re.search(r"\d+(\.\d+)+", library.version)
    return f"{library.vendor} {version[0] if version else ''}".strip()


def _alone(library: Library | None) -> Iterator[Finding]:
    if not library:
        yield Finding("launcher", Verdict.WARNING, f"runs will use one core: {NO_MPI}, or set MPI4PY_LIBMPI")
        return
    plugin = library.srun_plugin
    if (tasks := (slurm_task() or (1, 0))[0]) > 1:
        detail = f"srun started {tasks} tasks, but they have not found each other; give it --mpi={plugin}"
        yield Finding("launcher", Verdict.PROBLEM, detail)
    elif launcher := local_launcher():
        yield Finding("launcher", Verdict.OK, f"-n will use {launcher}")
    else:
        detail = f"-n will run in one process, since no mpiexec of {library.vendor} is on the PATH; load its module"
        yield Finding("launcher", Verdict.WARNING, detail)
    if (plugins := _srun_plugins()) is None:
        return
    if plugin not in re.findall(r"\w+", plugins):
        detail = f"srun lacks the plugin {plugin}; choose from 'srun --mpi=list', and give it to submit as --mpi"
        yield Finding("Slurm", Verdict.PROBLEM, detail)
    elif library.lacks_pmi_library:
        yield Finding("Slurm", Verdict.PROBLEM, f"{INTEL_ADVICE}; export it")
    else:
        detail = f"srun has the plugin {plugin}; now try two nodes: srun -N 2 --mpi={plugin} hpcdelay doctor"
        yield Finding("Slurm", Verdict.OK, detail)


def _srun_plugins() -> str | None:
    """None where Slurm is not set up, since srun would then search the network for a controller."""
    is_set_up = any(name in os.environ for name in ("SLURM_CONF", "SLURM_CONF_SERVER", "SLURM_JOB_ID"))
    if not (srun := shutil.which("srun")):
        return None
    beside = Path(srun).resolve().parents[1] / "etc" / "slurm.conf"
    if not (is_set_up or any(Path(path).exists() for path in (*_SLURM_CONFIGURATIONS, beside))):
        return None
    try:
        answer = subprocess.run([srun, "--mpi=list"], capture_output=True, text=True, timeout=30, check=False)
    except subprocess.TimeoutExpired:
        return None
    return None if answer.returncode else answer.stdout + answer.stderr
