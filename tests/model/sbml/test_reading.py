"""Files as tools write them: what is forgiven, what is refused, and how a refusal reads."""

import gzip
import math
import re
from pathlib import Path

import pytest

import hpcdelay
from hpcdelay.model.point import make_point
from tests.helpers import ROOT, write
from tests.model.sbml.helpers import MATH, course, notes, rates_of_change, read, sbml

PLAIN = "birth: => X; k; death: X => ; X; k = 10; X = 3"
PACKAGE = "http://www.sbml.org/sbml/level3/version1/{}/version1"
LAW = "<ci> k </ci>"
LEVEL_2 = (ROOT / "tests" / "data" / "faults" / "l2_default_moles.xml").read_text()


def dynamics(model):
    return make_point(model).fingerprint


def declared(package, required):
    return "<sbml ", f'<sbml xmlns:p="{PACKAGE.format(package)}" p:required="{required}" '


def refusal(source, **options):
    with pytest.raises(hpcdelay.InputError) as caught:
        read(source, **options)
    return str(caught.value)


@pytest.mark.parametrize(
    ("edits", "note"),
    [
        ([(' boundaryCondition="false"', ""), (' hasOnlySubstanceUnits="false"', "")], "hasOnly.* = false, boundary"),
        ([(' stoichiometry="1"', "")], "X: no stoichiometry is given, so 1"),
        ([(' size="1"', "")], "has no size, so 1"),
        ([declared("arrays", "true"), ("</reaction>", "<p:listOfDimensions/></reaction>")], "does not use it"),
        ([declared("fbc", "false"), ("<model ", '<model p:strict="false" ')], "'fbc' .* passed over"),
        ([declared("novel", "false"), ("</model>", "<p:thing/></model>")], "'novel' .* passed over"),
        ([declared("layout", "false"), ("</model>", "<p:listOfLayouts><p:layout/></p:listOfLayouts></model>")], None),
        ([("<listOfReactions>", "<listOfConstraints><constraint/></listOfConstraints>\\g<0>")], "constraints"),
        ([("<listOfReactions>", "<listOfRules/>\\g<0>")], None),
        ([("(<listOfSpecies>.*</listOfSpecies>)(.*)</model>", r"\2\1</model>")], None),
        ([("<species ", '<species metaid="1 2" sboTerm="none" charge="2" ')], None),
        ([("<listOfCompartments>", "<notes>plain <b>text</b></notes><annotation><a/><a/></annotation>\\g<0>")], None),
        ([('<model metaid="__main" id="__main"', '<model id="my model"')], None),
        ([("<reaction ", '<reaction fast="false" ')], None),
        ([(' xmlns="http://www.w3.org/1998/Math/MathML"', "")], None),
        ([(LAW, f'<semantics>{LAW}<annotation encoding="text">k</annotation></semantics>')], None),
        ([(r"\A", "<!-- exported -->\n")], None),
    ],
)
def test_what_is_plainly_meant_is_read(edits, note):
    model = read(sbml(PLAIN, *edits))
    assert dynamics(model) == dynamics(read(PLAIN))
    assert [bool(re.search(note or "^$", found)) for found in notes(model)] == [True] * bool(note)


def test_local_parameters_under_level_2_s_names():
    local = '<listOfParameters><parameter id="k" value="4"/></listOfParameters></kineticLaw>'
    assert rates_of_change(read(sbml(PLAIN, ("</kineticLaw>", local))), X=0)[0] == {"X": 4}


def test_a_function_in_a_draft_of_distrib_is_an_obstacle_only_if_it_is_called():
    edits = declared("distrib", "true"), ("</functionDefinition>", "<p:drawFromDistribution/>\\g<0>")
    source = f"function pick(a) a end; {PLAIN}"
    assert dynamics(read(sbml(source, *edits))) == dynamics(read(PLAIN))
    assert "random draw" in refusal(sbml(f"{source}; at time > 1: X = pick(2)", *edits))


