"""The keys of one sweep, as a kind of study reads them."""

from dataclasses import dataclass

from hpcdelay.model.fields import Field


@dataclass(frozen=True)
class SweepKeys:
    own: dict[str, Field]
    inherited: dict[str, Field]
    """Those of the whole job."""
    warnings: list[str]

    def __contains__(self, key: str) -> bool:
        return key in self.own or key in self.inherited

    def __getitem__(self, key: str) -> Field:
        return self.own[key] if key in self.own else self.inherited[key]

    def required(self, key: str, example: str) -> Field:
        if key not in self:
            self["model"].fail(f"this study needs the key {key!r}, as in {key} = {example}")
        return self[key]

    def count(self, key: str, default: int, least: int, most: int) -> int:
        return self[key].count(least, most) if key in self else default

    def flag(self, key: str) -> bool:
        return key in self and self[key].flag()

    def warn(self, field: Field, remark: str) -> None:
        if (warning := f"{field.origin}: {field.key} {remark}") not in self.warnings:
            self.warnings.append(warning)
