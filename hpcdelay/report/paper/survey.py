"""The paper's points among those of a file, and their exact figures where the master equation has them."""

from collections.abc import Iterable, Mapping
from functools import cache

from hpcdelay.common.errors import InputError
from hpcdelay.model.expression import text
from hpcdelay.model.loading import load
from hpcdelay.model.point import Point, make_point
from hpcdelay.studies.switching.entries import Entry
from hpcdelay.theory.master import Solution, solve_master_equation

NETWORK_DELAYS = {"feedback": (0, 1, 2), "phage": (0, 5, 10), "toggle": (0, 0.45, 0.9)}
"""The networks of the main figure, with the delays of its distributions. Its curves end at the last."""
REVERSED_BIAS = {"back": 1.0, "onward": 99.0}

# Solving for these takes longer than the rest of a report. A verification test does so.
PHAGE_WITHOUT_DELAY = {"residence": 3569.4, "fail_H": 0.988458}


class Survey:
    def __init__(self, entries: Iterable[Entry]) -> None:
        self.entries = [entry for entry in entries if entry.has_figures]

    def line(self, model: str, **others: float) -> list[Entry]:
        """The points of a built-in that set `tau`, these others and nothing else: one for each delay, in order."""
        by_delay: dict[float, Entry] = {}
        for entry in sorted(self.entries, key=lambda entry: entry.method != "direct"):  # the paper's method first
            study = entry.study
            if study.model == model and study.settings == others | {"tau": study.memory} and _is_built_in(entry):
                by_delay.setdefault(study.memory, entry)
        return [by_delay[delay] for delay in sorted(by_delay)]

    def network(self, model: str) -> list[Entry]:
        """A line of the main figure."""
        return [entry for entry in self.line(model) if entry.study.memory <= NETWORK_DELAYS[model][-1]]


def _is_built_in(entry: Entry) -> bool:
    """A job may give a built-in other regions, or give its name to another model."""
    built_in = _built_in(entry.study.model, tuple(entry.study.settings.items()))
    return (entry.point.fingerprint, _regions(entry.point)) == (built_in.fingerprint, _regions(built_in))


def _regions(point: Point) -> dict[str, str]:
    return {name: text(point.resolve(region)) for name, region in point.model.regions.items()}


@cache
def _built_in(model: str, settings: tuple[tuple[str, float], ...]) -> Point:
    return make_point(load(model), dict(settings))


@cache
def _solve(point: Point) -> Solution | None:
    try:
        return solve_master_equation(point)
    except InputError:
        return None


def exact_solution(entry: Entry) -> Solution | None:
    """There is one with no delay, or with an exponential one."""
    return _solve(_built_in(entry.study.model, tuple(entry.study.settings.items())))


def exact_figures(entry: Entry) -> Mapping[str, float]:
    """By the names that `Entry.estimate` takes. Empty where there is no exact solution."""
    if entry.study.model == "phage" and not entry.study.memory:
        figures = PHAGE_WITHOUT_DELAY
    elif solution := exact_solution(entry):
        figures = solution.figures
    else:
        return {}
    return figures | {"success_H": 1 - figures["fail_H"]}
