"""Yield, counted in boards."""

from collections.abc import Collection
from dataclasses import dataclass


@dataclass(frozen=True)
class Yield:
    passed: int
    boards: int

    @classmethod
    def of(cls, is_good: Collection[bool]) -> "Yield":
        return cls(int(sum(is_good)), len(is_good))

    @property
    def failed(self) -> int:
        return self.boards - self.passed

    @property
    def pct(self) -> float | None:
        return 100 * self.passed / self.boards if self.boards else None

    def as_json(self) -> dict[str, float | None]:
        return {"passed": self.passed, "boards": self.boards, "yield_pct": self.pct}
