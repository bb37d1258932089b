"""A whole file arranged for a report: its points in families that differ in the values of the same parameters."""

import math
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property

from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.tables import Row
from hpcdelay.model.expression import number_text
from hpcdelay.store.archive import Archive
from hpcdelay.studies.switching.direct.mixing import DELAYS_IN_A_LASTING_STAY
from hpcdelay.studies.switching.distributions import mean_attempts
from hpcdelay.studies.switching.estimates import Summary, summarise
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.rows import rows_of, summaries_of

_EXAMPLES = 4


class Entry:
    """One study, with its figures by both definitions of a switch."""

    def __init__(self, archive: Archive, key: str, summary: Summary, row: Row, min_stay: float | None) -> None:
        self._archive, self.study = archive, archive.contents.studies[key]
        self.summary, self.row = summary, row
        observations = Observations(archive, key)  # not kept: a file's logs may not fit in memory together
        self.attempts = mean_attempts(observations)
        """Mean lengths, "failed" and "successful"."""
        crossing = self.attempts["successful"].value
        longest = max(self.study.memory, crossing if math.isfinite(crossing) else 0.0)
        self.min_stay = float(f"{DELAYS_IN_A_LASTING_STAY * longest:.2g}") if min_stay is None else min_stay
        self.lasting = summarise(observations, self.min_stay or (1e-300 if self.study.splitting else 0.0))

    @cached_property
    def observations(self) -> Observations:
        return Observations(self._archive, self.study.key)

    def figure(self, name: str) -> Estimate:
        """One of analyze's, or "lasting", "success_H", "success_L", "failed" or "successful"."""
        if name.startswith("success_"):
            failure = self.summary.figures[name.replace("success", "fail")]
            return Estimate(1 - failure.value, failure.error)
        return {"lasting": self.lasting.figures["residence"], **self.attempts, **self.summary.figures}.get(
            name, UNKNOWN
        )

    def label(self, names: list[str]) -> str:
        return ", ".join(f"{name} = {number_text(self.study.settings[name])}" for name in names)


@dataclass
class Family:
    entries: list[Entry]

    @cached_property
    def varied(self) -> list[str]:
        """The parameters that differ, the one with the most values first."""
        counts = {name: len({e.study.settings[name] for e in self.entries}) for name in self.entries[0].study.settings}
        return sorted((name for name, count in counts.items() if count > 1), key=lambda name: -counts[name])

    @property
    def model(self) -> str:
        return self.entries[0].study.model

    @property
    def time_unit(self) -> str:
        return self.entries[0].study.time_unit

    @property
    def title(self) -> str:
        first = self.entries[0]
        fixed = first.label([name for name in first.study.settings if name not in self.varied])
        against = f" against {' and '.join(self.varied)}" if self.varied else ""
        return self.model + (f" ({fixed})" if fixed else "") + against

    def label(self, entry: Entry, without: str | None = None) -> str:
        """What tells an entry from the others."""
        parts = [entry.label([name for name in self.varied if name != without])]
        parts.append(entry.study.method if len({other.study.method for other in self.entries}) > 1 else "")
        return ", ".join(filter(None, parts))

    def series(self) -> dict[str, list[Entry]]:
        """Lines along the first varied parameter."""
        lines = defaultdict(list)
        for entry in sorted(self.entries, key=lambda entry: [entry.study.settings[n] for n in self.varied[::-1]]):
            lines[self.label(entry, without=self.varied[0])].append(entry)
        return dict(lines)

    @cached_property
    def examples(self) -> list[Entry]:
        """A few points to show in detail: those for which the job kept paths or a trace, or else a spread."""
        known = [entry for entry in self.entries if entry.figure("residence").is_known]
        marked = [e for e in self.entries if e.study.recording.paths or e.study.recording.trace_points]
        pool = sorted(marked or known, key=lambda entry: [entry.study.settings[name] for name in self.varied[::-1]])
        return pool if len(pool) <= _EXAMPLES else [pool[0], pool[len(pool) // 2], pool[-1]]


class Survey:
    def __init__(self, archive: Archive, min_stay: float | None = None) -> None:
        self.name, self.contents = archive.path.name if archive.path else "", archive.contents
        summaries = summaries_of(archive)
        rows = rows_of(archive, summaries)
        self.entries = [Entry(archive, *item, row, min_stay) for item, row in zip(summaries.items(), rows, strict=True)]
        groups = defaultdict(list)
        for entry in self.entries:
            groups[entry.study.model_key, entry.study.model, frozenset(entry.study.settings)].append(entry)
        self.families = sorted(
            map(Family, groups.values()),
            key=lambda family: (family.model, len(family.entries[0].study.settings)),
        )
