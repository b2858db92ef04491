"""The operator at a terminal, or a script in their place: scans, prompts and progress."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

from station.cli.output import activity, tell
from station.errors import InputError

if TYPE_CHECKING:
    from station import Station
    from station.runs import Run

_YES, _NO = ("y", "yes"), ("n", "no")
_DONE = ("", "ok", "done", *_YES)
# A scanner's LF follows its CR within this time.
_SCANNER_LAG_S = 0.2


def read_batch(given: Sequence[str] | None, file: Path | None, pattern: str | None) -> list[str]:
    """Return the serial numbers of `--serial` and then of `--serials`."""
    from station.config.serials import clean_serial, read_serials

    batch = [clean_serial(text, pattern) for text in given or ()]
    return batch + (read_serials(file, pattern) if file else [])


class Terminal:
    def __init__(self, station: Station) -> None:
        self._station = station
        self.is_interactive = bool(sys.stdin and sys.stdin.isatty())
        self.changes_boards = self.is_interactive and station.plan.fixture.virtual is None
        """Whether someone here must put each board of a batch in the fixture."""
        self._is_scanning = False
        self._unused_line: str | None = None

    def test_each(self, serials: Iterable[str], **options: Any) -> Iterator[Run]:
        """Test boards, with the step in hand shown on one line."""
        with activity() as say:

            def ask(text: str) -> bool:
                say("")
                return self.ask(text)

            for run in self._station.test_each(serials, on_step=say, on_prompt=ask, **options):
                say("")
                yield run

    def loaded(self, batch: Sequence[str], *, first_is_in: bool = True) -> Iterable[str]:
        """Return the serials of a batch, each of which comes once its board is in the fixture."""
        return self._as_loaded(batch, first_is_in) if self.changes_boards else batch

    def _as_loaded(self, batch: Sequence[str], first_is_in: bool) -> Iterator[str]:
        for done, serial in enumerate(batch):
            if self._station.stop.reason:
                return
            is_in = serial == batch[done - 1] if done else first_is_in
            if not (is_in or self._wait_for(serial)):
                tell(f"Stopped before {serial}, with {len(batch) - done} not tested.")
                return
            yield serial

    def _wait_for(self, serial: str) -> bool:
        """Return True once the operator has put this board in, or False if they stop."""
        from station.config.serials import clean_serial

        self._is_scanning, complaint = True, ""
        while True:
            _discard_typed_ahead()
            tell(
                f"{complaint}Put {serial} in the fixture. Then scan it, press Enter, or type quit:"
            )
            with self._station.stop.interruptible():
                line = self._read_line()
            if not line:
                return False
            with suppress(InputError):
                if not line.strip() or clean_serial(line, None) == serial:
                    return True
            if line.strip().lower() == "quit":
                return False
            complaint = f"{line.strip()[:60]!r} is not the next board. "
            self._station.stop.wait(_SCANNER_LAG_S)

    def scans(self) -> Iterator[str]:
        from station.config.serials import clean_serial

        self._is_scanning = True
        while not self._station.stop.reason:
            tell("Scan a serial number, or type quit:")
            with self._station.stop.interruptible():
                line = self._read_line()
            if not line or line.strip().lower() == "quit":
                return
            try:
                yield clean_serial(line, self._station.plan.fixture.serial_pattern)
            except InputError as error:
                tell(str(error))

    def ask(self, text: str) -> bool:
        """Take only a plain answer, so that a scan or a stray Enter never says yes."""
        from station.sequencer.handlers import nobody_answers
        from station.steps.prompt import is_question

        agreeing, hint = (_YES, "[y/n]") if is_question(text) else (_DONE, "[Enter when done]")
        if self.is_interactive and self._is_scanning and not is_question(text):
            _discard_typed_ahead()
        while True:
            tell(f"{text} {hint}")
            if not (line := self._read_line()):
                return nobody_answers(text)
            if (word := line.strip().lower()) in (*agreeing, *_NO):
                return word in agreeing
            if not self.is_interactive:
                # A script that sends only serial numbers has just sent the next one.
                self._unused_line = line
                return nobody_answers(text)

    def _read_line(self) -> str:
        """Return the next line with its ending, or nothing at the end of the input."""
        if self._unused_line is not None:
            line, self._unused_line = self._unused_line, None
            return line
        if not sys.stdin:
            return ""
        try:
            return sys.stdin.buffer.readline().decode(sys.stdin.encoding, errors="replace")
        except OSError:
            return ""


def _discard_typed_ahead() -> None:
    """A scanner that ends its code with CR LF presses Enter twice."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        # A terminal that has hung up has nothing to discard, and the next read says so.
        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
