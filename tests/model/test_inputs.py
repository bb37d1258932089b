"""Model and job files: as people save them, and as they get them wrong."""

import codecs
import math
from pathlib import Path

import h5py
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hpcdelay
from hpcdelay.model.expression import Call, Name, Number, evaluate, text
from hpcdelay.model.parser import parse_expression
from tests.helpers import HPCDELAY, ROOT, shell, write

MODEL = """[parameters]
k = 2
tau = 1
[species]
X = 10
[[reactions]]
name = "birth"
rate = "k^2"
later = "-> X"
delay = "tau"
[[reactions]]
rate = "0.5 * X"
now = "X ->"
[regions]
H = "X >= 12"
L = "X <= 4"
"""
JOB = 'seeds = 1\ntransitions = 10\n[[sweep]]\nmodel = "model.toml"\nparameters = { tau = 1 }\n'

SAVED_AS = {
    "byte-order mark": codecs.BOM_UTF8 + MODEL.encode(),
    "UTF-16": MODEL.encode("utf-16"),
    "UTF-16 with no mark": MODEL.encode("utf-16-be"),
    "CRLF": MODEL.replace("\n", "\r\n").encode(),
    **{
        new: MODEL.replace(old, new).encode()
        for old, new in [
            ("^", "**"),
            ("->", "→"),
            ("->", "-->"),
            ("->", "—>"),
            ('"->', '"∅ ->'),
            ('->"', '-> 0"'),
            ("= 10", "= 1e1"),
            ("= 10", '= "10"'),
        ]
    },
}


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_as_people_save_it_gives_the_clean_result(form, cli):
    write("clean.toml", MODEL)
    write("my models/the model.toml", "").write_bytes(SAVED_AS[form])
    clean, saved = (
        cli("simulate", path, "--until", 5, "--runs", 9) for path in ("clean.toml", "my models/the model.toml")
    )
    assert clean[0] == 0
    assert saved == clean


def test_a_typeset_dash_is_a_minus():
    assert parse_expression("–k * (t – 1e–3)") == parse_expression("-k * (t - 1e-3)")


def test_an_ascii_locale_loses_nothing():
    write("model.toml", MODEL.replace("tau", "τ"))
    assert "τ" in shell(HPCDELAY, "convert", "model.toml", env={"PYTHONIOENCODING": "ascii"}).stdout


def test_greek_names_need_no_quotes(cli):
    write("model.toml", MODEL.replace("tau", "τ"))
    assert "-> X after 2.5" in cli("show", "model.toml", "--set", "τ=2.5")[1]


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('"model.toml"', '"fedback"', ["job.toml", "sweep[1].model", "did you mean 'feedback'"]),
        ("{ tau = 1 }", "{ tua = 1 }", ["job.toml", "parameters.tua", "did you mean 'tau'"]),
        ("{ tau = 1 }", "{ tau = [1, -2] }", ["job.toml", "tau = -2", "negative"]),
        ("{ tau = 1 }", "{ tau = [] }", ["job.toml", "at least one value"]),
        ("{ tau = 1 }", '{ tau = "5–1" }', ["job.toml", "unexpected '–'"]),
        ("{ tau = 1 }", "{ tau = nan }", ["job.toml", "finite"]),
        ("transitions", "transitons", ["job.toml", "did you mean 'transitions'"]),
        ("seeds = 1", "seeds = 1.5", ["job.toml", "seeds = 1.5", "whole"]),
        ("seeds = 1", "seeds = [3, 3]", ["seeds = [3, 3]", "twice"]),
        ("seeds = 1", "seeds = 1e7", ["limit"]),
        ("seeds = 1", "precision = 2", ["precision = 2", "0.02 for 2%"]),
        ("seeds = 1", 'method = "spliting"', ["did you mean 'splitting'"]),
        ("seeds = 1", "seeds = ", ["job.toml", "not valid TOML", "line 1"]),
        ("X = 10", "X = -1", ["model.toml", "species.X = -1", "negative"]),
        ("X = 10", "X = 2.5", ["model.toml", "species.X = 2.5", "whole"]),
        ('"X ->"', '"x ->"', ["model.toml", "reactions[2].now", "did you mean 'X'"]),
        ('"X ->"', '"X <-> "', ["reversible"]),
        (
            '"k^2"',
            "\"__import__('os').system('touch owned')\"",
            ["model.toml", "reactions[1].rate", "unknown function"],
        ),
        ('"k^2"', '"k.real"', ["unexpected '.'"]),
        ('"k^2"', '"-k"', ["'birth'", "0 or more"]),
        ('"k^2"', f'"{"(" * 500}k{")" * 500}"', ["limit of 100 levels"]),
        ("k = 2", 'k = "k + 1"', ["depends on itself"]),
        ('delay = "tau"', 'delay = { distribution = "gama", mean = 1, sd = 1 }', ["did you mean 'gamma'"]),
        ('"X <= 4"', '"X"', ["regions.L", "comparison"]),
        ('H = "X >= 12"\nL = "X <= 4"', 'H = "X >= 1"\nL = "X <= 40"', ["X = 10", "both"]),
        ('[regions]\nH = "X >= 12"\nL = "X <= 4"', "", ["no regions"]),
    ],
    ids=lambda value: str(value)[:24],
)
def test_bad_input_gets_one_message_and_touches_nothing(old, new, words, cli):
    write("model.toml", MODEL.replace(old, new))
    write("job.toml", JOB.replace(old, new))
    status, output, errors = cli("run", "job.toml", "-o", "out/results.h5", "-n", 2)
    assert (status, output, errors.count("\n")) == (2, "", 1)
    assert [word for word in words if word not in errors] == []
    assert sorted(path.name for path in Path().iterdir()) == ["job.toml", "model.toml"]


