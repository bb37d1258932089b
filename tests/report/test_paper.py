import csv
import math
from pathlib import Path

import pytest

import hpcdelay
from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.model.loading import load
from hpcdelay.model.point import make_point
from hpcdelay.report.paper.section import paper_section
from hpcdelay.report.paper.survey import PHAGE_WITHOUT_DELAY
from hpcdelay.report.paper.verdicts import Direction, judge_change, judge_constancy, judge_number
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import KINDS
from hpcdelay.theory.master import solve_master_equation
from tests.helpers import ROOT, run


@pytest.mark.parametrize(
    ("ours", "verdict"),
    [
        (Estimate(3953, 320), "not resolved"),
        (Estimate(4829, 320), "not resolved"),
        (Estimate(4829, math.nan), "not resolved"),
        (UNKNOWN, "not resolved"),
        (Estimate(3569, 320), "differs"),
        (Estimate(3569.4, 0), "differs"),
        (Estimate(4858.4, 0), "within the errors"),
        (Estimate(4900, 50), "within the errors"),
    ],
)
def test_a_number_agrees_only_if_our_error_is_narrow(ours, verdict):
    assert judge_number(ours, 4829) == verdict


@pytest.mark.parametrize(
    ("last", "rising", "constant"),
    [
        (Estimate(200, 5), "holds", "does not hold"),
        (Estimate(50, 5), "does not hold", "does not hold"),
        (Estimate(200, 50), "not resolved", "not resolved"),
        (Estimate(100, 20), "not resolved", "not resolved"),
        (Estimate(110, 1), "holds", "holds"),
        (UNKNOWN, "not resolved", "not resolved"),
    ],
)
def test_a_change_or_its_absence_must_be_clear_of_the_errors(last, rising, constant):
    first = Estimate(100, 1)
    assert judge_change(first, last, Direction.RISES) == judge_change(last, first, Direction.FALLS) == rising
    assert judge_constancy([first, last]) == constant


def _paper_of(sweep, **keys):
    run(sweep, **keys).close()
    archive = Archive(Path("out.h5"))
    section = paper_section(KINDS["switching"].sections(archive, list(archive.contents.studies), {}))
    figures = {figure.name: figure for figure in section.figures}
    archive.close()
    return section, {row["subject"]: row for row in section.files["paper"]}, figures


def test_a_rough_run_is_judged_by_the_exact_value_and_has_its_distributions():
    sweep = {"model": "feedback", "parameters": {"tau": [0, 0.5, 1]}}
    section, claims, figures = _paper_of(sweep, seeds=1, transitions=60)
    claim = claims["feedback: R at tau 0"]
    assert list(claim) == ["subject", "published", "ours", "verdict"]
    assert (claim["ours"].split(";")[0], claim["verdict"]) == ("214.12 (exact)", "differs")
    assert judge_number(Estimate(section.rows[0]["residence"], section.rows[0]["residence_se"]), 227) == "not resolved"
    assert "R rises with the delay, by a factor of" in section.findings[0]
    labels = [axes.get_ylabel() for axes in figures["main"].canvas.axes]
    assert labels == ["", "share of time", "R(τ) / R(0)", "chance of success"]
    shares = [row for row in figures["main"].rows if row["figure"] == "distribution"]
    assert {row["tau"] for row in shares} == {0, 1}
    assert sum(row["value"] for row in shares) == pytest.approx(2)


def test_a_built_in_with_other_regions_is_not_the_papers():
    sweep = {"model": "feedback", "parameters": {"tau": 0}, "regions": {"H": "X >= 24", "L": "X <= 12"}}
    section, claims, figures = _paper_of(sweep, seeds=1, transitions=60)
    assert "feedback: R at tau 0" not in claims
    assert not figures["main"].rows
    assert "none of the points" in section.findings[0]


@pytest.mark.verification
def test_lasting_switches_are_one_line_through_both_methods():
    model = str(ROOT / "jobs/models/lasting.toml")
    sweeps = [
        {"model": model, "parameters": {"tau": [0, 0.5]}, "transitions": 100},
        {"model": model, "parameters": {"tau": [0.5, 1]}, "method": "splitting", "trials": 200},
    ]
    figure = _paper_of(sweeps, seeds=1)[2]["lasting"]
    points = [(row["series"], row["tau"]) for row in figure.rows]
    assert points == [("direct", 0), ("direct", 0.5), ("splitting", 0.5), ("splitting", 1)]
    lines = [line for line in figure.canvas.axes[0].lines if line.get_linestyle() != "None"]
    assert [list(line.get_xdata()) for line in lines] == [[0, 0.5, 1]]


@pytest.mark.verification
def test_the_stored_figures_of_phage_are_the_master_equations():
    figures = solve_master_equation(make_point(load("phage"), {})).figures
    assert figures["residence"] == pytest.approx(PHAGE_WITHOUT_DELAY["residence"], rel=1e-4)
    assert 1 - figures["fail_H"] == pytest.approx(1 - PHAGE_WITHOUT_DELAY["fail_H"], rel=1e-4)


@pytest.mark.verification
def test_the_quick_paper(cli):
    for job in sorted((ROOT / "jobs").glob("[0-9]-*.toml")):
        assert cli("run", job, "-o", "paper.h5", "--scale", 0.03)[0] == 0
    assert cli("report", "paper.h5", "-o", "paper", "--paper")[0] == 0
    with Path("paper/paper.csv").open(encoding="utf-8") as file:
        verdicts = {row["subject"]: row["verdict"] for row in csv.DictReader(file)}
    assert verdicts["toggle: R, tau 0 to 0.9"] == verdicts["delayed deaths: R, tau 0 to 2"] == "holds"
    assert verdicts["reduced: share of time in I, tau 0"] == verdicts["phage: R at tau 0"] == "differs"
    assert verdicts["reduced: R at tau 0.08, against the formula"] == "not resolved"
    assert all(row["residence"] for row in hpcdelay.open_results("paper.h5").rows())
