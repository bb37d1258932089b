"""The project as a new user meets it: installed, documented, and in order."""

import ast
import graphlib
import re
import shlex
import shutil
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

import hpcdelay
from hpcdelay.batch.job import read_job
from hpcdelay.cli.arguments import make_parser
from hpcdelay.studies.kinds import KINDS
from tests.helpers import BIN, ROOT, shell, write

MAY_IMPORT = {
    "common": set(),
    "model": {"common"},
    **{name: {"common", "model"} for name in ("engine", "store", "theory")},
    "studies": {"common", "model", "engine", "store", "theory"},
    "batch": {"common", "model", "store", "studies", "engine"},
    "report": {"common", "model", "store", "studies", "theory"},
}
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_shared_layers_name_no_kind_of_study():
    """Only `simulate` does, since it is a time course."""
    for package in ("batch", "store", "engine", "model"):
        for path in (ROOT / "hpcdelay" / package).rglob("*.py"):
            named = [name for name in KINDS if f"hpcdelay.studies.{name}" in path.read_text()]
            assert not named or path.name == "ensembles.py", path


def test_imports_flow_one_way():
    graph = {}
    for path in (ROOT / "hpcdelay").glob("*/**/*.py"):
        nodes = [node for node in ast.walk(ast.parse(path.read_text())) if isinstance(node, ast.ImportFrom)]
        ours = {
            f"{n.module}{tail}"
            for n in nodes
            if n.module.startswith("hpcdelay.")
            for tail in ("", *(f".{a.name}" for a in n.names))
        }
        parts = path.relative_to(ROOT).with_suffix("").parts
        graph[".".join(parts)] = ours
        if parts[1] in MAY_IMPORT:
            assert {name.split(".")[1] for name in ours} <= MAY_IMPORT[parts[1]] | {parts[1], "version"}, path
    assert len(list(graphlib.TopologicalSorter(graph).static_order())) > 50


@pytest.mark.parametrize("source", ["wheel", pytest.param("git", marks=pytest.mark.verification)])
def test_an_installed_copy_runs_its_starter_job(source):
    shutil.copytree(ROOT / "hpcdelay", "source/hpcdelay", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("setup.cfg", "pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, "source")
    pip = (sys.executable, "-m", "pip")
    if source == "wheel":
        shell(*pip, "wheel", "--no-deps", "--no-build-isolation", "./source")
        wanted = next(Path().glob("*.whl"))
    else:
        shell(
            "sh",
            "-c",
            "git init -q && git add . && git -c user.name=test -c user.email=test@localhost commit -qm all",
            cwd="source",
        )
        wanted = f"git+{Path('source').resolve().as_uri()}"
    shell(*pip, "install", "--no-deps", "--no-build-isolation", "--target", "site", wanted)
    shutil.rmtree("source")
    # -S leaves out the hook through which the checkout is installed.
    alone = {"PYTHONPATH": f"{Path('site').resolve()}:{sysconfig.get_path('purelib')}"}
    for arguments in ("init", "run job.toml -o out.h5 --scale 0.05", "submit job.toml -o out.h5 --print --mpi pmi2"):
        shell(sys.executable, "-S", "-m", "hpcdelay", *arguments.split(), env=alone)
    assert [row["tau"] for row in hpcdelay.open_results("out.h5").rows() if row["residence"]] == [0, 0.5, 1]
    assert Path("site/hpcdelay/report/page.html.in").exists()


@pytest.mark.verification
def test_the_tutorial_runs_from_file_to_figure():
    blocks = re.findall(r"```(\w+)\n(.*?)```", (ROOT / "docs" / "tutorial.md").read_text(), re.DOTALL)
    environment = {"PATH": f"{BIN}:/usr/bin:/bin", "MPLBACKEND": "agg"}
    for language, code in blocks:
        if language == "toml":
            write(code.split()[1], code)  # its first line names it
        elif language in ("sh", "python"):
            shell(*(("sh", "-e") if language == "sh" else (sys.executable,)), "-c", code, env=environment)
    assert {"ensemble.png", "residence.png", "report"} <= {path.name for path in Path().iterdir()}
    first, *_, last = hpcdelay.open_results("switch.h5").rows()
    assert last["residence"] - first["residence"] > 4 * (last["residence_se"] + first["residence_se"])


def test_the_hes1_example_oscillates_every_two_hours():
    ensemble = hpcdelay.simulate(ROOT / "examples" / "hes1.toml", until=4095, points=4096, runs=32)
    protein = ensemble.to_xarray().sel(species="P").to_numpy()
    power = (abs(np.fft.rfft(protein)) ** 2).mean(axis=0)
    assert 100 < 4096 / (1 + power[1:].argmax()) < 160


@pytest.mark.parametrize("job", sorted((ROOT / "jobs").glob("*.toml")), ids=lambda path: path.stem)
def test_every_job_file_is_valid(job):
    read = read_job(job)
    assert (len(read.plans) > 1, read.warnings) == (True, ())


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_the_docs_name_real_files_and_options(page):
    written = page.read_text()
    assert [link for link in re.findall(r"\]\(([^)#:]+)[)#]", written) if not (page.parent / link).exists()] == []
    for command in re.findall(r"^hpcdelay ([a-z][^>\n]*)", written.replace("\\\n", ""), re.MULTILINE):
        arguments, others = make_parser().parse_known_args(shlex.split(command, comments=True))
        assert not others or arguments.command == "submit"


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "python.md").read_text()
    assert [name for name in hpcdelay.__all__ if not getattr(hpcdelay, name) or name not in page] == []
