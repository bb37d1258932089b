"""Models written in Antimony for short, and run by the plain simulator, which needs no compile."""

import re
from pathlib import Path

import numpy as np

from hpcdelay.engine.reference import PlainSimulator
from hpcdelay.model import loading
from hpcdelay.model.definition import CLOCK
from hpcdelay.model.document import scope_of
from hpcdelay.model.expression import evaluate
from hpcdelay.model.fields import Field
from hpcdelay.model.point import make_point
from hpcdelay.model.sbml.reading import sbml_from_antimony
from tests.helpers import write

MATH = '<math xmlns="http://www.w3.org/1998/Math/MathML">{}</math>'


def read(source, system_size=None):
    """A definition from a path, or from SBML or Antimony as text."""
    if not isinstance(source, Path):
        source = write("model.xml" if source.startswith("<") else "model.ant", source)
    return loading.load(source, system_size=system_size)


def sbml(source, *edits):
    """Antimony as SBML. Each edit is a pattern, which must be found, and what replaces its first match."""
    written = sbml_from_antimony(source, Path())
    for pattern, replacement in edits:
        written, count = re.subn(pattern, replacement, written, count=1, flags=re.DOTALL)
        assert count, pattern
    return written


def notes(model):
    return [warning.removeprefix(f"{model.origin}: ") for warning in model.warnings]


def sample(model, formulas, times, runs=1, **settings):
    """[run, time, formula]"""
    point, generator, rows = make_point(model, settings), np.random.default_rng(0), []
    wanted = [scope_of(model).expand(Field(formula, "test")) for formula in formulas]
    for _ in range(runs):
        simulator, left = PlainSimulator(point, generator), list(times)
        for next_time in simulator.steps():
            while left and left[0] < next_time:
                state = point.values | simulator.state | {CLOCK: left.pop(0)}
                rows.append([float(evaluate(formula, state)) for formula in wanted])
            if not left:
                break
    return np.reshape(rows, (runs, len(times), len(formulas)))


def course(source, formula, times, **settings):
    """One run of one formula."""
    return sample(read(source), [formula], times, **settings)[0, :, 0].tolist()


def rates_of_change(model, **state):
    """The mean and the variance that each species gains in a unit of time, from its initial count or a given one."""
    values = make_point(model, {name: value for name, value in state.items() if name in model.parameters})
    known = {**values.values, **values.counts, CLOCK: 0.0, **state}
    drift, noise = dict.fromkeys(model.species, 0.0), dict.fromkeys(model.species, 0.0)
    for reaction in model.reactions:
        rate = float(evaluate(reaction.rate, known))
        for name, count in [*reaction.now, *((name, sign * known[size]) for name, sign, size in reaction.now_sized)]:
            drift[name] += count * rate
            noise[name] += count**2 * rate
    return drift, noise
