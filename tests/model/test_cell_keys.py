"""The keys for bursts, time and events: what they are read as, and what is said when they are wrong."""

import pytest

from hpcdelay import InputError, Model, ModelWarning
from hpcdelay.model.clock import solved
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.expression import Name, substitute, text
from hpcdelay.model.features import AUTONOMOUS, features_of
from hpcdelay.model.loading import from_toml
from hpcdelay.model.parser import parse_expression
from hpcdelay.model.point import make_point
from tests.helpers import ROOT, write

MODEL = """[parameters]
k = 2
last = 0
[species]
X = "poisson(10)"
[[reactions]]
name = "birth"
rate = "k"
draws = { n = "geometric(5)" }
later = "-> n X"
delay = 1.5
[[events]]
every = 1
divide = ["X", "birth"]
set = { last = "t" }
"""


def point_with(old, new):
    assert old in MODEL
    return make_point(from_toml(MODEL.replace(old, new), "cell", "cell.toml"))


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ('rate = "k"', 'rate = "poisson(k)"', "rate = .*a random draw may stand only"),
        ("k = 2", 'k = "uniform(1, 2)"', "parameters.k = .*a random draw may stand only"),
        ("poisson(10)", "normal(10, 1)", r"species.X = .* a count is whole.*floor\(\)"),
        ("poisson(10)", "poisson(-k)", r"poisson\(\) needs a mean from 0"),
        ("geometric(5)", "geometric(-k)", r"geometric\(-2\) cannot be drawn"),
        ("geometric(5)", "geometric(5, 1)", "takes 1 argument"),
        ("geometric(5)", "geometric(n)", "depends on itself"),
        ("{ n =", "{ k =", "already taken"),
        ("-> n X", "-> m X", "unknown draw or parameter 'm'"),
        ("-> n X", "-> X X", "is a \\+ missing"),
        ("-> n X", "n X + X ->", "can be divided only if"),
        ('rate = "k"', 'rate = "pending(birth, Y)"', "unknown species 'Y'"),
        ('rate = "k"', 'rate = "delay(X, 1)"', "which an event sets or divides"),
        ("every = 1", "every = 0", "every is 0: .*greater than 0"),
        ("every = 1", 'every = { distribution = "gamma", mean = -1, sd = 1 }', "every: .*cannot be negative"),
        ("every = 1", 'every = 1\nwhen = "X > 1"', "either 'when' or 'every'"),
        ("every = 1", "every = 1\ndelay = -1", "delay is -1"),
        ("every = 1", "every = 1\npriority = 1", 'needs simultaneous_events = "in turn"'),
        ("every = 1", "every = 1\npersistent = false", "it needs 'when'"),
        ("every = 1", 'every = 1\nvalues_at = "triger"', "did you mean 'trigger'"),
        ("every = 1", 'when = "sin(t) == 0.5"', "cannot be hit exactly"),
        ('"X", "birth"', '"X", "brith"', "did you mean 'birth'"),
        ('"X", "birth"', '"X", "X"', "divided already"),
        ('last = "t"', "X = 1", "divides 'X' too"),
    ],
)
def test_a_wrong_key_is_named_with_its_cause(old, new, words):
    with pytest.raises(InputError, match=f"cell.toml: .*{words}"):
        point_with(old, new)


def test_a_coefficient_that_is_a_parameter_must_be_whole():
    model = from_toml(MODEL.replace("n X", "k X"), "cell", "cell.toml")
    with pytest.raises(InputError, match=r"the coefficient k is 2\.5: it must be whole"):
        make_point(model, {"k": 2.5})


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("geometric(5)", "poisson(5)"),
        ("-> n X", "-> k X"),
        ("poisson(10)", "geometric(10)"),
        ("every = 1", "every = 2"),
        ("every = 1", "every = 1\ndelay = 1"),
        ('"X", "birth"', '"X"'),
    ],
)
def test_each_key_is_part_of_what_identifies_a_point(old, new):
    changed, same = point_with(old, new), point_with("every = 1", "every = 1.0")
    assert same.fingerprint == point_with(old, old).fingerprint != changed.fingerprint
    assert same.undelayed_fingerprint != changed.undelayed_fingerprint
    assert same.undelayed_fingerprint == point_with("delay = 1.5", "delay = 0").undelayed_fingerprint


@pytest.mark.parametrize(
    ("old", "new", "is_autonomous"),
    [
        ('"k"', '"k * 2^(t - last)"', True),
        ('"k"', '"if(t / 60 > 2, 1, k)"', True),
        ("every = 1", 'when = "t >= last + 2"', True),
        ('every = 1\ndivide = ["X", "birth"]\nset = { last = "t" }', 'when = "t > last"\nset.last = "last + 1"', True),
        ('every = 1\ndivide = ["X", "birth"]\nset = { last = "t" }', 'when = "t > last"\nset.last = "2 * last"', False),
        ('"k"', '"1 + sin(t)"', False),
        ('"k"', '"t"', False),
        ('"k"', '"last"', False),
        ('"k"', '"t - 2 * last + 9"', False),
        ('"k"', '"if(t > X, 1, 2)"', False),
        ("every = 1", 'when = "t - floor(t) < 0.5"', False),
    ],
)
def test_a_model_is_driven_only_if_the_absolute_time_matters_for_ever(old, new, is_autonomous):
    assert AUTONOMOUS.issuperset(features_of(point_with(old, new))) == is_autonomous


@pytest.mark.parametrize(
    ("written", "step"),
    [("t / 60 > 2", "t > 120"), ("a - t <= 0", "t >= a"), ("3 >= 2 * t + 1", "t <= 1"), ("t - t / 2 == 4", "t == 8")],
)
def test_a_comparison_that_is_affine_in_time_is_solved(written, step):
    assert text(solved(substitute(parse_expression(written), {"t": Name(CLOCK)}))).replace(CLOCK, "t") == step


def test_a_parameter_that_cannot_follow_an_event_is_warned_of():
    tables = {"parameters": {"k": 10, "k2": "2 * k"}, "events": [{"when": "t >= 1", "set": {"k": 1}}]}
    with pytest.warns(ModelWarning, match=r"'k2' keeps its first value when an event sets 'k'.*\[definitions\]"):
        Model("m", species={"X": 0}, reactions=[{"rate": "k2", "now": "-> X"}], **tables)


def test_dividing_molecules_without_their_removals_is_warned_of():
    life = {"name": "life", "rate": 1, "now": "-> X", "later": "X ->", "delay": 1}
    with pytest.warns(ModelWarning, match="divide both"):
        Model("m", species={"X": 0}, reactions=[life], events=[{"every": 1, "divide": "X"}])


def test_show_and_convert_keep_every_key(cli):
    path = ROOT / "tests" / "data" / "living-cell.toml"
    shown = cli("show", path)[1]
    for words in (
        "poisson(10)",
        "draw n = geometric(4)",
        "-> n X after 0.6",
        "every gamma(mean 1, sd 0.3)",
        "divide X",
    ):
        assert words in shown
    assert cli("show", write("living-cell.toml", cli("convert", path)[1]))[1] == shown