def test_any_prefixes_may_name_the_namespaces():
    written = re.sub(r"<(/?)(?!math|ci|\?|!)(\w)", r"<\1s:\2", sbml(PLAIN)).replace("sbml xmlns=", "sbml xmlns:s=")
    assert dynamics(read(written)) == dynamics(read(PLAIN))


@pytest.mark.parametrize(
    ("saved", "stated"),
    [
        ("latin-1", "ISO-8859-1"),
        ("cp1252", "UTF-8"),
        ("utf-8", "US-ASCII"),
        ("utf-8", "UTF-16"),
        ("utf-8-sig", "x-none"),
        ("utf-16", "UTF-8"),
    ],
)
def test_an_encoding_other_than_the_declared_one(saved, stated):
    Path("other.xml").write_bytes(sbml(PLAIN, ("UTF-8", stated), ("<model ", '<model name="café" ')).encode(saved))
    assert read(Path("other.xml")).description == "café"


@pytest.mark.parametrize(
    ("edits", "cause"),
    [
        ([("<species ", '<species halfLife="2" ')], "attribute 'halfLife' of <species> is unknown"),
        ([("</reaction>", "<delay/></reaction>")], "element <delay> in <reaction> is unknown"),
        ([("</reaction>", '<x:lag xmlns:x="urn:x"/></reaction>')], "lag> in <reaction> is unknown"),
        ([("(<kineticLaw>.*?</kineticLaw>)", r"\1\1")], "two <kineticLaw>"),
        ([("<reaction ", '<reaction fast="true" ')], "fast reaction"),
        (
            [declared("arrays", "false"), ("</reaction>", "<p:listOfIndices><p:index/></p:listOfIndices></reaction>")],
            "'arrays'",
        ),
        ([declared("novel", "true"), ("</model>", "<p:thing/></model>")], "package 'novel'"),
        ([declared("multi", "true"), ("<species ", '<species p:speciesType="a" ')], "package 'multi'"),
        ([declared("qual", "true"), ("</model>", "<p:qualitativeSpecies/></model>")], "logical model"),
        ([('level="3"', 'level="1"')], "Level 1"),
        ([('value="10"', 'value="1,5"')], "line 12"),
        ([(LAW, "<cn> 1,5 </cn>")], "'1,5' is not a number"),
        ([(LAW, "<cn> 1 <sep/> 2 </cn>")], "not a number of its type"),
        ([(LAW, '<cn type="integer" base="2"> 10 </cn>')], "attribute 'base'"),
        ([(LAW, f"<apply><divide/>{LAW * 3}</apply>")], "MathML"),
        ([(LAW, f"<apply><gcd/>{LAW * 2}</apply>")], "<gcd>"),
        ([(LAW, f"<apply><plus/><degree>{LAW}</degree>{LAW}</apply>")], "<degree>"),
        ([(LAW, f"<piecewise><piece>{LAW}</piece></piecewise>")], "<piece> holds 1"),
        ([(LAW, '<csymbol definitionURL="urn:other"> z </csymbol>')], "definitionURL"),
        ([(LAW, f"<apply><plus/>{LAW}<times/></apply>")], "<times> is not the first"),
        ([(LAW, f"<apply><plus>{LAW}</plus></apply>")], "<plus> holds elements"),
        ([(LAW, LAW * 2)], "<math> holds 2"),
        ([("(<parameter [^>]*>)", r"\1\1")], "one id"),
        (
            [
                (
                    "<listOfReactions>",
                    "<listOfRules>"
                    + f'<assignmentRule variable="k">{MATH.format("<pi/>")}</assignmentRule>' * 2
                    + "</listOfRules>\\g<0>",
                )
            ],
            "two rules",
        ),
        ([("<kineticLaw>.*?</kineticLaw>", "")] * 2, "no kinetic laws"),
        ([("<listOfCompartments>.*</listOfReactions>", "")], "it is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_whatever_would_be_lost_is_refused_in_the_first_line(edits, cause):
    assert cause in refusal(sbml(PLAIN, *edits)).split("\n")[0]


def test_units_that_imply_a_conversion_are_refused():
    minutes = '<listOfUnitDefinitions><unitDefinition id="minute"><listOfUnits><unit kind="second" multiplier="60"/>'
    written = LEVEL_2.replace('/version4" level="2" version="4"', '" level="2" version="1"')
    written = written.replace(
        "<listOfCompartments>", f"{minutes}</listOfUnits></unitDefinition></listOfUnitDefinitions><listOfCompartments>"
    )
    assert dynamics(read(written.replace("<kineticLaw", '<kineticLaw timeUnits="second"'))) == dynamics(read(LEVEL_2))
    assert "timeUnits" in refusal(written.replace("<kineticLaw", '<kineticLaw timeUnits="minute"'))


def test_a_refusal_lists_every_obstacle():
    source = "a: => 0.5 X; 1; b: => Y; arctan(X); X = 0; Y = 0.3; k' = k; k = 1; 0 = z - X; var z"
    first, *lines = refusal(sbml(source, ("<reaction ", '<reaction fast="true" '))).split("\n")
    for construct in ("fast reaction", "algebraic rule", "rate rule", "arctan", "stoichiometry", "system size"):
        assert (construct in first, sum(construct in line for line in lines)) == (True, 1)


@pytest.mark.parametrize(
    ("name", "content", "kind"),
    [
        ("model.ant", "x' = -x; x = 1", "differential equations"),
        ("model.xml", "", "it is empty"),
        ("model.toml", " \n# to do\n", "it is empty"),
        ("model.ant", "// to do", "it is empty"),
        ("model.ant", "=> X; 1; X = 0\0\nX => ; X", "NUL"),
        (
            "model.xml",
            '<model><reaction text="--X"><propensity type="massaction" k="k"/></reaction></model>',
            "bioscrape's own",
        ),
        ("model.xml", '<reaction text="--X"/>\n<species name="X" value="0"/>', "bioscrape's own"),
        ("model.cps", '<?xml version="1.0"?>\n<!-- a note -->\n<COPASI/>', "COPASI's own"),
        ("model.xml", "<!DOCTYPE html><html><br></html>", "web page"),
        ("model.xml", "<drawing/>", "not SBML: it begins with <drawing>"),
        ("model.mod", "@model:3.1.1=Name", "SBML-shorthand"),
        ("model.mdl", '{\n  "species": []}', "JSON"),
    ],
)
def test_another_kind_of_file_is_told_what_it_is(name, content, kind):
    assert kind in refusal(write(name, content))


def test_an_archive_is_told_what_it_is():
    Path("model.xml.gz").write_bytes(gzip.compress(sbml(PLAIN).encode()))
    assert "gzip archive" in refusal(Path("model.xml.gz"))


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        *((name, getattr(math, name)) for name in ("sinh", "cosh", "tanh", "tan")),
        *((name, lambda x, f=f: 1 / f(x)) for name, f in {"sec": math.cos, "csc": math.sin, "cot": math.tan}.items()),
        *(
            (name, lambda x, f=f: 1 / f(x))
            for name, f in {"sech": math.cosh, "csch": math.sinh, "coth": math.tanh}.items()
        ),
        ("arcsinh", math.asinh),
        ("arctanh", math.atanh),
        ("arccsch", lambda x: math.asinh(1 / x)),
    ],
)
def test_a_function_of_a_variable(function, expected):
    assert course(f"y := {function}(time - 0.6)", "y", [0, 1]) == pytest.approx([expected(-0.6), expected(0.4)])


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("arccosh(k)", math.acosh(7)),
        ("arcsech(1 / k)", math.acosh(7)),
        ("arccoth(-k)", math.atanh(-1 / 7)),
        ("10 * quotient(-k, 2) + rem(-k, 2)", -31),
        ("implies(k > 9, false) + 2 * xor(true, k > 1, k > 2) + 4 * and(k)", 7),
        ("factorial(5) + arctan(1) + arccot(-1) + arcsec(2)", 120 + math.pi / 3),
        ("min(k, inf) + 3000000000", 3000000007),
    ],
)
def test_other_mathml(formula, value):
    assert course(f"k = 7; y := {formula}", "y", [0]) == pytest.approx([value], rel=1e-12)


