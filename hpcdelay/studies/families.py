"""Studies arranged for a report, in families that differ in the values of the same parameters."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from hpcdelay.common.tables import Row
from hpcdelay.model.expression import number_text
from hpcdelay.store.contents import StudyRecord

_EXAMPLES = 4


@dataclass(eq=False)
class Member:
    """A study with its row. A kind adds what its figures need."""

    study: StudyRecord
    row: Row
    has_figures: bool = True
    is_marked: bool = False
    """Whether the job kept more of it than of the others."""
    variant: str = ""
    """What tells it from another study of the same point."""

    def label(self, names: list[str]) -> str:
        return ", ".join(f"{name} = {number_text(self.study.settings[name])}" for name in names)


M = TypeVar("M", bound=Member)


@dataclass
class Family(Generic[M]):
    entries: list[M]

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

    @property
    def varies_delay(self) -> bool:
        return all(entry.study.memory == entry.study.settings[self.varied[0]] for entry in self.entries)

    @property
    def axis_label(self) -> str:
        """For the first varied parameter."""
        return f"delay, {self.varied[0]} ({self.time_unit})" if self.varies_delay else self.varied[0]

    def label(self, entry: M, without: str | None = None) -> str:
        """What tells an entry from the others."""
        parts = [entry.label([name for name in self.varied if name != without])]
        parts.append(entry.variant if len({other.variant for other in self.entries}) > 1 else "")
        return ", ".join(filter(None, parts))

    def _in_order(self, entries: Iterable[M]) -> list[M]:
        return sorted(entries, key=lambda entry: [entry.study.settings[name] for name in self.varied[::-1]])

    def series(self) -> dict[str, list[M]]:
        """Lines along the first varied parameter."""
        lines = defaultdict(list)
        for entry in self._in_order(self.entries):
            lines[self.label(entry, without=self.varied[0])].append(entry)
        return dict(lines)

    @cached_property
    def examples(self) -> list[M]:
        """A few points to show in detail: those that are marked, or else a spread."""
        marked = [entry for entry in self.entries if entry.is_marked]
        pool = self._in_order(marked or [entry for entry in self.entries if entry.has_figures])
        return pool if len(pool) <= _EXAMPLES else [pool[0], pool[len(pool) // 2], pool[-1]]


def families_of(entries: Iterable[M]) -> list[Family[M]]:
    groups = defaultdict(list)
    for entry in entries:
        groups[entry.study.model_key, entry.study.model, frozenset(entry.study.settings)].append(entry)
    families = [Family(group) for group in groups.values()]
    return sorted(families, key=lambda family: (family.model, len(family.entries[0].study.settings)))
