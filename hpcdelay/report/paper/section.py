"""The report's section on the paper: its findings, and its claims in a table for each network."""

from collections import Counter
from collections.abc import Iterator, Sequence

from hpcdelay.common.phrases import estimate_text
from hpcdelay.common.tables import Row
from hpcdelay.report.paper.claims import PUBLISHED_R, Claim, claims_by_network, value_of
from hpcdelay.report.paper.figures import figures_of
from hpcdelay.report.paper.survey import NETWORK_DELAYS, Survey
from hpcdelay.report.paper.verdicts import Direction, Verdict, judge_change, judge_number
from hpcdelay.studies.protocol import Section, Table
from hpcdelay.studies.switching.comparing import quotient
from hpcdelay.studies.switching.entries import Entry
from hpcdelay.studies.switching.sections import SwitchingSection

_OUTCOMES = {
    **dict.fromkeys((Verdict.HOLDS, Verdict.AGREES, Verdict.TRUNCATED), "confirmed"),
    **dict.fromkeys((Verdict.FAILS, Verdict.DIFFERS), "contradicted"),
    Verdict.UNRESOLVED: "not resolved",
}
_IN_DOUBT = "in doubt because of warnings"


def paper_section(sections: Sequence[Section]) -> Section:
    survey = Survey(entry for one in sections if isinstance(one, SwitchingSection) for entry in one.entries)
    by_network = claims_by_network(survey)
    claims = [claim for own in by_network.values() for claim in own]
    lines = {model: line for model in NETWORK_DELAYS if (line := survey.network(model))}
    return Section(
        title="Beside Gupta et al. (2013)",
        model="paper",
        rows=[entry.row for line in lines.values() for entry in line],
        findings=[
            *_findings(lines),
            f"Of the paper's numbers and claims, {len(claims)} were checked: {_tally(claims)}.",
        ],
        tables=[
            Table(f"{network}: {_tally(own)}", [_row(claim) | {"warnings": _doubts(claim)} for claim in own])
            for network, own in by_network.items()
        ],
        figures=figures_of(survey),
        files={"paper": [_row(claim) for claim in claims]},
    )


def _row(claim: Claim) -> Row:
    verdict = f"{claim.verdict}, in rows with warnings" if claim.doubtful else str(claim.verdict)
    return {"subject": claim.subject, "published": str(claim.published), "ours": claim.ours, "verdict": verdict}


def _doubts(claim: Claim) -> list[str]:
    return [f"{entry.point.settings_text}: {doubt}" for entry in claim.doubtful for doubt in entry.summary.doubts]


def _tally(claims: Sequence[Claim]) -> str:
    """A row with a warning may be wrong by many of its errors, so it confirms and contradicts nothing."""
    counts = Counter(_IN_DOUBT if claim.doubtful else _OUTCOMES[claim.verdict] for claim in claims)
    outcomes = dict.fromkeys([*_OUTCOMES.values(), _IN_DOUBT])
    return ", ".join(f"{counts[outcome]} {outcome}" for outcome in outcomes if counts[outcome])


def _findings(lines: dict[str, list[Entry]]) -> Iterator[str]:
    if not lines:
        yield "This file has none of the points of the paper's main figure. 'make paper' runs them."
    if swept := {model: line for model, line in lines.items() if len(line) > 1}:
        yield _trend(swept, "residence", Direction.RISES, "The mean residence time R")
        yield _trend(swept, "success_H", Direction.FALLS, "The chance that an attempt out of H succeeds")
    undelayed = []
    for model, (first, *_) in lines.items():
        if not first.study.memory:
            exact, published = value_of(first, "residence").best, PUBLISHED_R[model]
            verdict = judge_number(exact, published)
            undelayed.append(f"{exact.value:.4g} for {model} (published {published}: {verdict})")
    if undelayed:
        yield f"With no delay, the master equation gives an R of {', '.join(undelayed)}."


def _trend(lines: dict[str, list[Entry]], quantity: str, direction: Direction, subject: str) -> str:
    """Its factors are all simulated, like the figure beside it."""
    factors, verdicts = [], set()
    for model, (first, *_, last) in lines.items():
        verdicts.add(judge_change(value_of(first, quantity).best, value_of(last, quantity).best, direction))
        smaller, larger = (first, last) if direction is Direction.RISES else (last, first)
        factor = estimate_text(*quotient(larger.estimate(quantity), smaller.estimate(quantity)))
        factors.append(f"{factor} in {model} (τ {first.study.memory:g} to {last.study.memory:g})")
    if verdicts == {Verdict.HOLDS}:
        return f"{subject} {direction} with the delay, by a factor of {', '.join(factors)}."
    return f"{subject} {direction} with the delay, says the paper. Not all our factors show it: {', '.join(factors)}."