def test_otherwise_may_come_first():
    pieces = "<piecewise><otherwise><cn>2</cn></otherwise><piece><cn>5</cn><false/></piece></piecewise>"
    assert rates_of_change(read(sbml(PLAIN, (LAW, pieces))), X=0)[0] == {"X": 2}


def composed(definitions):
    """A model whose X is that of its submodel, which runs at a fifth of the speed."""
    link = '<c:listOfReplacedElements><c:replacedElement c:submodelRef="inner" c:idRef="X"/></c:listOfReplacedElements>'
    submodel = '<c:submodel c:id="inner" c:modelRef="part" c:timeConversionFactor="slow"/>'
    return sbml(
        "species X = 4; slow = 5",
        ("<sbml ", f'<sbml xmlns:c="{PACKAGE.format("comp")}" c:required="true" '),
        ("(<species [^>]*)/>", rf"\1>{link}</species>"),
        ("</model>", f"<c:listOfSubmodels>{submodel}</c:listOfSubmodels></model>{definitions}"),
    )


def external(source):
    definition = f'<c:externalModelDefinition c:id="part" c:source="{source}"/>'
    return composed(f"<c:listOfExternalModelDefinitions>{definition}</c:listOfExternalModelDefinitions>")


def test_a_submodel_is_flattened():
    body = re.search("<listOfCompartments>.*</listOfReactions>", sbml(PLAIN), re.DOTALL)[0]
    definition = f'<c:modelDefinition id="part">{body}</c:modelDefinition>'
    model = read(composed(f"<c:listOfModelDefinitions>{definition}</c:listOfModelDefinitions>"))
    assert rates_of_change(model) == ({"X": pytest.approx(6 / 5)}, {"X": pytest.approx(14 / 5)})


