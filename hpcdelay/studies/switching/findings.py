"""What a family of switching studies shows, in a few sentences."""

from collections.abc import Iterator

from hpcdelay.common.phrases import estimate_text
from hpcdelay.studies.switching.comparing import is_clearly_above, quotient
from hpcdelay.studies.switching.entries import Entry, Family

_MAX_SERIES = 3
_ROUGH = 0.3  # the relative error of a divisor, beyond which a quotient's error means little
_MOSTLY_DIPS = 2.0  # transitions for each lasting switch


def findings_of(family: Family) -> list[str]:
    series = family.series() if family.varied else {family.label(entry): [entry] for entry in family.entries}
    lines = {label: known for label, line in series.items() if (known := [e for e in line if e.has_figures])}
    if not lines:
        return ["No point has enough transitions to give a residence time."]
    findings = []
    for label, line in list(lines.items())[:_MAX_SERIES]:
        sentences = list(_along(family, line) if len(line) > 1 else _at_one_point(family, line[0]))
        if len(series) == 1:
            findings += [f"{sentence[0].upper()}{sentence[1:]}." for sentence in sentences]
        else:
            findings.append(f"{label}: {sentences[0]}.")
    if len(lines) > _MAX_SERIES:
        findings.append(f"The tables have {len(lines) - _MAX_SERIES} more such series.")
    return findings


def _text(entry: Entry, quantity: str) -> str:
    summary = entry.lasting if quantity == "lasting" else entry.summary
    return estimate_text(*entry.estimate(quantity)) + (" (with a warning)" if summary.is_doubtful else "")


def _at(family: Family, entry: Entry) -> str:
    return f" at {entry.label(family.varied[:1])}" if family.varied else ""


def _at_one_point(family: Family, entry: Entry) -> Iterator[str]:
    high, low = (estimate_text(*entry.estimate(f"residence_{region}")) for region in "HL")
    yield (
        f"the mean residence time{_at(family, entry)}, in {family.time_unit}, is {_text(entry, 'residence')}: "
        f"{high} in H and {low} in L"
    )
    if all(entry.estimate(f"success_{region}").is_known for region in "HL"):
        high, low = (estimate_text(*entry.estimate(f"success_{region}")) for region in "HL")
        yield f"an attempt succeeds with a chance of {high} from H, and {low} from L"
    yield from _dips(family, entry)


def _along(family: Family, line: list[Entry]) -> Iterator[str]:
    yield f"the mean residence time, in {family.time_unit}, {_course(family, line, 'residence')}"
    if len(known := [entry for entry in line if entry.estimate("success_H").is_known]) > 1:
        yield f"the chance that an attempt out of H succeeds {_course(family, known, 'success_H')}"
    yield from _dips(family, line[-1])


def _course(family: Family, line: list[Entry], quantity: str) -> str:
    """Of its two ends; and of a peak or a trough between them, which they would hide."""

    def told(entry: Entry) -> str:
        return _text(entry, quantity) + _at(family, entry)

    first, last = line[0], line[-1]
    low, high = sorted(entry.estimate(quantity) for entry in (first, last))
    if is_clearly_above(high, low):
        verb = "rises" if high == last.estimate(quantity) else "falls"
        phrase = f"{verb} from {told(first)} to {told(last)}"
        phrase += f", a factor of {estimate_text(*quotient(high, low))}" if low.relative_error < _ROUGH else ""
    else:
        phrase = f"is {told(first)} and {told(last)}, with no clear difference"
    trough, *_, peak = sorted(line, key=lambda entry: entry.estimate(quantity))
    if is_clearly_above(peak.estimate(quantity), high):
        phrase += f"; between them it rises to {told(peak)}"
    if is_clearly_above(low, trough.estimate(quantity)):
        phrase += f"; between them it falls to {told(trough)}"
    return phrase


def _dips(family: Family, entry: Entry) -> Iterator[str]:
    if entry.method != "direct" or entry.summary.transitions <= _MOSTLY_DIPS * entry.lasting.transitions:
        return
    sentence = f"most transitions{_at(family, entry)} are not lasting switches (min_stay = {entry.min_stay:g})"
    if entry.estimate("lasting").is_known:
        yield f"{sentence}; the time between lasting ones is {_text(entry, 'lasting')}"
    else:
        yield f"{sentence}; too few lasting ones were seen to time them"
