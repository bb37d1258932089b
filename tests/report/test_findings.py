"""What the page says in view: the findings on switching, and any kind's warnings."""

from types import SimpleNamespace

import pytest

from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.report.rows import grouped_warnings
from hpcdelay.studies.families import Family, Member
from hpcdelay.studies.switching.findings import findings_of
from hpcdelay.studies.switching.summary import Summary


def _entry(tau, residence, doubts=()):
    study = SimpleNamespace(settings={"tau": tau}, time_unit="hours")
    entry = Member(study, {}, has_figures=residence.is_known)
    entry.method, entry.summary, entry.lasting = "direct", Summary(100, doubts=list(doubts)), Summary(100)
    entry.estimate = lambda name: residence if name.startswith("residence") else UNKNOWN
    return entry


@pytest.mark.parametrize(
    ("residences", "words"),
    [
        ([(100, 3), (400, 16)], "rises from 100.0 ± 3.0 at tau = 0 to 400 ± 16 at tau = 1, a factor of 4.00 ± 0.20."),
        ([(400, 16), (100, 3)], "falls from 400 ± 16 at tau = 0 to 100.0 ± 3.0 at tau = 1, a factor of 4.00 ± 0.20."),
        ([(100, 30), (150, 30)], "with no clear difference."),
        ([(100, 3), (900, 30), (100, 3)], "no clear difference; between them it rises to 900 ± 30 at tau = 1."),
        ([(100, 3), (10, 1), (200, 3)], "between them it falls to 10.0 ± 1.0 at tau = 1."),
        ([(100, 3), UNKNOWN], "at tau = 0, in hours, is 100.0 ± 3.0: "),
        ([UNKNOWN, UNKNOWN], "No point has enough transitions"),
    ],
)
def test_a_finding_says_no_more_than_the_errors_allow(residences, words):
    (finding,) = findings_of(Family([_entry(tau, Estimate(*residence)) for tau, residence in enumerate(residences)]))
    assert words in finding


def test_a_finding_marks_a_figure_that_has_a_warning():
    (finding,) = findings_of(Family([_entry(0, Estimate(100, 10)), _entry(1, Estimate(400, 10), ["too short"])]))
    assert "from 100 ± 10 at tau = 0 to 400 ± 10 (with a warning) at tau = 1" in finding


def test_warnings_that_differ_only_in_their_numbers_are_shown_once():
    texts = [["only 3 switches in 1.5e+03"], [], ["only 12 switches in 800", "gave up"]]
    rows = [{"model": "m", "k": k, "mean": 1.0, "warnings": own} for k, own in enumerate(texts)]
    assert grouped_warnings(rows, {"k"}) == [("only 3 switches in 1.5e+03", ["k = 0", "k = 2"]), ("gave up", ["k = 2"])]
