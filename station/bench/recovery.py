"""Recover from a lost link: reconnect and try once more, unless that leaves a state unknown."""

import math
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple, TypeVar

from drivers import LinkError, UnsupportedError, Waveform
from drivers.commands import Command, CommandPort, Reply
from station.bench.lockstep import Lockstep, Turn
from station.bench.rack import Connection, D, Rack, Site
from station.bench.stop import Stop
from station.bench.workers import Workers
from station.errors import StationError
from station.runs import UID

T = TypeVar("T")

# A run may retry twice, and once more for every 20 captures. A link that needs more is faulty,
# and the fault may be the board's.
_FREE_RETRIES = 2
_CAPTURES_A_RETRY = 20


class _Write(NamedTuple):
    command: Command
    repeatable: bool
    was_accepted: bool


class _UidReading(NamedTuple):
    connection: Connection[Any]
    command: Command
    uid: str


@dataclass
class SharedState:
    """The state of the bench that sites share. `lockstep` says which thread may write it."""

    lockstep: Lockstep = field(default_factory=Lockstep)
    workers: Workers = field(default_factory=lambda: Workers(0))
    writes: dict[Connection[Any], list[_Write]] = field(default_factory=dict)
    """By connection, the commands that changed its device, to be sent again on reconnecting."""
    settled: Waveform | None = None
    """The stimulus that is applied, unless something since needs it to settle again."""
    stimuli_applied: int = 0
    unproven_sites: set[int] = field(default_factory=set)
    """The sites that have captured since the generator was last read back."""
    generator_faults: dict[int, BaseException] = field(default_factory=dict)
    """By site, why its captures do not count."""
    serials_by_uid: dict[str, str] = field(default_factory=dict)
    """The IDs that these boards have taken, which are not yet in the database."""


