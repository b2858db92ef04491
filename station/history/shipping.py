"""Whether a run's board may ship, and if not why, in words for the operator."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

from station.history.standing import HOLD, NO_VERDICT, Standing, counts_as, joint_verdict, standings
from station.runs import Measurement, Note, Outcome, Run, Verdict
from station.store import Selection, Store
from station.store.engines import DamageError
from station.store.outbox import owe_again
from station.text import first_few


@dataclass(frozen=True)
class Fitness:
    standing: str
    """PASS, FAIL or NO VERDICT, or HOLD if the run passed and its board may still not ship."""
    notice: str
    """Why it is on HOLD."""
    remarks: list[str]
    needs_confirmation: bool
    """Whether the run measured as the board before it, and nobody has said that it is another."""


def fitness(store: Store, run: Run) -> Fitness:
    """Return how the board of a stored run stands at present."""
    try:
        history = store.outcomes(Selection([run.serial], virtual=run.virtual))
    except DamageError as error:
        if run.verdict != Verdict.PASS:
            return Fitness(Verdict.FAIL if run.failures else NO_VERDICT, "", [], False)
        return Fitness(HOLD, f"Do not ship it. Its standing is unknown, since {error}", [], False)
    (own,) = (each for each in history if each.run_id == run.run_id)
    board = standing_with(own, history)
    word = _word(own, board)
    notice = f"It passed this test, but {', and '.join(reasons(board))}. Do not ship it."
    is_unconfirmed = own.caveat == "same-board" and own.verdict == Verdict.PASS
    return Fitness(word, notice if word == HOLD else "", list(remarks(board)), is_unconfirmed)


def standing_of(store: Store, serial: str, *, virtual: bool) -> Verdict | None:
    """Return PASS only if a serial number may ship as every product that it was tested as."""
    boards = standings(store.outcomes(Selection([serial], virtual=virtual)))
    return joint_verdict({each.verdict for each in boards})


def standings_after(store: Store, selection: Selection) -> dict[str, str]:
    """Return, by run ID, how each selected run's board stood once that run was counted."""
    so_far: defaultdict[str, list[Outcome]] = defaultdict(list)
    found = {}
    for run in store.outcomes(replace(selection, stage=None), whole_history=True):
        so_far[run.serial].append(run)
        found[run.run_id] = _word(run, standing_with(run, so_far[run.serial]))
    return found


def with_standings(store: Store, selection: Selection, runs: Iterable[Run]) -> Iterator[Run]:
    """Yield the runs of a selection, each with its `standing`."""
    words = standings_after(store, selection)
    for run in runs:
        # A station may have stored this run since the standings were read.
        if run.run_id not in words:
            words |= standings_after(store, Selection(run_ids=[run.run_id]))
        yield replace(run, standing=words[run.run_id])


def standing_with(run: Outcome, history: Sequence[Outcome]) -> Standing:
    """Return the standing of a run's own board, from a history that holds the run."""
    boards = [each for each in standings(history) if each.board.virtual == run.virtual]
    own = (each for each in boards if len(boards) == 1 or each.board.product == run.product)
    return next(own, Standing.untested(run))


def confirm_identity(store: Store, run_id: str, author: str | None) -> None:
    """Record that a run was of the board that its serial number names."""
    (run,) = store.runs(Selection(run_ids=[run_id]), measurements=False)
    text = "this is not the board that was tested before it"
    store.add_note(run_id, Note(datetime.now(UTC), author, text, "serial", run.serial, run.serial))
    # The hand-off command was told to hold the board.
    owe_again(store, run_id)


def reasons(board: Standing) -> Iterator[str]:
    """Yield what keeps a board from shipping, each as a clause that follows "it"."""
    for standing in (board, *board.rivals):
        product = standing.board.product or "a board of no named product"
        for stage, state in standing.states.items():
            name = f"'{stage}'" + ("" if standing is board else f" as {product}")
            if state.unjudged:
                yield f"still fails {name}, whose retest did not judge {_named(state.unjudged)}"
            elif state.failures:
                yield f"still fails {name}"
            elif state.doubt and state.doubt.caveat == "same-board":
                yield f"measured in {name} as the board before it, and is not confirmed as another"
            elif state.doubt and state.doubt.caveat == "changed-board":
                yield f"may have been changed by a run that did not pass, and needs {name} again"
            elif not state.passed:
                yield f"has no verdict in {name}"


def remarks(board: Standing) -> Iterator[str]:
    """Yield what to know of a pass, though it stands."""
    for stage, state in board.states.items():
        if state.passed and state.loosened:
            yield (
                f"It failed '{stage}', and then passed under looser limits or another window for "
                f"{_named(state.loosened)}."
            )


def _word(run: Outcome, board: Standing) -> str:
    has_passed = run.purpose == "production" and run.verdict == Verdict.PASS
    is_held = has_passed and not (counts_as(run) and board.verdict == Verdict.PASS)
    return HOLD if is_held else board.word


def _named(failures: Sequence[Measurement]) -> str:
    return first_few(list(dict.fromkeys(" ".join(each[:3]) for each in failures)))
