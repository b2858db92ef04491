"""What scans and clicks do to the display. Pages call from their threads, and `Tester` from its."""

import threading
import uuid
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from time import monotonic
from typing import Any

from station.config.serials import clean_serial, optional_label
from station.errors import InputError, StationError
from station.steps.prompt import is_question
from station.web.choices import Choice, refuse_lookalikes
from station.web.display import Display, Prompt, Sound, Tile, Untested
from station.web.shift import Shift

POLL_S = 0.1
# An open page asks for news every second. After this long, none is open to answer a prompt.
_UNATTENDED_S = 20.0
_LONGEST_SHOWN = 200


class PageController:
    def __init__(
        self, choices: list[Choice], shift_file: Path, operator: str | None, lot: str | None
    ) -> None:
        refuse_lookalikes(choices)
        self.choices, self._shift_file = choices, shift_file
        kept = Shift.read(shift_file)
        choice = next((each for each in choices if each.label == kept.choice), choices[0])
        self.abort_requested: Callable[[], None] = lambda: None
        self._answer: bool | None = None
        self._page_seen_s = monotonic()
        self._changed = threading.Condition()
        self._display = Display("", kept, choice)
        self._switch_to(choice)
        self._update_shift(operator=operator or kept.operator, lot=lot or kept.lot)

    @property
    def display(self) -> Display:
        with self._changed:
            return self._display

    def next_display(self, version: str, timeout_s: float) -> Display:
        """Return the display once it is no longer `version`, or as it is after `timeout_s`."""
        with self._changed:
            self._page_seen_s = monotonic()
            self._changed.wait_for(lambda: self.display.version != version, timeout_s)
            return self.display

    def scan(self, text: str, operator: str, lot: str, lost: str = "") -> bool:
        """Load the next site, or show why not. `lost` is a scan before it that got no answer."""
        with self._changed:
            self.show(scan=uuid.uuid4().hex, remark="")
            if lost and len(self.display.tiles) > 1:
                self._refuse(lost, "The station may not have heard that scan. Check each site.")
            try:
                self._update_shift(**_labels(operator, lot))
                self._load(text)
            except InputError as error:
                self._refuse(text, str(error))
                return False
            return True

    def stray(self, field: str, text: str) -> None:
        """Take what may be a board's scan, though it came in the field for something else."""
        with self._changed:
            display = self.display
            if field == "find":
                self._refuse(text, "That was only looked up, since it came in Find.", field)
            elif display.scan or getattr(display.shift, field):
                self._refuse(text, f"That came in {field.title()}, which is unchanged.", field)
            else:
                # Before the first board, an empty field is there to be filled in.
                self.set_label(field, text)

    def set_label(self, field: str, text: str) -> None:
        """Take the operator or the lot of the boards to come."""
        with self._changed:
            label, untested = optional_label(text, field), self.display.untested
            if label != getattr(self.display.shift, field):
                self._update_shift(**{field: label})
                remark = f"The {field} is now {label or 'blank'}. No board was tested by that."
                self.show(self.display.without_passes(), remark=remark)
            if untested and untested.field == field:
                self.dismiss()

    def dismiss(self) -> None:
        self.show(untested=None)

    def choose(self, label: str) -> None:
        with self._changed:
            chosen = next((each for each in self.choices if each.label == label), None)
            if chosen and chosen is not self.display.choice and not self.display.is_testing:
                self._switch_to(chosen)

    def reload(self) -> None:
        """Read the chosen test's files again, and keep the old ones if they are wrong."""
        with self._changed:
            if self.display.is_testing:
                return
            old = self.display.choice
            try:
                new = replace(old, plan=old.read())
                choices = [new if each is old else each for each in self.choices]
                refuse_lookalikes(choices)
            except InputError as error:
                self.show(remark=f"The new files cannot be used, so the old ones stay. {error}")
            else:
                self.choices = choices
                self._switch_to(new)

    def use_site(self, site: int, is_used: bool) -> None:
        with self._changed:
            display = self.display
            unused = display.unused_sites - {site} | (set() if is_used else {site})
            sites = set(display.choice.plan.fixture.site_numbers)
            if not display.is_testing and site in sites and sites - unused:
                self._update_shift(unused_sites=display.shift.unused_sites - sites | unused)
                self.show(self.display.with_tile(Tile(site)))

    def clear(self) -> None:
        with self._changed:
            if not self.display.is_testing:
                self.show(self.display.cleared())

    def start(self) -> None:
        """Test the boards that are loaded, though some sites are empty."""
        with self._changed:
            display = self.display
            if display.is_blocked:
                return
            for tile in display.loaded:
                display = display.with_tile(replace(tile, state="TESTING"))
            self.show(display)

    def answer(self, key: str, agrees: bool) -> None:
        with self._changed:
            if self.display.prompt and self.display.prompt.key == key:
                self._answer = agrees
                self.show(prompt=None)

    def abort(self) -> None:
        with self._changed:
            if self.display.is_testing:
                self.abort_requested()

    def next_order(self) -> Display | None:
        """Return the display if boards wait to be tested, or None after a short while."""
        with self._changed:
            is_due = self._changed.wait_for(lambda: self.display.is_testing, POLL_S)
            return self.display if is_due else None

    def update_tiles(self, tiles: list[Tile], then: Callable[[], None] = lambda: None) -> None:
        """Show news of the boards under test, and call `then` before any scan or click can come."""
        with self._changed:
            display = self.display
            for tile in tiles:
                may_be_gone = display.tiles[tile.site - 1].may_be_gone
                display = display.with_tile(replace(tile, may_be_gone=may_be_gone))
            self.show(display)
            if not display.is_testing:
                states = {tile.state for tile in tiles}
                is_good = states == {"PASS"} and not display.untested
                self._play("pass" if is_good else "fail" if "FAIL" in states else "attention")
            then()

    def ask(self, text: str, check_stop: Callable[[], None]) -> bool:
        with self._changed:
            self._answer, asked_s = None, monotonic()
            self.show(prompt=Prompt(text, is_question(text), uuid.uuid4().hex))
            self._play("attention")
            try:
                while self._answer is None:
                    check_stop()
                    if monotonic() - max(self._page_seen_s, asked_s) > _UNATTENDED_S:
                        raise StationError(
                            f"no page was open to answer {text!r}. Open it, and test again"
                        )
                    self._changed.wait(POLL_S)
            finally:
                self.show(prompt=None)
            return self._answer

    def show(self, display: Display | None = None, **changes: Any) -> None:
        with self._changed:
            if (new := replace(display or self._display, **changes)) != self._display:
                self._display = replace(new, version=uuid.uuid4().hex)
                self._changed.notify_all()

    def _load(self, text: str) -> None:
        display = self.display
        fixture = display.choice.plan.fixture
        serial = clean_serial(text, fixture.serial_pattern)
        waiting = [tile for tile in display.tiles if tile.state in ("LOADED", "TESTING")]
        if waiting and waiting[-1].serial == serial and not display.untested:
            # Scanners often read a label twice.
            self.show(remark=f"{serial} was scanned twice, and counts once.")
            return
        if display.is_testing:
            raise InputError("That was scanned during a test. Scan it again afterwards.")
        if display.is_blocked:
            raise InputError("An earlier scan did not count, so this one could be for any site.")
        if twin := next((tile for tile in waiting if tile.serial == serial), None):
            raise InputError(f"That board is in site {twin.site} already.")
        fixture.refuse_unnamed(display.shift.operator, display.shift.lot)
        if (site := display.next_site) is None:
            raise InputError("Every site that is in use has a board. Press Start, or Clear.")
        if not waiting:
            display = display.cleared()
        self.show(display.with_tile(Tile(site, "LOADED", serial)))
        if self.display.next_site is None:
            self.start()

    def _refuse(self, text: str, reason: str, field: str = "") -> None:
        untested = Untested(text.strip(" \r\n")[:_LONGEST_SHOWN], reason, field)
        self.show(self.display.without_passes(), untested=untested, remark="")
        self._play("attention")

    def _switch_to(self, choice: Choice) -> None:
        self.show(replace(self.display, choice=choice, changed_files=()).cleared())
        self._update_shift(choice=choice.label)

    def _update_shift(self, **changes: Any) -> None:
        if (shift := self.display.shift.model_copy(update=changes)) != self.display.shift:
            self.show(shift=shift)
            try:
                shift.save(self._shift_file)
            except (InputError, StationError) as error:
                self.show(remark=f"The operator and the lot will not survive a restart. {error}")

    def _play(self, sound: Sound) -> None:
        self.show(sound=(uuid.uuid4().hex, sound))


def _labels(operator: str, lot: str) -> dict[str, str | None]:
    return {"operator": optional_label(operator, "operator"), "lot": optional_label(lot, "lot")}