def test_a_species_that_replaces_a_reaction_is_refused_before_libsbml_joins_them():
    write("part.xml", sbml(PLAIN))
    assert "cannot be joined" in refusal(external("part.xml").replace('c:idRef="X"', 'c:idRef="birth"'))


def test_a_deletion_takes_a_reaction_out():
    write("part.xml", sbml(PLAIN))
    deletion = '><c:listOfDeletions><c:deletion c:idRef="death"/></c:listOfDeletions></c:submodel>'
    model = read(external("part.xml").replace('"slow"/>', f'"slow"{deletion}'))
    assert rates_of_change(model)[0] == {"X": pytest.approx(2)}


def test_a_rule_for_what_is_not_declared():
    assert "not declared (y)" in refusal(sbml("k = 1; y' = 1; y = 0", ('<parameter id="y"[^>]*>', "")))


@pytest.mark.parametrize("source", ["parts/a%20part.xml", "file:parts/a part.xml", "file://{}/parts/a part.xml"])
def test_an_external_model_is_read_from_beside_the_file_and_as_leniently(source):
    write("folder/parts/a part.xml", sbml(PLAIN, declared("arrays", "true"), (' boundaryCondition="false"', "")))
    model = read(write("folder/whole.xml", external(source.format(Path("folder").resolve()))))
    assert rates_of_change(model, inner__k=24)[0] == {"X": pytest.approx(4)}


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("https://example.invalid/part.xml", "never fetched"),
        ("urn:miriam:biomodels.db:BIOMD0000000001", "never fetched"),
        ("absent.xml", "is missing"),
        ("model.xml", "contains itself"),
        ("other.xml", "fast reaction"),
        ("lacking.xml", "cannot be joined"),
    ],
)
def test_an_external_model_that_cannot_be_had(source, cause):
    write("other.xml", sbml(PLAIN, ("<reaction ", '<reaction fast="true" ')))
    write("lacking.xml", sbml("=> Y; 1; Y = 0"))
    assert cause in refusal(external(source))