@pytest.mark.parametrize("kind", ["text", "hdf5", "empty", "too new"])
@pytest.mark.parametrize(
    "command", [["run", "job.toml"], ["merge", ROOT / "tests/data/format-1.h5"]], ids=["run", "merge"]
)
def test_a_file_that_is_not_ours_is_never_overwritten(kind, command, cli):
    write("model.toml", MODEL)
    write("job.toml", JOB)
    write("out.h5", "" if kind == "empty" else "a thesis")
    if kind in ("hdf5", "too new"):
        with h5py.File("out.h5", "w") as file:
            file.attrs.update({"format": "hpcdelay results", "format_version": 99} if kind == "too new" else {})
    before = Path("out.h5").read_bytes()
    status, _, errors = cli(*command, "-o", "out.h5")
    assert (status, Path("out.h5").read_bytes(), len(list(Path().iterdir()))) == (2, before, 3)
    assert ("too new" if kind == "too new" else "not an hpcdelay results file") in errors


def test_a_reaction_name_stays_text_in_the_kernel():
    name = '"""\nopen("owned", "w")  # $rates'
    model = hpcdelay.Model("m", species={"X": 0}, reactions=[{"name": name, "rate": 9, "later": "-> X", "delay": 1}])
    assert hpcdelay.simulate(model, until=9).mean[-1, 0] > 0
    assert not Path("owned").exists()


@pytest.mark.parametrize(
    ("written", "value"),
    [
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2^-1", 0.5),
        ("8 / 2 / 2", 2),
        ("1 - 2 - 3", -4),
        ("1 < 2 and 2 < 1 or 1", 1),
        ("log(exp(2))", 2),
    ],
)
def test_precedence(written, value):
    assert evaluate(parse_expression(written), {}) == pytest.approx(value)


FORMULAS = st.recursive(
    st.sampled_from([Name("a"), Name("and"), Number(2.0), Number(-0.5), Number(1e-7)]),
    lambda parts: st.one_of(
        st.builds(Call, st.sampled_from([*"+-*/^<", "==", "and", "or", "min"]), st.tuples(parts, parts)),
        st.builds(Call, st.sampled_from(["negate", "exp", "not"]), st.tuples(parts)),
    ),
)


@given(FORMULAS)
def test_a_written_formula_reads_back_with_the_same_value(formula):
    before, after = (float(evaluate(tree, {"a": 1.5, "and": 3})) for tree in (formula, parse_expression(text(formula))))
    assert before == pytest.approx(after) or (math.isnan(before) and math.isnan(after))


@given(st.text(alphabet="aX19.e+-*/^(),<>=! '\\λ", max_size=20))
def test_any_text_is_a_formula_or_a_clear_refusal(written):
    try:
        formula = parse_expression(written)
    except hpcdelay.InputError as error:
        assert str(error)
    else:
        assert text(parse_expression(text(formula))) == text(formula)
