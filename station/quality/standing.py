"""A board's standing: which runs count, which is its first, and which decides.

Yield, reports and the operator's page all ask here.
"""

from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from station.quality.yields import Yield
from station.runs import Outcome, Run, Verdict
from station.store import Selection, Store

R = TypeVar("R", Run, Outcome)


@dataclass(frozen=True)
class Standings(Generic[R]):
    """The runs that count in yield, each list in the order of testing."""

    counted: list[R]
    firsts: list[R]
    """Those that gave a board its first production verdict ever."""
    lasts: list[R]
    """Each board's latest, which decides whether it is good."""

    @property
    def first_pass(self) -> Yield:
        return Yield.of(self.firsts)

    @property
    def final(self) -> Yield:
        return Yield.of(self.lasts)


def standings(runs: Iterable[R], retests: Collection[str] = ()) -> Standings[R]:
    """Sort out `runs`, which are oldest first. `retests` are as `retest_ids` gives them."""
    counted = [run for run in runs if not why_left_out(run)]
    firsts = [run for run in counted if run.run_id not in retests]
    return Standings(counted, firsts, first_of_each_board(counted[::-1])[::-1])


def why_left_out(run: Run | Outcome) -> str | None:
    """Return why a run stays out of yield, or None if it counts."""
    if run.purpose != "production":
        return run.purpose
    return None if has_verdict(run) else str(run.verdict).lower()


def has_verdict(run: Run | Outcome) -> bool:
    """Return whether a run says anything about its board, which ERROR and ABORTED do not."""
    return run.verdict in (Verdict.PASS, Verdict.FAIL)


def retest_ids(store: Store, selection: Selection) -> set[str]:
    """Return the runs of the selected boards that follow a production verdict, selected or not."""
    counted = standings(store.outcomes(selection, whole_history=True)).counted
    firsts = first_of_each_board(counted)
    return {run.run_id for run in counted} - {run.run_id for run in firsts}


def deciding_run(history: Sequence[Run]) -> Run:
    """Return a board's last production verdict, or else its last verdict, or else its last run."""
    return (standings(history).lasts or list(filter(has_verdict, history)) or history)[-1]


def first_of_each_board(runs: Iterable[R]) -> list[R]:
    found: dict[str, R] = {}
    for run in runs:
        found.setdefault(run.serial, run)
    return list(found.values())
