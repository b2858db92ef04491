"""A board's standing, by product and stage, and the yields that follow from it.

Statistics, reports, the operator's page and the rules of a stage all ask here.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from station.errors import InputError
from station.history.yields import Yield
from station.runs import Outcome, Run, Verdict
from station.store import Selection, Store
from station.store.counts import count_runs, has_runs


class BoardId(NamedTuple):
    """Two products may use one serial number, and a virtual board is never a real one."""

    serial: str
    product: str | None
    virtual: bool


class StageId(NamedTuple):
    """A product and a stage. Each pair has its own limits, and so its own statistics."""

    product: str | None
    stage: str

    def __str__(self) -> str:
        stage = self.stage or "unnamed"
        return f"{self.product}, stage {stage}" if self.product else f"Stage {stage}"


@dataclass(frozen=True)
class Standing:
    """One board's production runs, by stage, each list in the order of testing."""

    board: BoardId
    stages: dict[str, list[Outcome]]

    def counted(self, stage: str) -> list[Outcome]:
        """Return the runs of a stage that say whether the board is good."""
        return [run for run in self.stages.get(stage, ()) if counts_as(run)]

    @property
    def latest(self) -> dict[str, Outcome | None]:
        """By stage, the latest run that gave a verdict, or None if the stage gave only errors.

        A stage is absent if its runs were all stopped before anything failed.
        """
        found: dict[str, Outcome | None] = {}
        for stage, runs in self.stages.items():
            for run in runs:
                if counts_as(run):
                    found[stage] = run
                elif run.verdict == Verdict.ERROR:
                    found.setdefault(stage, None)
        return found

    @property
    def failed_runs(self) -> list[Outcome]:
        """The latest run of each stage in which the board still fails."""
        return [run for run in self.latest.values() if run and run.has_failures]

    @property
    def verdict(self) -> Verdict | None:
        """PASS only if the latest verdict of every stage is PASS. None if one has no verdict."""
        return joint_verdict({run and counts_as(run) for run in self.latest.values()})

    @property
    def firsts(self) -> list[Outcome]:
        """The run that gave the first verdict in each stage."""
        return [
            run for runs in self.stages.values() if (run := next(filter(counts_as, runs), None))
        ]


@dataclass(frozen=True)
class Tally:
    """The boards of some chosen runs. Each list is in the order of testing."""

    first_pass: Yield
    final: Yield
    no_verdict: list[BoardId]
    """Boards that are in neither yield, since a stage never gave them a verdict."""
    still_failing: list[Outcome]
    """For each board that is not good, the runs that say so."""
    counted: list[Outcome]
    firsts: list[Outcome]
    """The counted runs that were their board's first in their stage."""


def counts_as(run: Outcome) -> Verdict | None:
    """Return what a run says of its board. One that ended early can only say FAIL."""
    if run.purpose != "production":
        return None
    if run.has_failures:
        return Verdict.FAIL
    return Verdict.PASS if run.verdict == Verdict.PASS else None


def joint_verdict(verdicts: set[Verdict | None]) -> Verdict | None:
    """Return FAIL if any is FAIL, PASS if there are some and all are PASS, and otherwise None."""
    if Verdict.FAIL in verdicts:
        return Verdict.FAIL
    return Verdict.PASS if verdicts == {Verdict.PASS} else None


def why_left_out(run: Outcome) -> str | None:
    """Return why a run stays out of yield, or None if it counts."""
    if run.purpose != "production":
        return run.purpose
    return None if counts_as(run) else str(run.verdict).lower()


def has_verdict(run: Run | Outcome) -> bool:
    """Return whether a run came to its end with a PASS or a FAIL."""
    return run.verdict in (Verdict.PASS, Verdict.FAIL)


def standings(history: Iterable[Outcome]) -> list[Standing]:
    """Return the standing of each board in `history`, which is in the order of testing.

    Runs that name no product go with the board's product, if its other runs name just one. So a
    failure is not forgotten when a sequence is first given a product.
    """
    runs = [run for run in history if run.purpose == "production"]
    named: defaultdict[tuple[str, bool], set[str]] = defaultdict(set)
    for run in runs:
        if run.product:
            named[run.serial, run.virtual].add(run.product)
    found: dict[BoardId, Standing] = {}
    for run in runs:
        products = named.get((run.serial, run.virtual), ())
        product = next(iter(products)) if len(products) == 1 else run.product
        board = BoardId(run.serial, product, run.virtual)
        if board not in found:
            found[board] = Standing(board, {})
        found[board].stages.setdefault(run.stage, []).append(run)
    return list(found.values())


