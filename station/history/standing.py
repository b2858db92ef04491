"""A board's standing, by product and stage, and the yields that follow from it.

Statistics, reports, the operator's page and the rules of a stage all ask here.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import permutations
from typing import NamedTuple

from station.errors import InputError
from station.history.yields import Yield
from station.runs import Measurement, Outcome, Run, Verdict
from station.store import Selection, Store
from station.store.lookup import count_runs, has_runs

HOLD, NO_VERDICT = "HOLD", "NO VERDICT"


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


@dataclass
class StageState:
    """What a board's runs of one stage come to."""

    failures: list[Outcome] = field(default_factory=list)
    """The failed runs that no PASS has cleared."""
    passed: Outcome | None = None
    doubt: Outcome | None = None
    """The run that has put an earlier PASS, or its own, in doubt."""
    unjudged: list[Measurement] = field(default_factory=list)
    """The failures that the latest PASS did not judge, and so did not clear."""
    loosened: list[Measurement] = field(default_factory=list)
    """The failures that it cleared only under looser limits."""
    _unproven: set[str] = field(default_factory=set)
    """The failed runs whose own limits the board has not passed since."""

    @property
    def latest(self) -> Outcome | None:
        """The run that has the last word, if any has."""
        return self.failures[-1] if self.failures else self.passed

    def add(self, run: Outcome) -> None:
        if counts_as(run) == Verdict.FAIL:
            self.failures.append(run)
            self._unproven.add(run.run_id)
            self.passed, self.doubt, self.unjudged = None, None, []
        elif counts_as(run):
            retests = [each for each in run.retests if each.failed_run_id in self._unproven]
            missed = {each.failed_run_id: each.unjudged for each in retests if each.unjudged}
            self.failures = [each for each in self.failures if each.run_id in missed]
            self.passed, self.doubt = None if self.failures else run, None
            self.unjudged = [each for failed in self.failures for each in missed[failed.run_id]]
            self.loosened = [each for retest in retests for each in retest.loosened]
            self._unproven = {each.failed_run_id for each in retests if any(each[1:])}
        elif casts_doubt(run):
            self.passed, self.doubt = None, run


@dataclass(frozen=True)
class Standing:
    """One board's runs that bear on its standing, by stage, each list in the order of testing."""

    board: BoardId
    stages: dict[str, list[Outcome]]
    rivals: list["Standing"] = field(default_factory=list, compare=False)
    """The same board as other products that it does not pass as. Any may be the right one."""

    @classmethod
    def untested(cls, run: Outcome) -> "Standing":
        return cls(BoardId(run.serial, run.product, run.virtual), {})

    def counted(self, stage: str) -> list[Outcome]:
        """Return the runs of a stage that say whether the board is good."""
        return [run for run in self.stages.get(stage, ()) if counts_as(run)]

    @cached_property
    def states(self) -> dict[str, StageState]:
        found = {stage: StageState() for stage in self.stages}
        for stage, runs in self.stages.items():
            for run in runs:
                found[stage].add(run)
        return found

    @property
    def latest(self) -> dict[str, Outcome | None]:
        """By each stage that the board was started on, the run that has the last word, or None."""
        return {stage: state.latest for stage, state in self.states.items()}

    @property
    def failed_runs(self) -> list[Outcome]:
        """The latest run of each stage in which the board still fails, as any product."""
        states = (state for each in (self, *self.rivals) for state in each.states.values())
        return [state.failures[-1] for state in states if state.failures]

    @property
    def own_verdict(self) -> Verdict | None:
        """The verdict of this product's stages alone."""
        return joint_verdict({run and counts_as(run) for run in self.latest.values()})

    @property
    def verdict(self) -> Verdict | None:
        """PASS only if the board may ship, and FAIL if it fails as this product."""
        verdict = self.own_verdict
        return None if verdict == Verdict.PASS and self.rivals else verdict

    @property
    def word(self) -> str:
        """The verdict, or HOLD if each stage's last run passed and that is not enough."""
        last_words = [state.doubt or state.latest for state in self.states.values()]
        has_passed = {run and run.verdict for run in last_words} == {Verdict.PASS}
        return self.verdict or (HOLD if has_passed else NO_VERDICT)

    @property
    def uids(self) -> set[str]:
        return {run.uid for runs in self.stages.values() for run in runs if run.uid}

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
    if run.purpose != "production" or run.caveat == "wrong-board":
        return None
    if run.has_failures:
        return Verdict.FAIL
    return Verdict.PASS if run.verdict == Verdict.PASS and not run.caveat else None


