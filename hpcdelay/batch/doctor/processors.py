"""Has each rank a core of its own, a kernel cache that works, and the same arithmetic as the others?"""

import contextlib
import hashlib
import os
import uuid
from collections import Counter, defaultdict
from pathlib import Path

import numba

from hpcdelay.batch.doctor.findings import Finding, Verdict, listed
from hpcdelay.batch.job import read_job
from hpcdelay.batch.launchers import node_name
from hpcdelay.batch.worker import TimedRun
from hpcdelay.batch.world import World
from hpcdelay.common.phrases import counted
from hpcdelay.engine import cache

_SMALL_JOB = {"seeds": 1, "transitions": 20, "sweep": {"model": "feedback", "parameters": {"tau": 1}}}


def check_cores(world: World) -> list[Finding]:
    cores = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set(range(os.cpu_count() or 1))
    ranks = world.gather((node_name(), cores, *cache.processor()))
    if world.rank:
        return []
    kinds = Counter(name for _, _, name, _ in ranks)
    findings = [Finding("CPU", Verdict.OK, ", ".join(f"{name} on {counted(n, 'rank')}" for name, n in kinds.items()))]
    if slow := [node for node, _, name, features in ranks if name == "generic" or "-avx2" in features.split(",")]:
        detail = f"kernels on {listed(slow)} lack AVX2, and are slower; unset NUMBA_CPU_NAME, or choose newer nodes"
        findings.append(Finding("CPU", Verdict.WARNING, detail))
    by_node = defaultdict(list)
    for node, own, _, _ in ranks:
        by_node[node].append(own)
    if crowded := [node for node, sets in by_node.items() if any(_is_crowded(own, sets) for own in sets)]:
        detail = f"ranks share cores on {listed(crowded)}; start fewer there, or check the launcher's binding"
        findings.append(Finding("CPU", Verdict.WARNING, detail))
    return findings


def _is_crowded(cores: set[int], of_ranks: list[set[int]]) -> bool:
    return sum(other <= cores for other in of_ranks) > len(cores)


def check_cache(world: World) -> list[Finding]:
    """All ranks ask at once for a kernel that is new."""
    source = f"def advance(x):\n    return x  # {world.from_root(lambda: uuid.uuid4().hex)}\n"
    name, folder, failure, has_compiled = cache.kernel_name(source), cache.cache_folder(), "", False
    try:
        stats = cache.through_cache(name, source, (numba.int64,)).stats
        folder, has_compiled = Path(stats.cache_path), bool(stats.cache_misses)
    except Exception as error:  # numba reports these in many ways
        failure = str(error)
    ranks = world.gather((node_name(), name, has_compiled, failure))
    with contextlib.suppress(OSError):
        for path in (*folder.glob(f"{name}.*"), *cache.cache_folder().glob(f"{name}.*")):
            path.unlink(missing_ok=True)
    if world.rank:
        return []
    compiles = Counter((node, name) for node, name, has_compiled, _ in ranks if has_compiled)
    advice = "set HPCDELAY_CACHE to a folder that can be written and locked, such as one on each node's own disk"
    if failed := [(node, failure) for node, _, _, failure in ranks if failure]:
        detail = f"every rank on {listed(node for node, _ in failed)} compiles in every run: {failed[0][1]}; {advice}"
    elif crowded := [node for (node, _), count in compiles.items() if count > 1]:
        detail = f"several ranks on {listed(crowded)} compiled one kernel at once; {advice}"
    else:
        detail = f"{folder}: {counted(compiles.total(), 'compile')} served {counted(world.size, 'rank')}"
        return [Finding("kernel cache", Verdict.OK, detail)]
    return [Finding("kernel cache", Verdict.WARNING, detail)]


def check_bits(world: World) -> list[Finding]:
    (plan,) = read_job(_SMALL_JOB).plans.values()
    timed = TimedRun(plan.task(0, plan.effort), None, 0.0)
    while not timed.step():
        pass
    snapshot = timed.run.snapshot()
    digest = hashlib.sha256(b"".join(table.tobytes() for table in (snapshot.tables | snapshot.logs).values()))
    ranks = world.gather((node_name(), digest.digest()))
    if odd := [node for node, found in ranks if found != ranks[0][1]]:
        detail = f"one task gives other bits on {listed(odd)} than on rank 0; leave those nodes out, and report it"
        return [Finding("simulation", Verdict.PROBLEM, detail)]
    alike = ", with the same bits on every rank" if world.size > 1 else ""
    return [] if world.rank else [Finding("simulation", Verdict.OK, f"a small task has run{alike}")]
