"""The doctor passes a sound cluster, and names each fault with what to change."""

import fcntl
import json
from pathlib import Path

import pytest

from hpcdelay.store import lock
from tests.helpers import HPCDELAY, MPIRUN, shell, write

DOCTOR = ("doctor", "--format", "json")


def not_ok(output):
    return {row["check"]: (row["verdict"], row["detail"]) for row in json.loads(output) if row["verdict"] != "ok"}


@pytest.fixture(autouse=True)
def _with_no_slurm_on_the_path(monkeypatch, request):
    if "slurm" not in request.fixturenames:
        monkeypatch.setenv("PATH", str(Path(HPCDELAY).parent))


@pytest.mark.verification
def test_two_sound_nodes_pass_and_nothing_is_left(slurm):
    output = slurm("srun", "-N", 2, "--mpi=pmi2", HPCDELAY, *DOCTOR, "-o", "new/results.h5")
    assert not_ok(output).keys() <= {"CPU"}
    details = " ".join(row["detail"] for row in json.loads(output))
    assert ("2 ranks on 2 nodes" in details, "1 compile served 2 ranks" in details) == (True, True)
    assert list(Path().iterdir()) == []


@pytest.mark.verification
def test_alone_it_checks_slurm_s_plugin_and_under_srun_that_the_tasks_have_met(slurm):
    assert "srun has the plugin pmi2" in slurm(HPCDELAY, "doctor")
    assert "give it --mpi=pmi2" in slurm("srun", "-N", 2, "--mpi=none", HPCDELAY, "doctor", status=1)


def test_a_file_system_with_no_locks_and_a_cache_that_cannot_be_written(cli, monkeypatch):
    def unsupported(*_):
        raise OSError(38, "Function not implemented")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    monkeypatch.setenv("HPCDELAY_CACHE", str(write("file", "") / "kernels"))
    monkeypatch.setattr("hpcdelay.cli.doctor.check_bits", lambda _: [])  # it would compile
    status, output, _ = cli(*DOCTOR)
    found = not_ok(output)
    assert (status, "heartbeat" in found["locks"][1], "HPCDELAY_CACHE" in found["kernel cache"][1]) == (0, True, True)
    monkeypatch.setattr(lock, "_WATCH", 0.0)  # as if the heartbeat did not get through either
    status, output, _ = cli(*DOCTOR)
    assert (status, not_ok(output)["locks"][0]) == (1, "problem")


@pytest.mark.verification
def test_a_folder_that_is_not_shared_and_another_cpu():
    Path("out").mkdir()
    doctor = (HPCDELAY, *DOCTOR, "-o", "out")
    apart = ("unshare", "-m", "sh", "-c", 'mount -t tmpfs none out && exec "$@"', "sh")
    odd = ("env", "SLURMD_NODENAME=odd", "NUMBA_CPU_NAME=generic", "NUMBA_CPU_FEATURES=")
    path = {"PATH": "/usr/bin:/bin"}
    if shell(*apart, "true", status=None, env=path).returncode:
        pytest.skip("this test needs to mount a small file system")
    found = not_ok(shell(MPIRUN, "-n", 1, *doctor, ":", "-n", 1, *apart, *odd, *doctor, status=1, env=path).stdout)
    assert found.keys() == {"CPU", "folder"}
    assert ("odd cannot see it" in found["folder"][1], "on odd lack AVX2" in found["CPU"][1]) == (True, True)
