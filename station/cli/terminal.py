"""The operator at a terminal, or a script in their place: scans, prompts and progress."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from time import perf_counter
from typing import TYPE_CHECKING, Any

from station.cli.output import activity, tell
from station.cli.standard_input import discard_typed_ahead, is_terminal, read_line
from station.config.serials import (
    EMPTY_SITE,
    by_site,
    clean_serial,
    read_serials,
    refuse_repeats,
    serial_or_empty,
)
from station.errors import InputError, StationError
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
    clean = partial(serial_or_empty, pattern=pattern, sites=sites)
    batch = [*map(clean, given or ()), *(read_serials(file, clean) if file else ())]
    for group in by_site(batch, sites):
        refuse_repeats(group)
    return batch


class Terminal:
    """Asks for scans and answers on standard input, for `sites` boards at a time."""

    def __init__(self, station: Station, sites: int = 1) -> None:
        self._station, self._sites = station, sites
        self.is_interactive = is_terminal()
        self.changes_boards = self.is_interactive and station.plan.fixture.virtual is None
        """Whether someone here must put each board of a batch in the fixture."""
        self._is_scanning = False
        self._unused_line: str | None = None
        self._line_read_s = -_SCANNER_LAG_S
        self._last_sites: dict[int, str] = {}
        """The board that each site last held."""
        self._refused_sites: set[int] = set()
        """Where a script has put a board whose serial number was refused."""
        self._owed: list[str] = []
        """The prompts of this round that a script has yet to answer."""

    def test_each(self, serials: Iterable[str], **options: Any) -> Iterator[Run]:
        """Test boards, with the step in hand shown on one line."""
        from station.sequencer.progress import showing_progress

        with (
            activity() as show,
            showing_progress(self._station.plan, lambda *words: show("  ".join(words))) as say,
        ):

            def ask(text: str) -> bool:
                say("")
                if text in self._owed:
                    self._pass_over(self._owed.index(text))
                    del self._owed[0]
                return self.ask(text)

            options |= {"sites": self._sites, "on_step": say, "on_prompt": ask}
            for run in self._station.test_each(serials, on_round=self._begin_round, **options):
                say("")
                self._pass_over(len(self._owed))
                # Nobody can have changed a board during its test, so a scan then is no new board's.
                keys = discard_typed_ahead() if self.is_interactive and self._is_scanning else ""
                if keys and keys not in self._last_sites.values():
                    tell(f"{keys[:60]!r} came during the test, and does not count.")
                yield run

    def _begin_round(self, boards: Sequence[str | None]) -> None:
        from station.steps.prompt import PromptStep, as_asked

        plan = self._station.plan
        loaded = {site: serial for site, serial in enumerate(boards, 1) if serial}
        others = {site: each for site, each in self._last_sites.items() if each not in boards}
        self._last_sites = others | loaded
        sites, self._refused_sites = sorted({*loaded, *self._refused_sites}), set()
        self._owed = [
            text
            for each in plan.steps
            if isinstance(each.step, PromptStep) and not self.is_interactive
            for text in dict.fromkeys(
                as_asked(each.step.text, site, len(plan.fixture.site_numbers)) for site in sites
            )
        ]
        if not loaded:
            self._pass_over(len(self._owed))

    def _pass_over(self, count: int) -> None:
        """Take a script's answers for boards that never asked, or later boards would get them."""
        texts, self._owed = self._owed[:count], self._owed[count:]
        for text in texts:
            self.agrees(text)

    def agrees(self, text: str) -> bool:
        """Ask as `ask` does, but take a stop, or no answer, for a no."""
        with suppress(StationError, KeyboardInterrupt), self._station.stop.interruptible():
            if self.is_interactive:
                discard_typed_ahead()
            return self.ask(text)
        return False

    def loaded(self, batch: Sequence[str], *, first_is_in: bool = True) -> Iterable[str]:
        """Return the serials of a batch, each of which comes once its board is in the fixture."""
        return self._as_loaded(batch, first_is_in) if self.changes_boards else batch

    def _as_loaded(self, batch: Sequence[str], first_is_in: bool) -> Iterator[str]:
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
        self._station.stop.wait(self._line_read_s + _SCANNER_LAG_S - perf_counter())
        discard_typed_ahead()

    def scans(self) -> Iterator[str]:
        """Yield a serial number for each site in turn, until the operator quits."""
        self._is_scanning, has_quit = True, False
        while not (has_quit or self._station.stop.reason):
            loaded: dict[int, str] = {}
            has_quit = not self._scan_round(loaded)
            if loaded:
                yield from (loaded.get(site, EMPTY_SITE) for site in range(1, self._sites + 1))

    def _scan_round(self, loaded: dict[int, str]) -> bool:
        """Fill `loaded` by site, and return False if the operator quits."""
        sites, pattern = range(1, self._sites + 1), self._station.plan.fixture.serial_pattern
        while site := next((each for each in sites if each not in loaded), None):
            if len(sites) == 1:
                tell("Scan a serial number, or type quit:")
            else:
                if self.is_interactive and not loaded:
                    # A label that was read twice would move every later board on by one site.
                    self._discard_stray_keys()
                hint = f"type {EMPTY_SITE} if it is empty, or type quit"
                tell(f"Scan the board in site {site}, {hint}:")
            with self._station.stop.interruptible():
                line = self._read_line()
            if not line or line.strip().lower() == "quit":
                return False
            try:
                serial = serial_or_empty(line, pattern, len(sites))
                refuse_repeats([(loaded | {site: serial}).get(each) for each in sites])
            except InputError as error:
                tell(str(error))
                if self.is_interactive or not line.strip():
                    continue
                # A script cannot scan again, and its later boards must keep their sites.
                self._refused_sites.add(site)
                if len(sites) == 1:
                    self._begin_round([])
                    continue
                serial = EMPTY_SITE
            last = next((at for at, each in self._last_sites.items() if each == serial), site)
            is_in_doubt = self.is_interactive and last != site and last not in loaded
            if is_in_doubt and self.agrees(f"{serial} was in site {last}. Test it again there?"):
                loaded[last] = serial
                if len(loaded) == 1:
                    break
            else:
                loaded[site] = serial
        return True

    def ask(self, text: str) -> bool:
        """Take only a plain answer, so that a scan or a stray Enter never says yes."""
        from station.bench.handlers import nobody_answers
        from station.steps.prompt import is_question

        agreeing, hint = (_YES, "[y/n]") if is_question(text) else (_DONE, "[Enter when done]")
        if self.is_interactive and self._is_scanning and not is_question(text):
            discard_typed_ahead()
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
        line = read_line()
        self._line_read_s = perf_counter()
        return line
