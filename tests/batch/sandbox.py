"""Real Slurm, on two nodes of this machine."""

import contextlib
import os
import shutil
import subprocess
import tempfile

from tests.helpers import ROOT, need, shell

SANDBOX = ROOT / "tests" / "tools" / "slurm-sandbox"


@contextlib.contextmanager
def sandbox(cpus=8):
    """Gives a function that runs a command there, and returns its output."""
    search = os.environ["PATH"] + ":/usr/sbin"
    programs = all(shutil.which(name, path=search) for name in ("slurmctld", "munged", "ip"))
    need(os.geteuid() == 0 and programs, "Slurm and root")
    with tempfile.TemporaryDirectory() as folder:
        try:
            quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}  # its daemons would keep a pipe open
            up = subprocess.run([SANDBOX, "up", folder], env=os.environ | {"CPUS": str(cpus)}, **quiet)
            need(up.returncode == 0, "a Slurm sandbox that starts")
            yield lambda *command, **options: shell(SANDBOX, "run", folder, *command, **options).stdout
        finally:
            subprocess.run([SANDBOX, "down", folder], **quiet)


def logs(folder):
    return "".join(path.read_text() for path in sorted(folder.glob("*.log")))