def casts_doubt(run: Outcome) -> bool:
    """Return whether an earlier PASS no longer holds after a run that does not count."""
    # A run that was cut short may have changed the board, or have held a failure in its samples.
    if run.caveat in ("cut-short", "changed-board"):
        return run.purpose != "void"
    return run.caveat == "same-board" and run.purpose == "production"


def joint_verdict(verdicts: set[Verdict | None]) -> Verdict | None:
    """Return FAIL if any is FAIL, PASS if there are some and all are PASS, and otherwise None."""
    if Verdict.FAIL in verdicts:
        return Verdict.FAIL
    return Verdict.PASS if verdicts == {Verdict.PASS} else None


def why_left_out(run: Outcome) -> str | None:
    """Return why a run stays out of yield, or None if it counts."""
    if run.purpose != "production":
        return run.purpose
    if counts_as(run):
        return None
    return "unconfirmed" if run.verdict == Verdict.PASS else str(run.verdict).lower()


def has_verdict(run: Run | Outcome) -> bool:
    """Return whether a run came to its end with a PASS or a FAIL."""
    return run.verdict in (Verdict.PASS, Verdict.FAIL)


def standings(history: Iterable[Outcome]) -> list[Standing]:
    """Return the standing of each board in `history`, which is in the order of testing.

    Runs that name no product go with the board's product, if its other runs name just one. So a
    failure is not forgotten when a sequence is first given a product.
    """
    by_serial: defaultdict[tuple[str, bool], list[Outcome]] = defaultdict(list)
    for run in history:
        by_serial[run.serial, run.virtual].append(run)
    return [standing for runs in by_serial.values() for standing in _standings_of_serial(runs)]


def _standings_of_serial(runs: Sequence[Outcome]) -> list[Standing]:
    named = {run.product for run in runs if run.product and run.purpose == "production"}
    found: dict[str | None, Standing] = {}
    for run in runs:
        if run.purpose == "production":
            product = next(iter(named)) if len(named) == 1 else run.product
            if product not in found:
                found[product] = Standing(BoardId(run.serial, product, run.virtual), {})
            found[product].stages.setdefault(run.stage, []).append(run)
        elif casts_doubt(run):
            # A golden run is in no stage's history, but may have spoilt the board all the same.
            for stages in (each.stages for each in found.values()):
                for stage in [run.stage] if run.stage in stages else stages:
                    stages[stage].append(run)
    for one, other in permutations(found.values(), 2):
        are_two_boards = one.uids and other.uids and one.uids.isdisjoint(other.uids)
        if other.own_verdict != Verdict.PASS and not are_two_boards:
            one.rivals.append(other)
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
    chosen_ids = {run.run_id for run in chosen if run.verdict}
    first_ids: set[str] = set()
    failing: dict[str, Outcome] = {}
    first_passes, finals, no_verdict = [], [], []
    for standing in standings(history):
        own = [run for runs in standing.stages.values() for run in runs if run.run_id in chosen_ids]
        if not own:
            continue
        verdict, firsts, failed_runs = standing.verdict, standing.firsts, standing.failed_runs
        if not failed_runs and any(run.has_failures for run in own):
            failed_runs = [run for seen in standings(own) for run in seen.failed_runs]
        has_no_verdict = verdict is None and not failed_runs
        if has_no_verdict:
            no_verdict.append(standing.board)
        elif any(map(counts_as, own)):
            finals.append(not failed_runs)
            failing |= {run.run_id: run for run in failed_runs}
        if own_firsts := [run.run_id for run in firsts if run.run_id in chosen_ids]:
            first_ids.update(own_firsts)
            passed_first = not any(run.has_failures for run in firsts)
            if not (has_no_verdict and passed_first):
                first_passes.append(passed_first)
    counted = [run for run in chosen if run.verdict and counts_as(run)]
    return Tally(
        Yield.of(first_passes),
        Yield.of(finals),
        no_verdict,
        list(failing.values()),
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
