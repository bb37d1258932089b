"""What a switching task keeps besides its transitions."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kept:
    """The fields of a switching study's `recording`."""

    failures: bool = False
    paths: int = 0
    lead_in: float = 0.0
    trace_until: float = 0.0
    trace_points: int = 0

    def with_all_of(self, newer: "Kept") -> "Kept":
        """Keeps whatever either asks for."""
        trace = newer if newer.trace_points else self
        return Kept(
            failures=self.failures or newer.failures,
            paths=max(self.paths, newer.paths),
            lead_in=newer.lead_in if newer.paths else self.lead_in,
            trace_until=trace.trace_until,
            trace_points=trace.trace_points,
        )
