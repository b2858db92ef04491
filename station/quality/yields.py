"""Yield, counted in boards."""

from collections.abc import Collection
from dataclasses import dataclass

from station.runs import Outcome, Run, Verdict


@dataclass(frozen=True)
class Yield:
    passed: int
    boards: int

    @classmethod
    def of(cls, runs: Collection[Run | Outcome]) -> "Yield":
        return cls(sum(run.verdict == Verdict.PASS for run in runs), len(runs))

    @property
    def failed(self) -> int:
        return self.boards - self.passed

    @property
    def pct(self) -> float | None:
        return 100 * self.passed / self.boards if self.boards else None

    def as_json(self) -> dict[str, float | None]:
        return {"passed": self.passed, "boards": self.boards, "yield_pct": self.pct}
