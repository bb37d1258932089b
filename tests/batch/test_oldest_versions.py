"""The lowest versions that setup.cfg allows must work together."""

import configparser
import shutil
import sys

import pytest

import hpcdelay
from tests.helpers import ROOT, shell


@pytest.mark.verification
@pytest.mark.skipif(sys.version_info[:2] > (3, 12), reason="the lowest versions have no wheels for this Python")
def test_the_main_job_runs_on_the_lowest_versions():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    floors = [*setup["options"]["install_requires"].split(), *setup["options.extras_require"]["mpich"].split()]
    assert all(">=" in floor for floor in floors)
    shutil.copytree(ROOT / "hpcdelay", "hpcdelay", ignore=shutil.ignore_patterns("__pycache__"))
    shell(sys.executable, "-m", "venv", "old")
    shell("old/bin/pip", "install", "--only-binary=:all:", "--no-compile", *(f.replace(">=", "==") for f in floors))
    job, old = ROOT / "jobs" / "demo.toml", ("old/bin/python", "-m", "hpcdelay")
    assert "on 2 ranks" in shell(*old, "run", job, "-o", "old.h5", "--scale", 0.02, "-n", 2).stderr
    shell(*old, "report", "old.h5", "-o", "report")
    shell(sys.executable, "-m", "hpcdelay", "run", job, "-o", "new.h5", "--scale", 0.02)
    tables = [shell(*old, "analyze", name, "--format", "csv").stdout for name in ("old.h5", "new.h5")]
    assert tables[0] == tables[1]
    assert all(row["transitions"] for row in hpcdelay.open_results("old.h5").rows())
