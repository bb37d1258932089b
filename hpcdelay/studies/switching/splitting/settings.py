"""What a job may choose about splitting."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SplittingSettings:
    trials: int
    """The particles that reach each level in a pass."""
    coordinate: str
    """Empty for the automatic one."""
    interfaces: tuple[float, ...]
