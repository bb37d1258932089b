import contextlib
import io
import json
import os
import runpy
import subprocess
import sys
import time
from pathlib import Path
from unittest import mock

import h5py
import pytest

import hpcdelay

ROOT = Path(__file__).parents[1]
BIN = Path(sys.executable).parent
HPCDELAY = str(BIN / "hpcdelay")
MPIRUN = str(BIN / "mpirun")

# Every kind of state that the checkpoint of a direct run must hold: rings, sorted queues, paths, logs and a precision.
MIXED_JOB = """
seeds = 2
transitions = 150
[[sweep]]
model = "feedback"
parameters = { tau = 0.5, sigma = [0, 0.5] }
paths = 5
failures = true
trace = { until = 20, points = 11 }
[[sweep]]
model = "feedback"
parameters = { tau = 0.25 }
precision = 0.04
"""


def long_job(transitions=1500, seeds=4):
    return f'seeds = {seeds}\ntransitions = {transitions}\n[[sweep]]\nmodel = "feedback"\nparameters = {{ tau = 1 }}\n'


def write(name, text):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    Path(name).write_text(text, encoding="utf-8")
    return Path(name)


def shell(*command, status=0, env=None, **options):
    command = list(map(str, command))
    ended = subprocess.run(
        command, capture_output=True, text=True, timeout=600, env=os.environ | (env or {}), **options
    )
    assert status is None or ended.returncode == status, ended.stderr
    assert "Traceback" not in ended.stderr, ended.stderr
    return ended


def analysis_script(name, results):
    """Its output. It runs in this process, since importing matplotlib anew would be most of its cost."""
    import matplotlib.pyplot as plt

    path = str(ROOT / "analysis" / f"{name}.py")
    plt.switch_backend("agg")
    with mock.patch.object(sys, "argv", [path, str(results)]), contextlib.redirect_stdout(io.StringIO()) as output:
        runpy.run_path(path, run_name="__main__")
    plt.close("all")
    return output.getvalue()


def start(*command):
    return subprocess.Popen(list(map(str, command)), stderr=subprocess.PIPE, text=True, start_new_session=True)


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return result


def has_checkpoint(output):
    journal = Path(f"{output}.journal")
    try:
        return journal.stat().st_size > 1000
    except FileNotFoundError:
        return False


def run(sweep, output="out.h5", **keys):
    return hpcdelay.run({**keys, "sweep": sweep}, output, progress=False)


def row_of(model, parameters, **keys):
    output = Path(f"{len(list(Path().iterdir()))}.h5")
    with run({"model": model, "parameters": parameters, **keys}, output) as results:
        return results.rows()[0]


def bits_of(path):
    """All that a file says of its points, read with plain h5py, but for the CPU time."""
    found = {}

    def visit(name, item):
        if isinstance(item, h5py.Dataset):
            found[name] = (item.dtype, item.shape, item[()].tobytes())
        elif "about" in item.attrs:
            found[name] = {key: value for key, value in json.loads(item.attrs["about"]).items() if key != "cpu_seconds"}

    with h5py.File(path) as file:
        file["points"].visititems(visit)
    return found


def assert_same_bits(path, other):
    first, second = bits_of(path), bits_of(other)
    assert any(name.endswith("state") for name in first)
    assert [name for name in first.keys() | second.keys() if first.get(name) != second.get(name)] == []


def need(is_there, what):
    if not is_there:
        (pytest.fail if os.environ.get("HPCDELAY_REQUIRE_CLUSTER") else pytest.skip)(f"this test needs {what}")


def open_mpi():
    """The environment in which mpi4py takes the system's Open MPI, and not the wheel."""
    libraries = sorted(Path("/usr/lib").glob("*/libmpi.so.40"))
    need(libraries and Path("/usr/bin/mpirun.openmpi").exists(), "Debian's Open MPI")
    allowed = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
    return {"MPI4PY_LIBMPI": str(libraries[0]), **allowed}
