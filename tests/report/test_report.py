import csv
import re
from pathlib import Path

import pytest

from hpcdelay.report import page as report_page
from tests.helpers import ROOT, analysis_script, run, write

HOSTILE = '=1+1<script>alert("x")</script> $\\frac{ ../up'


def test_a_report_is_whole_and_keeps_names_as_text(cli):
    plain = {"model": "toggle", "name": HOSTILE, "parameters": {"tau": 0}}
    recorded = plain | {"parameters": {"tau": 0.45}, "paths": 30, "trace": {"until": 50}}
    run([plain, recorded], seeds=1, transitions=100).close()
    assert cli("report", "out.h5", "-o", "the report")[:2] == (0, "the report/index.html\n")
    page, images = Path("the report/index.html").read_text(), list(Path("the report").glob("*.png"))
    assert "<script" not in page
    assert "&lt;script&gt;" in page
    assert len(images) == page.count('src="data:image/png') == len(re.findall("src=", page)) >= 10
    for image in images:
        assert image.with_suffix(".pdf").read_bytes().startswith(b"%PDF")
        assert len(image.with_suffix(".csv").read_text().splitlines()) > 2
    for name in ("results", "lasting"):
        with Path(f"the report/{name}.csv").open() as file:
            assert [row["model"] for row in csv.DictReader(file)] == [f"'{HOSTILE}"] * 2
    assert sorted(path.name for path in Path().iterdir()) == ["out.h5", "the report"]


@pytest.mark.verification
def test_a_report_of_splitting_and_of_nothing_at_all(cli):
    split = {
        "model": "feedback",
        "method": "splitting",
        "parameters": {"tau": 1},
        "passes": 2,
        "trials": 100,
        "paths": 5,
    }
    run(
        [split, {"model": "feedback", "parameters": {"high": [300, 200]}, "patience": 1e4, "paths": 5}], seeds=1
    ).close()
    assert cli("report", "out.h5", "-o", "report", "--paper")[0] == 0
    assert Path("report/results.csv").read_text() == cli("analyze", "out.h5", "--format", "csv")[1]
    assert "gave up" in Path("report/index.html").read_text()
    assert {"interfaces", "paths-from-L"} <= {path.stem.split("feedback-")[-1] for path in Path("report").glob("*.png")}


@pytest.mark.parametrize("name", ["site/index.html", "site/results.csv"])
def test_a_file_that_is_not_ours_is_left_alone(name, cli):
    write(name, "my own")
    assert cli("report", ROOT / "tests/data/format-1.h5", "-o", "site")[0] == 2
    assert Path(name).read_text() == "my own"


@pytest.mark.parametrize("script", ["failed_transitions", "path_densities", "residence_times"])
def test_the_analysis_scripts_run_on_a_file(script):
    output = analysis_script(script, ROOT / "tests/data/format-1.h5")
    assert re.search(r"feedback \(tau = 0.25\): .*\d ± \d", output)
    assert Path(f"{script}.png").stat().st_size > 10_000


def test_a_report_of_several_kinds_has_the_rows_of_analyze(cli, monkeypatch):
    monkeypatch.setattr(report_page, "MAX_ILLUSTRATED", 0)
    course = {"model": "feedback", "study": "time_course", "until": 2, "points": 3, "runs": 32}
    run([course, {"model": "feedback", "transitions": 20}], seeds=1).close()
    assert cli("report", "out.h5", "-o", "report")[0] == 0
    assert Path("report/results.csv").read_text() == cli("analyze", "out.h5", "--format", "csv")[1]
    assert Path("report/index.html").read_text().count('<ul class="findings">') == 2
