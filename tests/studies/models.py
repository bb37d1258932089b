"""Models with closed forms, which the tests of several kinds share so that they share kernels."""

import numpy as np

import hpcdelay
from tests.harness import LIMIT
from tests.helpers import run

FORTY_POINTS = {"copy": list(range(40))}
"""A parameter that nothing reads gives each point streams of its own."""


def model(reactions, start=0, events=(), **parameters):
    tables = {"events": list(events)} if events else {}
    return hpcdelay.Model(
        "gene", parameters=parameters | {"copy": 0}, species={"X": start}, reactions=reactions, **tables
    )


def gene(birth=10, delay=2, death=0.4, start=0):
    births = {"name": "birth", "rate": birth, "later": "-> X", "delay": delay}
    return model([births, *([{"mass_action": death, "now": "X ->"}] if death else [])], start)


def linear(a, b, tau):
    return gene(f"max(0, {a} + {b} * X)", tau, 1)


def bursty():
    burst = {"rate": 2, "draws": {"n": "geometric(5)"}, "later": "-> n X", "delay": 1.5}
    return model([burst, {"mass_action": 1, "now": "X ->"}])


def dividing(every=1):
    births = {"name": "birth", "rate": 20, "later": "-> X", "delay": 0.4}
    return model([births], events=[{"every": every, "divide": ["X", "birth"]}])


def driven():
    return gene("20 * (1 + 0.8 * sin(pi * t / 2))", 1.5, 1)


def ask(study, network, output="out.h5", **keys):
    return run({"model": network, "study": study, "seeds": 1, **keys}, output)


def score(figures, name, expected):
    """In standard errors, for a row or for a table."""
    return (figures[name] - expected) / figures[f"{name}_se"]


def assert_near(figures, **expected):
    scores = {name: score(figures, name, value) for name, value in expected.items()}
    assert max(np.abs(value).max() for value in scores.values()) < LIMIT, scores
