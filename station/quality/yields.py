"""Yield, counted in boards."""

from collections.abc import Collection, Iterable
from dataclasses import dataclass

from station.runs import Run, Verdict


@dataclass(frozen=True)
class Yield:
    passed: int
    boards: int

    @classmethod
    def of(cls, runs: Collection[Run]) -> "Yield":
        return cls(sum(run.verdict == Verdict.PASS for run in runs), len(runs))

    @property
    def failed(self) -> int:
        return self.boards - self.passed

    @property
    def pct(self) -> float | None:
        return 100 * self.passed / self.boards if self.boards else None

    def as_json(self) -> dict[str, float | None]:
        return {"passed": self.passed, "boards": self.boards, "yield_pct": self.pct}


def why_left_out(run: Run) -> str | None:
    """Return why a run stays out of yield, or None if it counts."""
    if run.purpose != "production":
        return run.purpose
    return None if run.verdict in (Verdict.PASS, Verdict.FAIL) else str(run.verdict).lower()


def first_of_each_board(runs: Iterable[Run]) -> list[Run]:
    found: dict[str, Run] = {}
    for run in runs:
        found.setdefault(run.serial, run)
    return list(found.values())
