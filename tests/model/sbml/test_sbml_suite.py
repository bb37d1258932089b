"""Other people's SBML files. They are not part of the project: put them in ../shared/sbml, or these tests skip."""

import json
import re
import warnings

import numpy as np
import pytest

import hpcdelay
from tests.harness import REFERENCE, assert_agrees
from tests.helpers import ROOT, row_of
from tests.model.sbml.helpers import read, sample

SHARED = ROOT.parent / "shared" / "sbml"
CASES = sorted(path.name for path in SHARED.glob("dsmts/0*")) or ["absent"]
QUICK_CASES = ("00001", "00028", "00033")  # birth and death, an event in time, and one that a count triggers
EVENT_CASES = sorted(path.name for path in SHARED.glob("events/0*")) or ["absent"]
SLOW = pytest.mark.verification

pytestmark = pytest.mark.skipif(not SHARED.is_dir(), reason="the public SBML files are not in ../shared/sbml")


def breaches(path, expected, runs, seed):
    """The times and species at which the suite's rule is broken."""
    table, found = hpcdelay.simulate(path, until=50, points=51, runs=runs, seed=seed, keep_runs=False).table(), set()
    for name in (column[:-4] for column in expected.dtype.names if column.endswith("mean")):
        mu, sigma = expected[f"{name}mean"], expected[f"{name}sd"]
        mean, sd, varies = table[f"{name}_mean"], table[f"{name}_sd"], sigma > 0
        assert mean[~varies] == pytest.approx(mu[~varies])
        z, y = (
            np.sqrt(runs) * (mean - mu)[varies] / sigma[varies],
            np.sqrt(runs / 2) * ((sd[varies] / sigma[varies]) ** 2 - 1),
        )
        has_heavy_tail = "00003" in path.name  # then Y is not normal, late in the run
        found |= {(name, i) for i in np.flatnonzero((np.abs(z) >= 3) | ((np.abs(y) >= 5) & (not has_heavy_tail)))}
    return found


@pytest.mark.parametrize(
    ("case", "level", "runs"),
    [
        *((case, "l3v1", 1000) for case in QUICK_CASES),
        *(pytest.param(case, level, 10_000, marks=SLOW) for case in CASES for level in ("l3v1", "l2v4")),
    ],
)
def test_the_discrete_stochastic_suite(case, level, runs):
    folder = SHARED / "dsmts" / case
    expected = np.genfromtxt(folder / f"{case}-results.csv", delimiter=",", names=True)
    path = folder / f"{case}-sbml-{level}.xml"
    # Chance breaks the rule at 0.3% of the points. It does not break it at the same ones again.
    if first := breaches(path, expected, runs, seed=0):
        assert not first & breaches(path, expected, runs, seed=1)


class EventCase:
    """A case of the semantic suite. It has no reactions, so one run gives its result."""

    def __init__(self, case):
        folder = SHARED / "events" / case
        self.path = next(folder.glob("*-sbml-*.xml"))
        lines = (folder / f"{case}-settings.txt").read_text().splitlines()
        self.settings = {key: value.replace(",", " ").split() for key, _, value in (s.partition(":") for s in lines)}
        self.until, self.points = float(*self.settings["duration"]), int(*self.settings["steps"]) + 1
        self.expected = np.genfromtxt(folder / f"{case}-results.csv", delimiter=",", skip_header=1)[:, 1:]
        self.formulas = list(map(self.formula, self.settings["variables"]))

    def formula(self, name):
        species = re.search(rf'<species [^>]*\bid="{name}"[^>]*>', self.path.read_text())
        is_concentration = species and name in self.settings["concentration"]
        return f"{name} / " + re.search(r'compartment="(\w+)"', species[0])[1] if is_concentration else name

    def check(self, values):
        tolerances = {"atol": float(*self.settings["absolute"]), "rtol": float(*self.settings["relative"])}
        np.testing.assert_allclose(values, self.expected, **tolerances)


@pytest.mark.parametrize("case", EVENT_CASES)
def test_the_semantic_suite_s_events_in_the_plain_simulator(case):
    case = EventCase(case)
    times = [round(time, 12) for time in np.linspace(0, case.until, case.points)]
    case.check(sample(read(case.path), case.formulas, times)[0])


@SLOW
@pytest.mark.parametrize("case", EVENT_CASES)
def test_the_semantic_suite_s_events_through_the_command_line(case, cli):
    case = EventCase(case)
    outputs = [word for formula in case.formulas for word in ("--output", formula)]
    grid = ("--until", case.until, "--points", case.points, "--runs", 1, "--format", "json")
    status, output, errors = cli("simulate", case.path, *grid, *outputs)
    assert status == 0, errors
    case.check([[row[f"{formula}_mean"] for formula in case.formulas] for row in json.loads(output)])


@pytest.mark.parametrize("case", CASES)
def test_both_levels_read_alike(case):
    third, second = (
        hpcdelay.load_model(SHARED / "dsmts" / case / f"{case}-sbml-{level}.xml") for level in ("l3v1", "l2v4")
    )
    assert str(third).split("\n\n")[1:] == str(second).split("\n\n")[1:]


@pytest.mark.parametrize(
    ("name", "option"),
    [
        pytest.param("repressilator_elowitz.xml", (), marks=SLOW),
        pytest.param("delay_scheper_clock.xml", ("--system-size", "1e17"), marks=SLOW),
        pytest.param("vilar_biomodels.xml", (), marks=SLOW),
        pytest.param("lambda_cao_celldesigner.xml", (), marks=SLOW),
        pytest.param("lambda_ibiosim.xml", (), marks=SLOW),
        pytest.param("toggle_gardner_copasi.xml", ("--system-size", "10"), marks=SLOW),
        pytest.param("toggle_oscillator_handwritten.ant", ("--set", "C_A_x=0"), marks=SLOW),
    ],
)
def test_a_real_file_runs_or_names_its_option_and_converts(name, option, cli):
    path, grid = SHARED / "models" / name, ("--until", 20, "--points", 2, "--runs", 32, "--format", "json")
    if option:
        status, _, errors = cli("simulate", path, *grid)
        assert (status, option[0] in errors) == (2, True)
    output = cli("simulate", path, *grid, *option)[1]
    assert any(value for key, value in json.loads(output)[-1].items() if key.endswith("_sd"))
    assert cli("convert", path, *option, "-o", "converted.toml")[0] == 0
    assert "--set" in option or cli("simulate", "converted.toml", *grid)[1] == output


def test_bioscrape_s_three_kinds_of_delay():
    with pytest.warns(hpcdelay.ModelWarning, match="differs from the propensity"):
        shown = str(hpcdelay.load_model(SHARED / "models" / "delay_bioscrape.xml"))
    for steps in (
        "-> T after truncated_normal(mean 10, sd 1)",
        "-> X after gamma(mean 30, sd 9.48683)",
        "X ->; -> X_m after 10",
    ):
        assert steps in shown


@SLOW
@pytest.mark.parametrize("tau", [0.5, 1, 2])
def test_feedback_as_bioscrape_exports_it(tau):
    keys = {"regions": {"H": "X >= 23", "L": "X <= 13"}, "seeds": 2, "transitions": 4000 * tau}
    with warnings.catch_warnings(action="error"):
        row = row_of(SHARED / "models" / "feedback_fixed_bioscrape.xml", {"tau": tau}, **keys)
    assert_agrees(row, REFERENCE[f"feedback tau={tau}"])
