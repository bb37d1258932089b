"""SBML's constructs, written in Antimony for short."""

import math
import re
import warnings
from pathlib import Path

import pytest

import hpcdelay
from hpcdelay.model.expression import text
from hpcdelay.model.parser import parse_expression
from hpcdelay.model.sbml.reading import sbml_from_antimony
from hpcdelay.model.sbml.reversible import split_net_rate
from tests.harness import REFERENCE, assert_agrees, assert_mean, assert_poisson
from tests.helpers import row_of, write

FEEDBACK = "birth: => X; 5 + 20 * X^10 / (19^10 + X^10)\ndeath: X => ; ln(2) * X\nX = 25"


def load(source, **options):
    with warnings.catch_warnings(action="ignore", category=hpcdelay.ModelWarning):
        return hpcdelay.load_model(write("model.ant", source), **options)


def final(model, until, **parameters):
    ensemble = hpcdelay.simulate(model, parameters, until=until, points=2, runs=4000)
    return dict(zip(ensemble.species, ensemble.counts[:, -1].T, strict=True))


@pytest.mark.parametrize("size", [None, 5])
def test_a_concentration_is_a_count_over_the_volume(size):
    model = load(
        "compartment cell = 2; species X in cell = 1.5; => X; cell * 3; X => ; cell * 0.5 * X", system_size=size
    )
    assert hpcdelay.simulate(model, until=1).counts[0, 0, 0] == 3 * (size or 1)
    assert_poisson(final(model, 40)["X"], 12 * (size or 1))


@pytest.mark.parametrize("rest", ["B = 0", "species $B := 40 - A"])
def test_a_net_reversible_law_is_split(rest):
    counts = final(load(f"A -> B; 2 * (f * A - r * B); A = 40; f = 1; r = 3; {rest}"), 5)["B"]
    assert_mean(counts, 10)
    assert_mean((counts - 10) ** 2, 7.5)


@pytest.mark.parametrize(
    ("law", "reactants", "products", "halves"),
    [
        ("k * A * (A - 1) / 2", "A", "B", None),
        ("k * A * (A - 1)", "A", "", None),
        ("V * (k * A * (A - 1) - r * B)", "A", "B", ("V * (k * A * (A - 1))", "V * (r * B)")),
        ("(f * A - r * B) / (1 + A + B)", "A", "B", ("f * A / (1 + A + B)", "r * B / (1 + A + B)")),
        ("-r * B + f * A", "A", "B", ("f * A", "r * B")),
        ("-1 * (r * B - f * A)", "A", "B", ("f * A", "r * B")),
        ("(f * A - r * B) * (1 - B / K)", "A", "B", ("f * A * (1 - B / K)", "r * B * (1 - B / K)")),
        ("2 * A - 0.1 * A * (A - 1)", "A", "A", ("2 * A", "0.1 * A * (A - 1)")),
        ("k - g * B", "", "B", ("k", "g * B")),
        ("g * A - k", "A", "", ("g * A", "k")),
        ("V * (A - B) / (1 + A + B)", "A", "B", ("V * A / (1 + A + B)", "V * B / (1 + A + B)")),
        ("(A - B) * (V / (1 + A + B))", "A", "B", ("A * (V / (1 + A + B))", "B * (V / (1 + A + B))")),
        ("(A - B) * exp(A + B)", "A", "B", ("A * exp(A + B)", "B * exp(A + B)")),
        ("(A - c) / (1 + A + c)", "A", "", ("A / (1 + A + c)", "c / (1 + A + c)")),
        ("V * (f * (A - B) + g * (A - B))", "A", "B", ("V * (f * A + g * A)", "V * (f * B + g * B)")),
        ("if(t > 1, A - B, 0)", "A", "B", ("if(t > 1, A, 0)", "if(t > 1, B, 0)")),
        ("V * (T - B) / (K + T - B)", "", "B", None),
        ("V * A * (1 - p) / (K + B)", "A", "B", None),
        ("A * (k + g * (1 - C))", "A", "", None),
        ("A * (k + g * (A - 1))", "A", "", None),
    ],
)
def test_only_a_true_backward_part_is_split_off(law, reactants, products, halves):
    found = split_net_rate(parse_expression(law), reactants, products)
    assert (found and tuple(map(text, found))) == halves


def test_a_reversible_law_that_cannot_be_split_is_pointed_out():
    with pytest.warns(hpcdelay.ModelWarning, match="runs forward only"):
        hpcdelay.load_model(write("model.ant", "A -> B; abs(A - B); A = 4; B = 0"))


def annotated(source, element, tag, content):
    note = f"<annotation><BioscrapeAnnotation><{tag}>{content}</{tag}></BioscrapeAnnotation></annotation>"
    return write("model.xml", re.sub(f"(<{element} [^>]*>)", rf"\1{note}", sbml_from_antimony(source, Path()), count=1))