def by_stage(history: Sequence[Outcome]) -> dict[StageId, list[Outcome]]:
    """Divide the production runs by their board's product and their stage, in the same order."""
    stage_of = {
        run.run_id: StageId(standing.board.product, stage)
        for standing in standings(history)
        for stage, runs in standing.stages.items()
        for run in runs
    }
    found = defaultdict(list)
    for run in history:
        if stage := stage_of.get(run.run_id):
            found[stage].append(run)
    return found


def only_stage(runs: Iterable[Run], reason: str) -> StageId:
    """Return the product and stage that all of `runs` share, or raise `InputError`."""
    first, *others = dict.fromkeys(StageId(run.product, run.stage) for run in runs)
    if others:
        raise InputError(
            f"These runs are of several products or stages, and {reason}: "
            f"{'; '.join(map(str, [first, *others]))}. Choose with --product, --stage or --lot."
        )
    return first


def tally(chosen: Sequence[Outcome], history: Iterable[Outcome]) -> Tally:
    """Count the boards of the `chosen` runs, given every run of those boards.

    A board that still fails counts as failed, even if the failing run is not chosen. A later pass
    cancels a chosen failure only if it is chosen too, so one lot's yield does not rise with
    another lot's rework.
    """
    chosen_ids = {run.run_id for run in chosen}
    first_ids: set[str] = set()
    first_passes, finals, no_verdict, failing = [], [], [], []
    for standing in standings(history):
        own = [run for runs in standing.stages.values() for run in runs if run.run_id in chosen_ids]
        if not own:
            continue
        verdict, firsts = standing.verdict, standing.firsts
        failed_runs = standing.failed_runs if verdict == Verdict.FAIL else []
        if not failed_runs and any(run.has_failures for run in own):
            failed_runs = [run for seen in standings(own) for run in seen.failed_runs]
        has_no_verdict = verdict is None and not failed_runs
        if has_no_verdict:
            no_verdict.append(standing.board)
        elif any(map(counts_as, own)):
            finals.append(not failed_runs)
            failing += failed_runs
        if own_firsts := [run.run_id for run in firsts if run.run_id in chosen_ids]:
            first_ids.update(own_firsts)
            passed_first = not any(run.has_failures for run in firsts)
            if not (has_no_verdict and passed_first):
                first_passes.append(passed_first)
    counted = [run for run in chosen if counts_as(run)]
    return Tally(
        Yield.of(first_passes),
        Yield.of(finals),
        no_verdict,
        failing,
        counted,
        [run for run in counted if run.run_id in first_ids],
    )


def unmixed(store: Store, selection: Selection) -> Selection:
    """Return the selection with only its real runs, or with its virtual ones if it has no other."""
    if selection.virtual is not None:
        return selection
    real = replace(selection, virtual=False)
    return real if has_runs(store, real) else replace(selection, virtual=True)


def virtual_left_out(store: Store, selection: Selection) -> int:
    """Return how many virtual runs `unmixed` takes out of a selection."""
    if unmixed(store, selection).virtual or selection.virtual is not None:
        return 0
    return count_runs(store, replace(selection, virtual=True))


def tests_still_failed(store: Store, run: Run) -> list[str]:
    """Return the stages that hold back a run's board, as "'ict'" or "'final' as DAQ16".

    Another product's failure counts here, since the operator may have chosen the wrong one.
    """
    history = store.outcomes(Selection(serials=[run.serial], virtual=run.virtual))
    return [
        f"'{each.stage}'"
        + (f" as {each.product}" if each.product not in (None, run.product) else "")
        for standing in standings(history)
        for each in standing.failed_runs
    ]


def hold_notice(store: Store, run: Run) -> str:
    """Return what to say of a pass whose board is still bad, or nothing."""
    if counts_as(Outcome.of(run)) != Verdict.PASS or not (tests := tests_still_failed(store, run)):
        return ""
    return f"It passed this test, but still fails {' and '.join(tests)}. Do not ship it."