class LinkRecovery:
    """Retries for one run. Reconnecting may reset a device, so its commands are sent again."""

    def __init__(self, shared: SharedState, stop: Stop, rack: Rack, site: Site) -> None:
        self.retries: list[str] = []
        self.may_be_another_board = False
        """Whether the test went on after a reconnect, with no uid to show which board it was."""
        self._stop, self._generator, self._site = stop, rack.generator, site
        self._is_testing = True
        self._identity: str | None = None
        self._uid: _UidReading | None = None
        self._lockstep, self._writes = shared.lockstep, shared.writes
        self._allowed_retries: float = _FREE_RETRIES

    def count_capture(self) -> None:
        self._allowed_retries += 1 / _CAPTURES_A_RETRY

    def note_board(self) -> None:
        """Note that the board has given a result, so that no other may take its place."""
        self._identity = self._identity or self._site.daq.identity

    def retrying(self, attempt: Callable[[], T], loss: type[Exception] = LinkError) -> T:
        """Try once more if a message was lost. No measurement has been judged at that point."""
        try:
            return attempt()
        except loss as error:
            if self._is_testing:
                self._stop.check()
            if len(self.retries) + 1 > self._allowed_retries:
                raise StationError(
                    f"{error}. That is after {len(self.retries)} retries in this test, so the link "
                    "cannot be trusted. If other boards test well, this one's port is faulty"
                ) from None
            self.retries.append(str(error))
        return attempt()

    def in_turn(
        self, connection: Connection[Any], turn: Turn, key: Hashable, work: Callable[[], T]
    ) -> T:
        """Do some work on a connection, once for all the sites that share it and give this key."""
        if connection.is_shared:
            return self._lockstep.together(turn, (connection, key), work)
        with self._lockstep.waiting():
            return work()

    @contextmanager
    def using(self, connection: Connection[D]) -> Iterator[D]:
        """Yield the driver in the state that the sequence left it in, or end the run."""
        # The generator's link must stay in step, since its output is the next thing to go off.
        may_stop = self._is_testing and connection is not self._generator
        try:
            with connection.link.stopped_by(self._stop.check) if may_stop else nullcontext():
                if not connection.is_started:
                    self._refuse_reconnecting(connection, f"{connection.link} was disconnected")
                    connection.started()
                    # First, so that nothing is written to another board.
                    self._confirm_same_board(connection)
                    self._restore(connection)
                yield connection.started()
        except BaseException as error:
            # A reply may still be on its way, and would answer the next question.
            connection.close()
            if isinstance(error, LinkError):
                self._refuse_reconnecting(connection, str(error))
            raise

    def send(self, connection: Connection[Any], command: Command, *, repeatable: bool) -> Reply:
        def attempt() -> Reply:
            with self.using(connection) as driver:
                if not isinstance(driver, CommandPort):
                    raise UnsupportedError(f"{connection.link} takes no commands. Remove that step")
                if driver.only_reads(command.text):
                    return driver.execute(command)
                try:
                    reply = driver.execute(command)
                except LinkError as error:
                    if repeatable:
                        raise
                    raise StationError(
                        f"{error}. It may have acted on {command.text!r}, so that is not repeated"
                    ) from None
                write = _Write(command, repeatable, was_accepted=not reply.problem(command))
                self._writes.setdefault(connection, []).append(write)
                return reply

        reply = self.retrying(lambda: self.in_turn(connection, Turn.COMMAND, command, attempt))
        self.note_board()
        may_ask_again = repeatable or connection.started().only_reads(command.text)
        if may_ask_again and not self._uid and (uid := _uid_in(reply, command)):
            self._uid = _UidReading(connection, command, uid)
        return reply

    def check_late_errors(self) -> None:
        """Raise an error that a device has reported since the last command that changed it."""

        def check(connection: Connection[Any]) -> None:
            try:
                if connection.is_started:
                    with connection.link.stopped_by(self._stop.check):
                        connection.started().check_late_errors()
            except LinkError:
                # The last step may have switched it off, or restarted it.
                connection.close()

        for each in (self._site.daq, *self._site.instruments.values()):
            if each in self._writes:
                self.in_turn(each, Turn.COMMAND, "late errors", partial(check, each))

    def lift_restrictions(self) -> None:
        """Let a link be reconnected whatever that resets, as it must be to make the bench safe."""
        self._allowed_retries, self._is_testing = math.inf, False
        self._writes.clear()

    def _refuse_reconnecting(self, connection: Connection[Any], why: str) -> None:
        for write in self._writes.get(connection, ()):
            if not write.repeatable:
                raise StationError(
                    f"{why}. Reconnecting could undo {write.command.text!r}, so the test cannot "
                    "go on. Test the board again"
                ) from None

    def _confirm_same_board(self, reconnected: Connection[Any]) -> None:
        """Refuse a board that tells itself apart from the one that the test began with."""
        board, reading = self._site.daq, self._uid
        if reading and reconnected in (board, reading.connection) and self._is_testing:
            connection, command, before = reading

            def ask() -> str:
                with self.using(connection) as driver:
                    return _uid_in(driver.execute(command), command)

            now = self.in_turn(connection, Turn.COMMAND, command, ask)
        elif reconnected is board and self._identity:
            before, now = self._identity, board.identity or ""
            self.may_be_another_board |= now == before
        else:
            return
        if now != before:
            raise StationError(
                f"{reconnected.link} was reconnected, and the board then gave {now!r} for "
                f"{before!r}, so it may be another one. Scan the board that is there, and test it"
            )

    def _restore(self, connection: Connection[Any]) -> None:
        for command, _, was_accepted in self._writes.get(connection, ()):
            problem = connection.started().execute(command).problem(command)
            if problem and was_accepted:
                raise StationError(
                    f"{connection.link} could not be set up again after its link was lost: "
                    f"{problem}. Test the board again"
                )


def _uid_in(reply: Reply, command: Command) -> str:
    found = command.expect and command.expect.search(reply.text)
    return (found.groupdict().get(UID) or "").strip() if found else ""
