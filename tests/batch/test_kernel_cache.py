"""Ranks that start together compile a kernel once, and load it side by side."""

import fcntl
import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers import shell

LOAD = """
from hpcdelay.engine.cache import load_kernel
kernel = load_kernel("def advance(x):\\n    return x + 1\\n", (1,))
print(kernel(1), "compiled" if kernel.stats.cache_misses else "loaded")
"""


def load_together(count, environment):
    command = [sys.executable, "-c", LOAD]
    ranks = [subprocess.Popen(command, env=os.environ | environment, stdout=subprocess.PIPE) for _ in range(count)]
    return sorted(rank.communicate(timeout=120)[0].decode().strip() for rank in ranks)


def test_with_numba_s_own_folder_set_a_compiled_kernel_needs_no_lock():
    environment = {"HPCDELAY_CACHE": "kernels", "NUMBA_CACHE_DIR": "numba"}
    assert load_together(2, environment) == ["2 compiled", "2 loaded"]
    locks = [path.open("a") for path in Path().rglob("*.lock")]
    for lock in locks:
        fcntl.flock(lock, fcntl.LOCK_EX)
    assert locks
    assert load_together(1, environment) == ["2 loaded"]
    for lock in locks:
        lock.close()


@pytest.mark.verification
@pytest.mark.parametrize(
    "elsewhere",
    ["import os; os.environ['NUMBA_CPU_NAME'] = 'generic'", "import numba; numba.__version__ = '0.1'"],
    ids=["another CPU", "another numba"],
)
def test_a_kernel_compiled_elsewhere_does_not_count(elsewhere):
    environment = {"HPCDELAY_CACHE": "kernels"}
    assert "compiled" in shell(sys.executable, "-c", elsewhere + LOAD, env=environment).stdout
    assert load_together(4, environment) == ["2 compiled", *["2 loaded"] * 3]
