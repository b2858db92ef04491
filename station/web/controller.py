"""The station between scans: pages ask from their threads, and one thread tests."""

import threading
import uuid
from dataclasses import dataclass, replace
from time import monotonic
from typing import Any

from station.api import Station
from station.config.serials import clean_serial, optional_label
from station.errors import InputError, StationError
from station.reports.run_plots import failing_pulses
from station.runs import Run
from station.steps.prompt import is_question
from station.store import Selection

_POLL_S = 0.1
# An open page asks for news every second. After this long, none is open to answer a prompt.
_UNATTENDED_S = 20.0


@dataclass(frozen=True)
class Prompt:
    text: str
    is_question: bool
    key: str
    """Ties an answer to this prompt, so that a late or repeated click cannot answer the next."""


@dataclass(frozen=True)
class Display:
    """All that a page shows of the board in hand. It is replaced whole, so never half true."""

    version: str = ""
    operator: str | None = None
    lot: str | None = None
    scan: str = ""
    """Tells this scan from another of the same serial."""
    serial: str = ""
    state: str = "READY"
    """READY, TESTING, a verdict, or NOT TESTED for a scan that was no serial number."""
    step: str | None = None
    prompt: Prompt | None = None
    run: Run | None = None
    waveforms: tuple[tuple[str, str], ...] = ()
    """The step and channel of each pulse that failed."""
    earlier: tuple[Run, ...] = ()
    """This serial's runs before this one, the latest first."""
    problem: str = ""
    refused: str = ""
    """Why the latest scan was turned away, while this board was still being tested."""


class PageController:
    def __init__(self, station: Station, operator: str | None, lot: str | None) -> None:
        self.plan, self.store, self._station = station.plan, station.store, station
        self._answer: bool | None = None
        self._page_seen_s = monotonic()
        self._changed = threading.Condition()
        self._display = Display(uuid.uuid4().hex, operator, lot)

    @property
    def display(self) -> Display:
        with self._changed:
            return self._display

    def scan(self, serial: str, operator: str, lot: str) -> bool:
        """Start a test, or show why not. Return whether it started."""
        with self._changed:
            if self.display.state == "TESTING":
                self._show(
                    refused=f"The scan of {serial.strip()[:60]} was refused, because "
                    f"{self.display.serial} was still being tested. Scan it again."
                )
                return False
            self._display = Display(
                "", self.display.operator, self.display.lot, uuid.uuid4().hex, state="TESTING"
            )
            try:
                self._show(**_shift(operator, lot))
                self._show(serial=clean_serial(serial, self.plan.fixture.serial_pattern))
            except InputError as error:
                self._show(state="NOT TESTED", problem=str(error))
                return False
            self._station.stop.withdraw()
            return True

    def change_shift(self, operator: str, lot: str) -> None:
        """Take the operator and the lot of the boards to come."""
        with self._changed:
            self._show(**_shift(operator, lot))

    def answer(self, key: str, agrees: bool) -> None:
        with self._changed:
            if self.display.prompt and self.display.prompt.key == key:
                self._answer = agrees
                self._show(prompt=None)

    def abort(self) -> None:
        with self._changed:
            if self.display.state == "TESTING":
                self._station.stop.request("stopped by the operator")

    def next_display(self, version: str, timeout_s: float) -> Display:
        """Return the display once it is no longer `version`, or as it is after `timeout_s`."""
        with self._changed:
            self._page_seen_s = monotonic()
            self._changed.wait_for(lambda: self.display.version != version, timeout_s)
            return self.display

    def work(self) -> None:
        """Test each scanned board, until a signal ends the program."""
        while not self._station.stop.signalled:
            with self._changed:
                scanned = self._changed.wait_for(lambda: self.display.state == "TESTING", _POLL_S)
                order = self.display
            if scanned:
                self._test(order)

    def _test(self, order: Display) -> None:
        try:
            history = self.store.runs(Selection(serials=[order.serial]), measurements=False)
            self._show(earlier=tuple(history)[::-1])
            run = self._station.test(
                order.serial,
                operator=order.operator,
                lot=order.lot,
                on_step=lambda name: self._show(step=name),
                on_prompt=self._ask,
            )
            traces = self.store.traces(run.run_id) if run.failures else {}
        except StationError as error:
            self._show(state="ERROR", problem=str(error))
        else:
            waveforms = tuple(failing_pulses(run, traces))
            self._show(
                state=str(run.verdict), run=run, waveforms=waveforms, problem=run.error or ""
            )

    def _ask(self, text: str) -> bool:
        with self._changed:
            self._answer, asked_s = None, monotonic()
            self._show(prompt=Prompt(text, is_question(text), uuid.uuid4().hex))
            try:
                while self._answer is None:
                    self._station.stop.check()
                    if monotonic() - max(self._page_seen_s, asked_s) > _UNATTENDED_S:
                        raise StationError(
                            f"no page was open to answer {text!r}. Open it, and test again"
                        )
                    self._changed.wait(_POLL_S)
            finally:
                self._show(prompt=None)
            return self._answer

    def _show(self, **changes: Any) -> None:
        with self._changed:
            self._display = replace(self.display, version=uuid.uuid4().hex, **changes)
            self._changed.notify_all()


def _shift(operator: str, lot: str) -> dict[str, str | None]:
    return {"operator": optional_label(operator, "operator"), "lot": optional_label(lot, "lot")}
