"""From amounts to counts: stoichiometry, placeholders and the system size."""

import re

import pytest

import hpcdelay
from hpcdelay.model.fields import Field
from hpcdelay.model.loading import with_delays
from hpcdelay.model.point import make_point
from tests.helpers import ROOT
from tests.model.sbml.helpers import MATH, notes, rates_of_change, read, sample, sbml

BURSTS = "birth: => 2 X; 1; X = 0; n = 3"
BY_FORMULA = (
    ("<speciesReference ", '<speciesReference id="size" '),
    (
        "<listOfReactions>",
        '<listOfInitialAssignments><initialAssignment symbol="size">'
        + MATH.format("<apply><plus/><ci>n</ci><cn>1</cn></apply>")
        + "</initialAssignment></listOfInitialAssignments>\\g<0>",
    ),
)


def test_a_stoichiometry_follows_the_parameters_that_it_reads():
    model = read(sbml(BURSTS, *BY_FORMULA))
    assert [rates_of_change(model, n=n)[0]["X"] for n in (3, 9)] == [4, 10]
    assert sample(model, ["size"], [0]).item() == 4
    with pytest.raises(hpcdelay.InputError, match="whole"):
        make_point(model, {"n": 0.5})


def test_a_job_delays_a_product_whose_stoichiometry_is_a_formula():
    model = with_delays(read(sbml(BURSTS, *BY_FORMULA)), Field({"birth": 5}, "job"), [])
    early, late = sample(model, ["X"], [4.9, 20])[0, :, 0]
    assert (early, late > 0, late % 4) == (0, True, 0)


def test_level_2_s_stoichiometry_math():
    written = (ROOT / "tests" / "data" / "faults" / "rational_stoich.xml").read_text().replace("3<sep/>2", "6<sep/>2")
    assert rates_of_change(read(written))[0] == {"A": -100, "B": 300}


def test_a_species_conversion_factor_comes_before_the_model_s():
    source = "A => 0.5 B; 1 + A; A = 9; B = 0; whole = 3; own = 4"
    edits = ("<model ", '<model conversionFactor="whole" '), ('<species id="B"', '\\g<0> conversionFactor="own"')
    assert rates_of_change(read(sbml(source, *edits)))[0] == {"A": -30, "B": 20}
    with pytest.raises(hpcdelay.InputError, match="conversion factor"):
        read(sbml(source, edits[0]))


def test_a_stoichiometry_that_changes_is_refused():
    with pytest.raises(hpcdelay.InputError, match="stoichiometry that changes"):
        read(
            sbml("birth: => 2 X; 1; X = 0; n = 3; at X > 5: n = 1", BY_FORMULA[0], ('variable="n"', 'variable="size"'))
        )


@pytest.mark.parametrize(
    ("source", "held"),
    [
        ("S => X; 10; X => ; X; S = 3; X = 0", ["S"]),
        ("S => X; 10; X => S; X; S = 0; X = 0", ["S"]),
        ("Source => X; 10; X => ; X; Source = 500; X = 0", ["Source"]),
        ("S => X; 10; X => ; X; S = 500; X = 0", []),
        ("=> S; 9; S => X; 10; X => ; X; S = 0; X = 0", []),
        ("Off => On; 1; On => Off; 2; Off = 1; On = 0", []),
        ("S => ; 1; S = 5", []),
        ("S => X; 10; S = 3; X = 0; at S < 1: X = 0", []),
    ],
)
def test_a_source_is_held_but_a_stock_or_an_intermediate_is_not(source, held):
    model = read(source)
    changed = {name for reaction in model.reactions for name, _ in reaction.now}
    assert [name for name in model.species if name not in changed] == held
    assert any("placeholder" in note for note in notes(model)) == bool(held)


def in_units(source, kind, scale):
    unit = f'<unit kind="{kind}" exponent="1" scale="{scale}" multiplier="1"/>'
    units = f'<unitDefinition id="u"><listOfUnits>{unit}</listOfUnits></unitDefinition>'
    units = f"<listOfUnitDefinitions>{units}</listOfUnitDefinitions>"
    return sbml(source, ("<model ", '<model substanceUnits="u" '), ("<listOfCompartments>", f"{units}\\g<0>"))


@pytest.mark.parametrize(
    ("amounts", "unit", "offer"),
    [
        ("A = 5e-22; B = 0", ("mole", 0), r"its units give 6.02214e\+23, and so counts up to 301.1"),
        ("A = 0.5; B = 0", ("mole", 0), "more molecules than can be counted; 100 would give counts from 50 to 50"),
        ("A = 0.002; B = 7", ("item", 0), "give 1, but that rounds a species to 0; 1000 would give counts from 2 to"),
        ("A = 0.002; B = 7", ("item", 3), "its units give 1000,"),
        ("A = 3e-7; B = 5", None, r"; 1e\+07 would give counts from 3 to 5e\+07"),
        ("A = 1e-30; B = 5", None, "no size can keep every species"),
    ],
)
def test_the_system_size_that_is_offered(amounts, unit, offer):
    source = f"A => B; A; {amounts}"
    with pytest.raises(hpcdelay.InputError) as caught:
        read(in_units(source, *unit) if unit else source)
    assert re.search(offer, str(caught.value))


def test_a_size_that_loses_a_species_says_so():
    assert re.match("G: .* starts at 0", *notes(read("=> X; G; species G = 1; X = 100", system_size=0.1)))
