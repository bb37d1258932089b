"""What only the paper's own studies have: its main figure, and each of its numbers and claims beside ours."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from hpcdelay.common.figures import Figure, colour, legend
from hpcdelay.common.jackknife import Estimate
from hpcdelay.common.phrases import estimate_text
from hpcdelay.common.tables import Row
from hpcdelay.model.loading import load
from hpcdelay.model.point import make_point
from hpcdelay.store.archive import Archive
from hpcdelay.studies.kinds import KINDS, keys_by_kind
from hpcdelay.studies.switching import distributions, paths
from hpcdelay.studies.switching.entries import Entry, entries_of
from hpcdelay.studies.switching.figures.sweeps import draw_line
from hpcdelay.theory.reduced import ReducedModel
from hpcdelay.theory.stability import stability

_PUBLISHED_R = {"feedback": 227, "phage": 4829, "toggle": 489}
_PUBLISHED_IN_I = {0.0: 2.019e-5, 0.04: 1.977e-5, 0.08: 2.045e-5}
_PUBLISHED_IN_H = {0.0: 0.502, 0.04: 0.498, 0.08: 0.500}
_SAMPLING_ERROR = 0.01  # of the paper's figures, from 10,000 transitions
_CLEAR = 3.0  # standard errors
_HARDLY = 1.3
_REVERSED = {"back": 1.0, "onward": 99.0}

Claim = tuple[str, str, str, str]
Survey = list[Entry]


def survey_of(archive: Archive) -> Survey:
    return entries_of(archive, keys_by_kind(archive.contents).get(KINDS["switching"], []), None)


def _line(survey: Survey, model: str, **others: float) -> list[Entry]:
    """The points that set `tau`, these others and nothing else, in order of delay."""
    entries = [
        entry
        for entry in survey
        if entry.study.model == model
        and entry.study.settings == others | {"tau": entry.study.settings.get("tau")}
        and entry.estimate("residence").is_known
    ]
    return sorted(entries, key=lambda entry: entry.study.memory)


def figures(survey: Survey) -> Iterator[Figure]:
    return (make(survey) for make in (_main_figure, _reduced_figure, _lasting_figure))


def _main_figure(survey: Survey) -> Figure:
    figure = Figure(
        "main",
        "Delay lengthens the residence times of all three networks, because more attempts fail. "
        "Bars are one standard error.",
    )
    for (above, below), model in zip(figure.panels(2, 3, height=2.3, sharex="col").T, _PUBLISHED_R, strict=True):
        entries = [entry for entry in _line(survey, model) if model != "feedback" or entry.study.memory <= 2]
        draw_line(figure, above, entries, "tau", "ratio", 0, model)
        draw_line(figure, below, entries, "tau", "success_H", 1, f"{model}, from H")
        draw_line(figure, below, entries, "tau", "success_L", 2, f"{model}, from L", linestyle=":")
        above.set(title=model, ylabel="R(τ) / R(0)", ylim=(0, None))
        below.set(xlabel=f"delay τ ({load(model).time_unit})", ylabel="chance of success", ylim=(0, None))
        legend(below)
    return figure


def _reduced_figure(survey: Survey) -> Figure:
    figure = Figure("reduced", "The three-state model: simulation (points) against the formula (line).")
    sides = {"as published": {}, "bias reversed": _REVERSED}
    for (above, below), (title, others) in zip(
        figure.panels(2, 2, height=2.3, sharex="col").T, sides.items(), strict=True
    ):
        entries, delays = _line(survey, "reduced", **others), np.linspace(0, 0.08, 81)
        formulas = [ReducedModel(tau, **others) for tau in delays]
        for axes, quantity, values in [
            (above, "residence", [formula.residence for formula in formulas]),
            (below, "fail_H", [formula.failure_chance for formula in formulas]),
        ]:
            axes.plot(delays, values, color=colour(1), label="formula")
            draw_line(figure, axes, entries, "tau", quantity, 0, "simulation", linestyle="")
            figure.keep({"tau": delays, "value": np.array(values)}, figure=quantity, series=f"formula, {title}")
        above.set(title=title, ylabel="residence time (model time units)")
        below.set(xlabel="delay τ (model time units)", ylabel="chance of failure")
        legend(above)
    return figure


def _lasting_figure(survey: Survey) -> Figure:
    figure = Figure(
        "lasting",
        "Beyond the paper: the time between lasting switches of feedback, with regions at the wells that also read "
        "the pending births. The paper's R levels off because it counts dips; the switch itself goes on stiffening.",
    )
    by_delay, by_size = figure.panels(1, 2, width=4, height=3.2)[0]
    for axes, x in ((by_delay, "tau"), (by_size, "size")):
        entries = [e for e in survey if e.study.model == "lasting" and ("size" in e.study.settings) == (x == "size")]
        entries.sort(key=lambda entry: entry.study.settings[x])
        split, direct = ([e for e in entries if e.method == method] for method in ("splitting", "direct"))
        draw_line(figure, axes, direct, x, "residence", 1, "direct", linestyle="", markersize=9, alpha=0.6)
        draw_line(figure, axes, split, x, "residence", 0, "splitting")
        axes.set(yscale="log", ylabel="time between switches (protein half-lives)")
    draw_line(figure, by_delay, _line(survey, "feedback"), "tau", "residence", 2, "the paper's R", linestyle=":")
    by_delay.set(xlabel="delay τ (protein half-lives)", title="size 1")
    by_size.set(xlabel="system size", title="τ = 1")
    legend(by_delay)
    legend(by_size)
    return figure


def comparisons(survey: Survey) -> list[Row]:
    parts = (_networks, _eigenvalues, _reduced, _gamma, _delayed_deaths, _widths)
    columns = ("subject", "published", "ours", "verdict")
    return [dict(zip(columns, claim, strict=True)) for part in parts for claim in part(survey)]


def _gain(first: Estimate, last: Estimate) -> Estimate:
    return Estimate(last.value - first.value, math.hypot(first.error, last.error))


def _change(first: Estimate, last: Estimate, sign: int) -> tuple[str, str]:
    score = sign * (last.value - first.value) / (math.hypot(first.error, last.error) or math.nan)
    verdict = "holds" if score > _CLEAR else "does not hold" if score < -_CLEAR else "not resolved"
    return f"{estimate_text(*first)} to {estimate_text(*last)}", verdict


def _match(ours: Estimate, published: float) -> tuple[str, str, str]:
    is_close = abs(ours.value - published) < _CLEAR * math.hypot(ours.error, _SAMPLING_ERROR * published)
    return f"{published:g}", estimate_text(*ours), "within the errors" if is_close else "differs"


def _trend(entries: list[Entry], quantity: str, subject: str, sign: int) -> Iterator[Claim]:
    if len(entries) > 1:
        span = f"tau {entries[0].study.memory:g} to {entries[-1].study.memory:g}"
        direction = "rises" if sign > 0 else "falls"
        yield (
            f"{subject}, {span}",
            direction,
            *_change(entries[0].estimate(quantity), entries[-1].estimate(quantity), sign),
        )


def _networks(survey: Survey) -> Iterator[Claim]:
    for model, published in _PUBLISHED_R.items():
        entries = [entry for entry in _line(survey, model) if model != "feedback" or entry.study.memory <= 2]
        if entries and not entries[0].study.memory:
            yield f"{model}: R at tau 0", *_match(entries[0].estimate("residence"), published)
        yield from _trend(entries, "residence", f"{model}: R", 1)
        yield from _trend(entries, "success_H", f"{model}: chance of success from H", -1)
        for kind in ("failed", "successful") if len(entries) > 1 else ():
            lengths = sorted(entry.estimate(kind).value for entry in entries)
            factor = lengths[-1] / lengths[0]
            verdict = "holds" if factor < _HARDLY else f"changes {factor:.1f} times"
            span = f"{lengths[0]:.3g} to {lengths[-1]:.3g}"
            yield (
                f"{model}: mean length of {kind} attempts, over these delays",
                "hardly changes",
                span,
                verdict,
            )


def _eigenvalues(_: Survey) -> Iterator[Claim]:
    before, after = (stability(make_point(load("feedback"), {"tau": tau})) for tau in (0, 10))
    for published, first, last in zip((7.21, 36.01), before[::2], after[::2], strict=True):
        count = first.counts["X"]
        yield (
            "feedback: stable point",
            f"{published}",
            f"{count:.4f}",
            "truncated" if 0 < count - published < 0.01 else "differs",
        )
        verdict = "holds" if first.growth_rate < last.growth_rate < 0 else "does not hold"
        yield (
            "feedback: its leading root, tau 0 to 10",
            "nears 0",
            f"{first.growth_rate:.4f} to {last.growth_rate:.4f}",
            verdict,
        )


def _reduced(survey: Survey) -> Iterator[Claim]:
    entries = _line(survey, "reduced")
    for entry in (entry for entry in entries if entry.study.memory in _PUBLISHED_IN_I):
        tau = entry.study.memory
        for region, published in (
            ("H", _PUBLISHED_IN_H[tau]),
            ("I", _PUBLISHED_IN_I[tau]),
            ("L", 1 - _PUBLISHED_IN_H[tau]),
        ):
            yield (
                f"reduced: share of time in {region}, tau {tau:g}",
                *_match(entry.estimate(f"occupancy_{region}"), published),
            )
    for entry in entries[-1:]:
        formula = round(ReducedModel(entry.study.memory).residence)
        yield (
            f"reduced: R at tau {entry.study.memory:g}, against the formula",
            *_match(entry.estimate("residence"), formula),
        )
    yield from _trend(_line(survey, "reduced", **_REVERSED), "residence", "reduced, bias reversed: R", -1)


def _gamma(survey: Survey) -> Iterator[Claim]:
    lines = {sigma: {e.study.memory: e for e in _line(survey, "feedback", sigma=sigma)} for sigma in (1.0, 2.0, 10.0)}
    for sigma, line in lines.items():
        if {0, 2, 8, 10} <= line.keys():
            early, late = (
                _gain(line[tau].estimate("residence"), line[tau + 2].estimate("residence")) for tau in (0, 8)
            )
            ours, verdict = _change(early, late, -1)
            subject = f"gamma, sigma {sigma:g}: the gain in R over tau 0 to 2, then 8 to 10"
            yield subject, "saturates", ours, verdict + _caveat(line[8], line[10])
    for (narrow, wide), (tau, sign) in itertools.product([(1.0, 2.0), (2.0, 10.0)], [(2, -1), (10, 1)]):
        if tau in lines[narrow] and tau in lines[wide]:
            first, last = lines[narrow][tau], lines[wide][tau]
            ours, verdict = _change(first.estimate("residence"), last.estimate("residence"), sign)
            subject = f"gamma: R at tau {tau}, sigma {narrow:g} to {wide:g}"
            yield subject, "rises" if sign > 0 else "falls", ours, verdict + _caveat(first, last)


def _caveat(*entries: Entry) -> str:
    return ", in rows with warnings" * any(entry.summary.is_doubtful for entry in entries)


def _delayed_deaths(survey: Survey) -> Iterator[Claim]:
    entries = _line(survey, "feedback-delayed-death")
    yield from _trend(entries, "residence", "delayed deaths: R", -1)
    yield from _trend(entries, "success_H", "delayed deaths: chance of success from H", 1)
    if len(entries) > 1:
        tables = [distributions.stationary(entry.observations) for entry in (entries[0], entries[-1])]
        first, last = (table["probability"][table["X"] == 0].sum() for table in tables)
        yield (
            "delayed deaths: share of time at X = 0",
            "rises",
            f"{first:.2g} to {last:.2g}",
            "holds" if last > 2 * first else "does not hold",
        )


def _widths(survey: Survey) -> Iterator[Claim]:
    ends = [entry.observations for entry in _line(survey, "toggle") if entry.kept.paths]
    if len(ends) < 2:
        return
    gains = []
    for kind in ("successful", "failed"):
        first, last = (
            paths.width(end, paths.paths_of(end, kind == "successful", "L"), "X + Y", "X - Y")
            for end in (ends[0], ends[-1])
        )
        gains.append(_gain(first, last))
        yield (
            f"toggle: width of {kind} paths out of L, tau 0 to {ends[-1].study.memory:g}",
            "rises",
            *_change(first, last, 1),
        )
    yield (
        "toggle: that gain in width, of successful and then of failed paths",
        "rises",
        *_change(gains[0], gains[1], 1),
    )
