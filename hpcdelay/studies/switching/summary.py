"""The figures of one switching study, and how they follow from its totals."""

from dataclasses import dataclass, field

from hpcdelay.common.jackknife import UNKNOWN, Estimate, Sums
from hpcdelay.model.regions import REGION_NAMES
from hpcdelay.theory.columns import FIGURES


@dataclass
class Summary:
    transitions: int = 0
    time: float = 0.0
    figures: dict[str, Estimate] = field(default_factory=lambda: dict.fromkeys(FIGURES, UNKNOWN))
    doubts: list[str] = field(default_factory=list)
    """Why the figures may be wrong."""
    remarks: list[str] = field(default_factory=list)
    """What explains a figure, and casts no doubt on it."""

    @property
    def warnings(self) -> list[str]:
        return self.doubts + self.remarks

    @property
    def is_doubtful(self) -> bool:
        return bool(self.doubts)


def figures_from(sums: Sums) -> Sums:
    """Ratios of totals. Unlike a mean of finished residences, they do not favour the short ones."""
    residence = sums["time_home"] / sums["transitions_from"]
    fail = sums["failures_from"] / (sums["failures_from"] + sums["transitions_from"])
    occupancy = sums["time_in"] / sums["time_in"].sum(axis=1, keepdims=True)
    figures = {"residence": residence.mean(axis=1)}
    for name, values in {"residence": residence, "fail": fail, "occupancy": occupancy}.items():
        figures |= {f"{name}_{region}": column for region, column in zip(REGION_NAMES, values.T, strict=False)}
    return {name: figures[name] for name in FIGURES}
