"""A file with every kind of study, as people print it, read it in Python and draw it."""

import csv
import io
import json
import re
import sys
from pathlib import Path

import pandas as pd
import pytest
import tomli_w

import hpcdelay
from hpcdelay.studies.kinds import KINDS
from tests.helpers import ROOT, analysis_script, run, shell, write

POINTS = {"model": "feedback", "parameters": {"tau": [0.5, 0.6], "sigma": 0.5}, "seeds": 2}
TARGETS = {"low": "X <= 13", "high": "X >= 38"}
SWEEPS = [
    POINTS | {"transitions": 100, "paths": 5, "failures": True},
    POINTS | {"study": "time_course", "until": 5, "points": 3, "runs": 40, "trajectories": 2},
    POINTS | {"study": "time_course", "until": 6, "points": 3, "runs": 40},
    POINTS | {"study": "first_passage", "target": TARGETS, "runs": 200},
    POINTS | {"study": "stationary", "until": 100, "parameters": {"tau": 0.5, "sigma": 0.5, "beta": 2}},
]


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    path = tmp_path_factory.mktemp("mixed") / "mixed.h5"
    run(SWEEPS, path).close()
    return path


def test_rows_of_several_kinds_print_in_each_format(mixed, cli):
    rows = json.loads(cli("analyze", mixed, "--format", "json")[1])
    studies = ["switching"] * 2 + ["time_course"] * 4 + ["first_passage"] * 2 + ["stationary"]
    assert [row["study"] for row in rows] == studies
    lines = list(csv.DictReader(io.StringIO(cli("analyze", mixed, "--format", "csv")[1])))
    assert list(lines[0])[:5] == ["model", "tau", "sigma", "beta", "study"]
    assert [float(line["passage"]) for line in lines if line["passage"]] == [row["passage"] for row in rows[6:8]]
    printed = cli("analyze", mixed)[1]
    assert re.findall(r'^study = "(\w+)"$', printed, re.MULTILINE) == list(dict.fromkeys(studies))


def test_status_and_a_dry_run_name_the_kind_only_among_several(mixed, cli):
    def rows(*command):
        return json.loads(cli(*command, "--format", "json")[1])

    def dry_run(sweeps):
        return rows("run", write("job.toml", tomli_w.dumps({"sweep": sweeps})), "-o", mixed, "--dry-run")

    studies = [row["study"] for row in rows("analyze", mixed)]
    for listed in (rows("status", mixed), dry_run(SWEEPS)):
        assert [row["study"] for row in listed] == studies
        assert list(listed[0])[:5] == ["model", "tau", "sigma", "study", "tasks"]
    assert "study" not in dry_run(SWEEPS[1:3])[0]
    assert "study" not in rows("status", ROOT / "tests/data/format-1.h5")[0]


@pytest.mark.parametrize("name", dict.fromkeys(name for kind in KINDS.values() for name in kind.tables))
def test_every_table_is_the_same_in_each_format_and_in_python(name, mixed, cli, recwarn):
    status, output, _ = cli("analyze", mixed, "--table", name, "--format", "csv")
    printed, table = pd.read_csv(io.StringIO(output)), pd.DataFrame(hpcdelay.open_results(mixed).table(name))
    assert (status, list(printed)[:3], list(printed)) == (0, ["model", "tau", "sigma"], list(table))
    assert len(printed) == len(table) == len(json.loads(cli("analyze", mixed, "--table", name, "--format", "json")[1]))
    assert len(table) or name == "interfaces"
    for column in table.select_dtypes("number"):
        assert printed[column].tolist() == pytest.approx(table[column].tolist(), nan_ok=True)
    assert cli("analyze", mixed, "--table", name)[0] == 0


def test_a_table_tells_its_points_apart(mixed, cli):
    results = hpcdelay.open_results(mixed)
    course, survival = (pd.DataFrame(results.table(name)) for name in ("course", "survival"))
    assert list(course) == ["model", "tau", "sigma", "question", "time", "X_mean", "X_mean_se", "X_sd", "X_sd_se"]
    assert not course.duplicated(["tau", "question", "time"]).any()
    in_high = survival.query("tau == 0.6 and study == 'switching' and home == 'H'")["survival"]
    assert in_high.tolist() == results.point(tau=0.6, study="switching").survival("H")["survival"].tolist()
    assert cli("analyze", mixed, "--table", "trajectories")[2].count("left out: feedback") == 2


def test_a_table_that_is_not_there_is_explained(mixed, cli):
    assert "did you mean 'spectrum'" in cli("analyze", mixed, "--table", "spectra")[2]
    assert cli("analyze", ROOT / "tests/data/format-1.h5", "--table", "course")[0] == 2
    with pytest.raises(hpcdelay.InputError, match="only a switching study has that"):
        hpcdelay.open_results(mixed).point(study="stationary").transitions()


def test_reading_any_kind_loads_nothing_heavy(mixed):
    script = "import sys, hpcdelay\nresults = hpcdelay.open_results(sys.argv[1])\n"
    script += "results.rows(), results.table('spectrum')\nprint(*sys.modules)"
    assert not {"numba", "mpi4py", "matplotlib", "scipy"} & set(
        shell(sys.executable, "-c", script, mixed).stdout.split()
    )


@pytest.mark.parametrize("name", ["time_courses", "first_passages", "spectra"])
def test_the_analysis_scripts(name, mixed):
    output = analysis_script(name, mixed)
    assert re.search(r"feedback \(tau = 0.5, .*\): .*\d ± \d", output)
    assert Path(f"{name}.png").stat().st_size > 10_000
