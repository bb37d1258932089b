"""Each of the paper's numbers and claims beside ours, as far as the file has the points for it."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.phrases import estimate_text
from hpcdelay.model.loading import load
from hpcdelay.model.point import make_point
from hpcdelay.report.paper.survey import REVERSED_BIAS, Survey, exact_figures, exact_solution
from hpcdelay.report.paper.verdicts import (
    Direction,
    Value,
    Verdict,
    judge_change,
    judge_constancy,
    judge_number,
)
from hpcdelay.studies.switching import distributions, paths
from hpcdelay.studies.switching.comparing import difference
from hpcdelay.studies.switching.entries import Entry
from hpcdelay.theory.reduced import ReducedModel
from hpcdelay.theory.stability import stability

PUBLISHED_R = {"feedback": 227, "phage": 4829, "toggle": 489}

_PUBLISHED_STABLE_POINTS = (7.21, 36.01)
_PUBLISHED_IN_I = {0.0: 2.019e-5, 0.04: 1.977e-5, 0.08: 2.045e-5}
_PUBLISHED_IN_H = {0.0: 0.502, 0.04: 0.498, 0.08: 0.500}
_SIGMAS = (1.0, 2.0, 10.0)


@dataclass(frozen=True, kw_only=True)
class Claim:
    subject: str
    published: str
    ours: str
    verdict: Verdict
    simulated: Sequence[Entry] = ()
    """The points whose simulation the verdict rests on."""

    @property
    def doubtful(self) -> list[Entry]:
        return [entry for entry in self.simulated if entry.summary.is_doubtful]


def claims_by_network(survey: Survey) -> dict[str, list[Claim]]:
    claims = {model: list(_network(survey, model)) for model in PUBLISHED_R}
    claims["feedback"] += _eigenvalues()
    claims["toggle"] += _widths(survey)
    claims["reduced"] = list(_reduced(survey))
    claims["feedback with gamma delays"] = list(_gamma(survey))
    claims["feedback with delayed deaths"] = list(_delayed_deaths(survey))
    return {network: found for network, found in claims.items() if found}


def value_of(entry: Entry, quantity: str) -> Value:
    return Value(entry.estimate(quantity), exact_figures(entry).get(quantity))


def _inexact(*entries: Entry) -> list[Entry]:
    return [entry for entry in entries if not exact_figures(entry)]


def _number(subject: str, published: float, ours: Value, entry: Entry) -> Claim:
    beside = "" if ours.exact is None else f"; simulated {estimate_text(*ours.simulated)}"
    return Claim(
        subject=subject,
        published=f"{published:g}",
        ours=f"{ours}{beside}",
        verdict=judge_number(ours.best, published),
        simulated=_inexact(entry),
    )


def _change(subject: str, direction: Direction, first: Value, last: Value, simulated: Sequence[Entry]) -> Claim:
    return Claim(
        subject=subject,
        published=direction,
        ours=f"{first} to {last}",
        verdict=judge_change(first.best, last.best, direction),
        simulated=simulated,
    )


def _between(subject: str, direction: Direction, quantity: str, first: Entry, last: Entry) -> Claim:
    return _change(subject, direction, value_of(first, quantity), value_of(last, quantity), _inexact(first, last))


def _trend(subject: str, direction: Direction, quantity: str, line: list[Entry]) -> Iterator[Claim]:
    if len(line) > 1:
        span = f"tau {line[0].study.memory:g} to {line[-1].study.memory:g}"
        yield _between(f"{subject}, {span}", direction, quantity, line[0], line[-1])


def _network(survey: Survey, model: str) -> Iterator[Claim]:
    line = survey.network(model)
    if line and not line[0].study.memory:
        yield _number(f"{model}: R at tau 0", PUBLISHED_R[model], value_of(line[0], "residence"), line[0])
    yield from _trend(f"{model}: R", Direction.RISES, "residence", line)
    yield from _trend(f"{model}: chance of success from H", Direction.FALLS, "success_H", line)
    for outcome in ("failed", "successful"):
        lengths = sorted(length for entry in line if (length := entry.estimate(outcome)).is_known and length.value)
        if len(lengths) > 1:
            least, most = lengths[0], lengths[-1]
            yield Claim(
                subject=f"{model}: mean length of {outcome} attempts, over these delays",
                published="hardly changes",
                ours=f"{Value(least)} to {Value(most)}, or {most.value / least.value:.1f} times",
                verdict=judge_constancy(lengths),
                simulated=line,
            )


def _eigenvalues() -> Iterator[Claim]:
    undelayed, delayed = (stability(make_point(load("feedback"), {"tau": tau})) for tau in (0, 10))
    for published, first, last in zip(_PUBLISHED_STABLE_POINTS, undelayed[::2], delayed[::2], strict=True):
        count = first.counts["X"]
        yield Claim(
            subject="feedback: stable point",
            published=f"{published}",
            ours=f"{count:.4f}",
            verdict=Verdict.TRUNCATED if 0 < count - published < 0.01 else Verdict.DIFFERS,
        )
        yield Claim(
            subject="feedback: its leading root, tau 0 to 10",
            published="nears 0",
            ours=f"{first.growth_rate:.4f} to {last.growth_rate:.4f}",
            verdict=Verdict.HOLDS if first.growth_rate < last.growth_rate < 0 else Verdict.FAILS,
        )


def _reduced(survey: Survey) -> Iterator[Claim]:
    line = survey.line("reduced")
    for entry in (entry for entry in line if entry.study.memory in _PUBLISHED_IN_I):
        tau, between = entry.study.memory, value_of(entry, "occupancy_I")
        shares = {"H": _PUBLISHED_IN_H[tau], "I": _PUBLISHED_IN_I[tau], "L": 1 - _PUBLISHED_IN_H[tau]}
        for region, published in shares.items():
            # The model is symmetric, so at any delay H and L have half each, but for the millionths spent in I.
            ours = between if region == "I" else Value(entry.estimate(f"occupancy_{region}"), exact=0.5)
            yield _number(f"reduced: share of time in {region}, tau {tau:g}", published, ours, entry)
    for entry in line[-1:]:
        formula, ours = ReducedModel(entry.study.memory).residence, value_of(entry, "residence")
        yield Claim(
            subject=f"reduced: R at tau {entry.study.memory:g}, against the formula",
            published=f"{formula:.0f}",
            ours=str(ours),
            verdict=judge_number(ours.best, formula),
            simulated=_inexact(entry),
        )
    yield from _trend(
        "reduced, bias reversed: R", Direction.FALLS, "residence", survey.line("reduced", **REVERSED_BIAS)
    )


def _gamma(survey: Survey) -> Iterator[Claim]:
    points = {(entry.study.memory, sigma): entry for sigma in _SIGMAS for entry in survey.line("feedback", sigma=sigma)}
    for sigma in _SIGMAS:
        ends = [points[tau, sigma] for tau in (0, 2, 8, 10) if (tau, sigma) in points]
        if len(ends) == 4:
            at_0, at_2, at_8, at_10 = (value_of(entry, "residence").best for entry in ends)
            early, late = difference(at_0, at_2), difference(at_8, at_10)
            yield Claim(
                subject=f"gamma, sigma {sigma:g}: the gain in R over tau 0 to 2, then 8 to 10",
                published="saturates",
                ours=f"{Value(early, exact=None if early.error else early.value)} to {Value(late)}",
                verdict=judge_change(early, late, Direction.FALLS),
                simulated=_inexact(*ends),
            )
    for narrow, wide in itertools.pairwise(_SIGMAS):
        for tau, direction in ((2, Direction.FALLS), (10, Direction.RISES)):
            if (tau, narrow) in points and (tau, wide) in points:
                subject = f"gamma: R at tau {tau}, sigma {narrow:g} to {wide:g}"
                yield _between(subject, direction, "residence", points[tau, narrow], points[tau, wide])


def _delayed_deaths(survey: Survey) -> Iterator[Claim]:
    line = survey.line("feedback-delayed-death")
    yield from _trend("delayed deaths: R", Direction.FALLS, "residence", line)
    yield from _trend("delayed deaths: chance of success from H", Direction.RISES, "success_H", line)
    sampled = [entry for entry in line if entry.method == "direct" and entry.study.observables == ["X"]]
    if len(sampled) > 1:
        first, last = sampled[0], sampled[-1]
        subject = "delayed deaths: share of time at X = 0"
        yield _change(subject, Direction.RISES, _share_empty(first), _share_empty(last), _inexact(first, last))


def _share_empty(entry: Entry) -> Value:
    table, solution = distributions.stationary(entry.observations), exact_solution(entry)
    is_empty = table["X"] == 0
    simulated = Estimate(table["probability"][is_empty].sum(), table["probability_se"][is_empty].sum())
    exact = float(solution.distribution[solution.distribution[:, 0] == 0, -1].sum()) if solution else None
    return Value(simulated if is_empty.any() else UNKNOWN, exact)


def _widths(survey: Survey) -> Iterator[Claim]:
    line = [entry for entry in survey.line("toggle") if entry.kept.paths]
    if len(line) < 2:
        return
    ends, gains = (line[0], line[-1]), []
    span = f"tau {line[0].study.memory:g} to {line[-1].study.memory:g}"
    for outcome in ("successful", "failed"):
        first, last = (_width(entry, successful=outcome == "successful") for entry in ends)
        gains.append(Value(difference(first, last)))
        subject = f"toggle: width of {outcome} paths out of L, {span}"
        yield _change(subject, Direction.RISES, Value(first), Value(last), ends)
    subject = "toggle: that gain in width, of successful and then of failed paths"
    yield _change(subject, Direction.RISES, gains[0], gains[1], ends)


def _width(entry: Entry, successful: bool) -> Estimate:
    return paths.width(entry.observations, paths.paths_of(entry.observations, successful, "L"), "X + Y", "X - Y")