def test_bioscrape_s_other_annotations_are_not_passed_over():
    with pytest.warns(hpcdelay.ModelWarning, match="differs from the propensity"):
        hpcdelay.load_model(
            annotated("2 A => ; k * A^2; A = 2; k = 1", "reaction", "PropensityType", "type=massaction k=k")
        )
    source = "A => ; A; A = 20; species B := A"
    model = hpcdelay.load_model(annotated(source, "assignmentRule", "BioscrapeRule", "rule_frequency=start"))
    assert set(final(model, 5)["B"]) == {20}
    with pytest.raises(hpcdelay.InputError, match="frequency 'dt'"):
        hpcdelay.load_model(annotated(source, "assignmentRule", "BioscrapeRule", "rule_frequency=dt"))


def test_functions_rules_and_initial_assignments_follow_a_set_parameter():
    source = "function twice(x) 2 * x end\n$S => X; rate * S; rate := twice(k); k = 1; S = 3 * k; X = 0"
    source += "; species T; T := X + S"
    counts = final(load(source), 1, k=2)
    assert (set(counts["S"]), set(counts["T"] - counts["X"])) == ({6}, {6})
    assert_poisson(counts["X"], 24)


def test_timed_and_triggered_events():
    source = "=> X; k; k = 0; X = 0; n = 0; => N; 0; N = 0\nat time >= 0.25: k = 4\nat X >= 1: X = 0, N = N + 1"
    counts = final(load(source), 1.5)
    assert set(counts["X"]) == {0}
    assert_poisson(counts["N"], 5)


def test_the_delay_symbol_looks_back_through_a_formula():
    counts = final(load("A => ; A; A = 1; => B; delay(3 * A, 2); B = 0"), 3)
    assert_mean(counts["B"], 3 * (2 + 1 - math.exp(-1)))


def test_a_job_attaches_delays_and_regions_to_the_suggested_ones(cli):
    write("model.ant", FEEDBACK)
    assert 'regions = { H = "X >= 27", L = "X <= 13" }' in cli("show", "model.ant")[1]
    keys = {"delays": {"birth": "tau"}, "regions": {"H": "X >= 23", "L": "X <= 13"}, "seeds": 1, "transitions": 3000}
    assert_agrees(row_of("model.ant", {"tau": 0.5}, **keys), REFERENCE["feedback tau=0.5"])


@pytest.mark.parametrize(
    ("source", "construct"),
    [
        ("=> X; 1; X = 0; k' = X; k = 0", "rate rule"),
        ("=> X; 1; X = 0; 0 = k - X; var k", "algebraic rule"),
        ("=> X; 1; X = 0; at X > 3: X = poisson(3, 1, 9)", "truncated"),
        ("function f(x) x * x end; => X; 1; X = 0; at X > 3: X = f(poisson(3))", "uses twice"),
        ("compartment c = 1; species S in c = 1; S' = 1; at time > 1: c = 2", "whose compartment an event sets"),
        ("=> X; 1; X = 0; at sin(time) == 0.5: X = 0", "curve in time"),
        ("=> X; rateOf(X); X = 0", "rateOf"),
        ("=> X; delay(k, 1); X = 0; k = 1; at X > 3: k = 2", "delay symbol of what an event sets"),
        ("=> X; delay(X, X); X = 0", "lag that changes"),
        ("compartment c = 1; c' = 1; species S in c = 1; at 1 after time > 1: S = S + 1", "changing compartment"),
        ("=> 0.5 X; 1; X = 0", "stoichiometry"),
        ("=> X; normal(1, 2); X = 0", "random draw"),
        ("=> X; arcsin(X); X = 0", "arcsin"),
        ("=> X; 1; X = 0.5", "--system-size"),
        ("compartment c; c := 1 + X; species X in c = 0; => X; 1", "itself"),
        ("=> X; ; X = 0", "no kinetic law"),
        ("=> X; 1 +* 2", "not valid Antimony"),
        ("=> X; " + "(" * 999 + "1" + ")" * 999, "limit"),
    ],
    ids=lambda value: value[:30],
)
def test_what_cannot_be_simulated_is_refused_by_name(source, construct):
    with pytest.raises(hpcdelay.InputError, match=construct):
        load(source)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("</sbml>", "", "not valid XML"),
        ("<sbml", '<!DOCTYPE x [<!ENTITY a "b">]><sbml', "entity"),
        ("initialConcentration", "initalConcentration", "not valid SBML"),
        ("<ci> X </ci>", "<apply><abs/>" * 5000 + "<ci> X </ci>" + "</apply>" * 5000, "limit"),
        ("<ci> X </ci>", "<ci> Z </ci>", "'Z' is not a species"),
    ],
    ids=lambda value: value[:20],
)
def test_a_damaged_file_is_refused(old, new, cause):
    with pytest.raises(hpcdelay.InputError, match=cause):
        hpcdelay.load_model(write("model.xml", sbml_from_antimony(FEEDBACK, Path()).replace(old, new)))


def test_sbml_in_utf_16():
    written = sbml_from_antimony(FEEDBACK, Path())
    write("a/model.xml", "").write_bytes(written.replace("UTF-8", "UTF-16").replace("\n", "\r\n").encode("utf-16"))
    assert str(hpcdelay.load_model("a/model.xml")) == str(hpcdelay.load_model(write("model.xml", written)))
