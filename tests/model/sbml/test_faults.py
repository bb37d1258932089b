"""Small files, each of a kind that was once misread or refused. Most state their right result at the top."""

import json
import math
import re

import numpy as np
import pytest

import hpcdelay
from tests.harness import LIMIT, assert_mean, assert_poisson
from tests.helpers import ROOT
from tests.model.sbml.helpers import notes, rates_of_change, read, sample

FAULTS = ROOT / "tests" / "data" / "faults"
FILLING = 10 * (1 - math.exp(-5))

# The mean of X at time 5, the options, and what the one warning says.
MEANS = {
    "bioscrape_no_delay.xml": (FILLING, None, None),
    "comp_ports_only.xml": (FILLING, None, None),
    "missing_attributes.xml": (FILLING, None, "Level 2's defaults"),
    "unused_arrays.xml": (FILLING, None, "arrays"),
    "dummy_source_starts_at_1.xml": (FILLING, None, "Src: .* held"),
    "suggestion_zeroes_gene.ant": (FILLING, 1, None),
    "event_true_then_delay.xml": (10 + 40 * math.exp(-2), None, None),
    "zero_dimensional.xml": (17, None, None),
    "daily_event.ant": (30, None, None),
    "daily_event_plain.ant": (30, None, None),
    "square_wave.ant": (30, None, None),
}


@pytest.mark.parametrize("name", MEANS)
def test_the_mean_and_the_warning(name):
    mean, size, warning = MEANS[name]
    model = read(FAULTS / name, size)
    assert_mean(sample(model, ["X"], [5], runs=12 if name == "square_wave.ant" else 40), mean)
    assert [bool(re.search(warning or "^$", note)) for note in notes(model)] == [True] * bool(warning)


@pytest.mark.verification
@pytest.mark.parametrize("name", MEANS)
def test_the_mean_through_the_command_line(name, cli):
    mean, size, _ = MEANS[name]
    options = ("--system-size", size) if size else ()
    last = json.loads(cli("simulate", FAULTS / name, "--until", 5, "--runs", 10**5, "--format", "json", *options)[1])[
        -1
    ]
    assert abs(last["X_mean"] - mean) < LIMIT * last["X_sd"] / math.sqrt(10**5)


def test_a_rational_stoichiometry_is_refused():
    with pytest.raises(hpcdelay.InputError, match=r"stoichiometry .*1\.5 B"):
        read(FAULTS / "rational_stoich.xml")


def test_simultaneous_events_run_in_turn():
    x, a, b = sample(read(FAULTS / "simultaneous_events.xml"), "XAB", [2], runs=10)[:, 0].T
    assert (set(x), set(a + b)) == ({15}, {1})


def test_a_compartment_of_no_dimensions_has_its_size():
    assert sample(read(FAULTS / "zero_dimensional.xml"), ["X"], [0]).item() == 12


def test_level_2_s_default_unit_is_pointed_out():
    model = read(FAULTS / "l2_default_moles.xml")
    assert re.search("moles, Level 2's default.*6.02214e\\+23", *notes(model))
    assert sample(model, ["A"], [0]).item() == 2


def test_a_net_law_in_a_quotient_goes_both_ways():
    drift, noise = rates_of_change(read(FAULTS / "reversible_saturating.ant"), A=20, B=10)
    assert (drift["A"], noise["A"]) == pytest.approx((-50 / 31, 150 / 31))


@pytest.mark.parametrize(
    ("name", "offer", "counts"),
    [("suggestion_zeroes_gene.ant", 1, {"G": 1}), ("nanomolar_in_femtolitre.xml", 6.02214e14, {"G": 1, "X": 6022})],
)
def test_the_size_that_is_offered_keeps_the_gene(name, offer, counts):
    with pytest.raises(hpcdelay.InputError, match=rf"--system-size.*(; |give ){re.escape(f'{offer:g}')}[ ,]"):
        read(FAULTS / name)
    assert sample(read(FAULTS / name, offer), counts, [0]).ravel().tolist() == list(counts.values())


@pytest.mark.verification
@pytest.mark.filterwarnings("ignore::hpcdelay.ModelWarning")
def test_the_laws_in_the_fast_engine():
    def final(name, until):
        ensemble = hpcdelay.simulate(FAULTS / name, until=until, points=2, runs=20_000)
        return dict(zip(ensemble.species, ensemble.counts[:, -1].T, strict=True))

    counts = final("reversible_saturating.ant", 200)
    assert set(counts["A"] + counts["B"]) == {30}
    assert_mean(counts["A"], 15)
    assert_mean(np.square(counts["A"] - 15), 7.5)
    counts = final("simultaneous_events.xml", 5)
    assert (set(counts["X"]), set(counts["A"] + counts["B"])) == ({15}, {1})
    assert_poisson(final("dummy_source_starts_at_1.xml", 5)["X"], FILLING)
