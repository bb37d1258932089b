"""Switching studies as the report sees them."""

import math
from collections.abc import Sequence
from functools import cached_property

from hpcdelay.common.jackknife import UNKNOWN, Estimate
from hpcdelay.common.tables import Row
from hpcdelay.model.point import Point
from hpcdelay.store.archive import Archive
from hpcdelay.studies import families
from hpcdelay.studies.switching.direct.mixing import DELAYS_IN_A_LASTING_STAY
from hpcdelay.studies.switching.distributions import mean_attempts
from hpcdelay.studies.switching.estimates import summarise
from hpcdelay.studies.switching.observations import Observations
from hpcdelay.studies.switching.rows import rows_of, summaries_of
from hpcdelay.studies.switching.summary import Summary


class Entry(families.Member):
    """One study, with its figures by both definitions of a switch."""

    def __init__(self, archive: Archive, key: str, summary: Summary, row: Row, min_stay: float | None) -> None:
        observations = Observations(archive, key)  # not kept: a file's logs may not fit in memory together
        self._archive, self.summary, self.method, self.kept = archive, summary, observations.method, observations.kept
        super().__init__(
            observations.study,
            row,
            has_figures=summary.figures["residence"].is_known,
            is_marked=bool(self.kept.paths or self.kept.trace_points),
            variant=observations.study.details["method"],  # as asked for, so that "auto" is one line
        )
        self.attempts = mean_attempts(observations)
        """Mean lengths, "failed" and "successful"."""
        crossing = self.attempts["successful"].value
        longest = max(self.study.memory, crossing if math.isfinite(crossing) else 0.0)
        self.min_stay = float(f"{DELAYS_IN_A_LASTING_STAY * longest:.2g}") if min_stay is None else min_stay
        self.lasting = summarise(observations, self.min_stay)

    @cached_property
    def observations(self) -> Observations:
        return Observations(self._archive, self.study.key)

    @property
    def point(self) -> Point:
        return self.observations.point

    def estimate(self, name: str) -> Estimate:
        """One of analyze's figures, or "lasting", "success_H", "success_L", "failed" or "successful"."""
        if name.startswith("success_"):
            failure = self.summary.figures[name.replace("success", "fail")]
            return Estimate(1 - failure.value, failure.error)
        known = {"lasting": self.lasting.figures["residence"], **self.attempts, **self.summary.figures}
        return known.get(name, UNKNOWN)


Family = families.Family[Entry]


def entries_of(archive: Archive, keys: Sequence[str], min_stay: float | None) -> list[Entry]:
    summaries = summaries_of(archive, keys)
    rows = rows_of(archive, summaries)
    return [Entry(archive, key, summaries[key], row, min_stay) for key, row in zip(keys, rows, strict=True)]
