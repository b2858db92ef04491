"""The operator at a terminal, or a script in their place: scans, prompts and progress."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

from station.cli.output import activity, tell
from station.config.serials import EMPTY_SITE, by_site, clean_serial, read_serials, refuse_repeats
from station.errors import InputError
from station.runs import Run

if TYPE_CHECKING:
    from station import Station

_YES, _NO = ("y", "yes"), ("n", "no")
_DONE = ("", "ok", "done", *_YES)
# A scanner's LF follows its CR within this time.
_SCANNER_LAG_S = 0.2


def read_batch(
    given: Sequence[str] | None, file: Path | None, pattern: str | None, sites: int = 1
) -> list[str]:
    """Return the serial numbers of `--serial` and then of `--serials`."""
    clean = partial(_serial_or_empty, pattern=pattern, sites=sites)
    batch = [*map(clean, given or ()), *(read_serials(file, clean) if file else ())]
    for group in by_site(batch, sites):
        refuse_repeats(group)
    return batch


def _serial_or_empty(text: str, pattern: str | None, sites: int) -> str:
    return EMPTY_SITE if sites > 1 and text.strip() == EMPTY_SITE else clean_serial(text, pattern)


class Terminal:
    """Asks for scans and answers on standard input, for `sites` boards at a time."""

    def __init__(self, station: Station, sites: int = 1) -> None:
        self._station, self._sites = station, sites
        self.is_interactive = bool(sys.stdin and sys.stdin.isatty())
        self.changes_boards = self.is_interactive and station.plan.fixture.virtual is None
        """Whether someone here must put each board of a batch in the fixture."""
        self._is_scanning = False
        self._unused_line: str | None = None
        self._line_read_s = -_SCANNER_LAG_S

    def test_each(self, serials: Iterable[str], **options: Any) -> Iterator[Run]:
        """Test boards, with the step in hand shown on one line."""
        with activity() as say:

            def ask(text: str) -> bool:
                say("")
                return self.ask(text)

            options |= {"sites": self._sites, "on_step": say, "on_prompt": ask}
            for run in self._station.test_each(serials, **options):
                say("")
                yield run

    def loaded(self, batch: Sequence[str], *, first_is_in: bool = True) -> Iterable[str]:
        """Return the serials of a batch, each of which comes once its board is in the fixture."""
        return self._as_loaded(batch, first_is_in) if self.changes_boards else batch

    def _as_loaded(self, batch: Sequence[str], first_is_in: bool) -> Iterator[str]:
        from station.config.serials import EMPTY_SITE

        sites = self._sites
        for done, serial in enumerate(batch):
            if self._station.stop.reason:
                return
            # A board that is tested again in the same site stays where it is.
            is_in = first_is_in if done < sites else serial == batch[done - sites]
            is_empty = sites > 1 and serial == EMPTY_SITE
            if not (is_in or is_empty or self._wait_for(serial, self._place(done))):
                tell(f"Stopped before {serial}, with {len(batch) - done} not tested.")
                return
            yield serial

    def _place(self, done: int) -> str:
        return f"site {done % self._sites + 1}" if self._sites > 1 else "the fixture"

    def _wait_for(self, serial: str, place: str) -> bool:
        """Return True once the operator has put this board in, or False if they stop."""
        from station.config.serials import clean_serial

        self._is_scanning, complaint = True, ""
        pattern = self._station.plan.fixture.serial_pattern
        while True:
            self._discard_stray_keys()
            tell(f"{complaint}Put {serial} in {place}. Then scan it, press Enter, or type quit:")
            with self._station.stop.interruptible():
                line = self._read_line()
            if not line:
                return False
            with suppress(InputError):
                if line.strip() in ("", serial) or clean_serial(line, pattern) == serial:
                    return True
            if line.strip().lower() == "quit":
                return False
            complaint = f"{line.strip()[:60]!r} is not the next board. "

    def _discard_stray_keys(self) -> None:
        """Wait for the last scan's LF and discard it, or it would say that the next board is in."""
        self._station.stop.wait(self._line_read_s + _SCANNER_LAG_S - monotonic())
        _discard_typed_ahead()

    def scans(self) -> Iterator[str]:
        from station.config.serials import EMPTY_SITE, refuse_repeats

        self._is_scanning, sites = True, self._sites
        loaded: list[str] = []
        while not self._station.stop.reason:
            if sites > 1:
                if self.is_interactive and not loaded:
                    # A label that was read twice would move every later board on by one site.
                    self._discard_stray_keys()
                place = self._place(len(loaded))
                tell(f"Scan the board in {place}, type {EMPTY_SITE} if it is empty, or type quit:")
            else:
                tell("Scan a serial number, or type quit:")
            with self._station.stop.interruptible():
                line = self._read_line()
            if not line or line.strip().lower() == "quit":
                return
            try:
                serial = _serial_or_empty(line, self._station.plan.fixture.serial_pattern, sites)
                refuse_repeats([*loaded, serial])
            except InputError as error:
                tell(str(error))
                if self.is_interactive or sites == 1 or not line.strip():
                    continue
                # A script cannot scan again, and its later boards must keep their sites.
                serial = EMPTY_SITE
            loaded = [*loaded, serial] if len(loaded) + 1 < sites else []
            yield serial

    def ask(self, text: str) -> bool:
        """Take only a plain answer, so that a scan or a stray Enter never says yes."""
        from station.bench.handlers import nobody_answers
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
        finally:
            self._line_read_s = monotonic()


def _discard_typed_ahead() -> None:
    """Discard the keys that wait, since a scanner that ends with CR LF presses Enter twice."""
    if sys.platform == "win32":
        import msvcrt

        while msvcrt.kbhit():
            msvcrt.getwch()
    else:
        import termios

        # A terminal that has hung up has nothing to discard, and the next read says so.
        with suppress(termios.error):
            termios.tcflush(sys.stdin, termios.TCIFLUSH)
