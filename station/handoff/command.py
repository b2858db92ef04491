"""Giving each run in the outbox to the user's command: in order, and at least once."""

from time import perf_counter

from station.errors import StationError
from station.handoff.program import Program
from station.handoff.worker import Worker, runs_wait
from station.history.shipping import standing_of, standings_after
from station.history.standing import HOLD
from station.runs import Verdict, strict_json
from station.store import Selection, Store
from station.store.engines import DamageError
from station.store.outbox import Outbox, OwedRun

_TRIES_BEFORE_OVERTAKING = 3
_RETRY_SET_ASIDE_S = 300.0
_LOCK_POLL_S = 0.1


class CommandWorker(Worker):
    """Offers runs in order, and sets one aside if the command refuses it but takes others.

    One board's runs never change places, or an old PASS could be the last word on it.
    """

    def __init__(self, store: Store, fixture: str, program: Program) -> None:
        super().__init__("the hand-off command")
        self._store, self._outbox, self._program = store, Outbox(store, fixture), program
        self._held_back: list[OwedRun] = []
        """The runs that are set aside, and the later runs of their boards."""
        self._next_retry = perf_counter() + _RETRY_SET_ASIDE_S

    def deliver(self) -> None:
        if not self._outbox.waiting():
            return
        while not (lock := self._outbox.take_lock()):
            self.cancelled.wait(_LOCK_POLL_S)
            self.check_cancelled()
        try:
            self._deliver_in_order()
            if self.is_closing or perf_counter() >= self._next_retry:
                self._retry_set_aside()
        finally:
            lock.release()

    def count_waiting(self) -> int:
        self._read_queue()
        return self.runs_waiting

    def problems(self) -> list[str]:
        problems = super().problems()
        if held_back := self._held_back:
            first, others = held_back[0], len({run.serial for run in held_back}) - 1
            boards = f"{first.serial} and {others} other board(s)" if others else first.serial
            problems.append(
                f"The hand-off command takes other boards, but not {boards}: {first.refusal}. "
                f"{runs_wait(len(held_back))}, and will be tried again. Tell an engineer."
            )
        return problems

    def _read_queue(self) -> list[OwedRun]:
        """Return the oldest run of each board that is not held back, and update the counts."""
        waiting = self._outbox.waiting()
        oldest: dict[str, OwedRun] = {}
        for run in waiting:
            oldest.setdefault(run.serial, run)
        self._held_back = [run for run in waiting if oldest[run.serial].refusal]
        self.runs_waiting = len(waiting) - len(self._held_back)
        return [run for run in oldest.values() if not run.refusal]

    def _deliver_in_order(self) -> None:
        while queue := self._read_queue():
            oldest, *later = queue
            if refusal := self._offer(oldest):
                # If the command takes another board's run, it works, and this run is at fault.
                # The one that has failed least is tried, since the next in line may be as bad.
                may_overtake = later and oldest.failures + 1 >= _TRIES_BEFORE_OVERTAKING
                if not may_overtake or self._offer(min(later, key=lambda run: run.failures)):
                    raise StationError(f"for {oldest.serial}, {refusal}")
                self._outbox.set_aside(oldest, refusal)
            self.failure = None

    def _retry_set_aside(self) -> None:
        self._next_retry = perf_counter() + _RETRY_SET_ASIDE_S
        oldest = {run.serial: run for run in reversed(self._held_back)}
        for run in sorted(oldest.values()):
            if refusal := self._offer(run):
                self._outbox.set_aside(run, refusal)
            # The board that was just tested must not wait for all of these.
            self._deliver_in_order()

    def _offer(self, owed: OwedRun) -> str | None:
        """Return why the command did not take the run, or None once it has."""
        self.check_cancelled()
        refusal: str | None
        try:
            (run,) = self._store.runs(own := Selection(run_ids=[owed.run_id]))
            run.standing = standings_after(self._store, own)[run.run_id]
            at_present = standing_of(self._store, run.serial, virtual=run.virtual)
            is_held = run.standing == HOLD or at_present == Verdict.FAIL
        except DamageError as error:
            refusal = f"its record is damaged: {error.reason}"
        else:
            line = strict_json(run.as_json() | {"hold": is_held})
            refusal = self._program.run(f"{line}\n".encode(), self.check_cancelled)
        if refusal:
            self._outbox.count_failure(owed)
        else:
            self._outbox.remove(owed)
        return refusal
