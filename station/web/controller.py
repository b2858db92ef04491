"""What scans and clicks do to the display. Pages call from their threads, and `Tester` from its."""

import threading
import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from time import perf_counter
from typing import Any

from station.config.serials import EMPTY_SITE, optional_label, serial_or_empty
from station.errors import InputError, StationError
from station.history.shipping import confirm_identity, fitness
from station.steps.prompt import is_question
from station.store import Store
from station.web.choices import Choice, refuse_lookalikes
from station.web.display import Display, Prompt, Sound, Tile, Untested
from station.web.shift import Shift

POLL_S = 0.1
# An open page asks for news every second. After this long, none is open to answer a prompt.
_UNATTENDED_S = 20.0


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
        self._page_seen_s = perf_counter()
        self._changed = threading.Condition()
        self._display = Display("", kept, choice).cleared()
        self._switch_to(choice, "The station was restarted", kept.loaded)
        self._update_shift(operator=operator or kept.operator, lot=lot or kept.lot)

    @property
    def display(self) -> Display:
        with self._changed:
            return self._display

    def next_display(self, version: str, timeout_s: float) -> Display:
        """Return the display once it is no longer `version`, or as it is after `timeout_s`."""
        with self._changed:
            self._page_seen_s = perf_counter()
            self._changed.wait_for(lambda: self.display.version != version, timeout_s)
            return self.display

    def scan(
        self, text: str, operator: str | None = None, lot: str | None = None, lost: str = ""
    ) -> bool:
        """Load the next site, or show why not.

        `operator` and `lot` are given only if they were edited. `lost` is an earlier scan that
        got no answer.
        """
        with self._changed:
            self.show(scan=uuid.uuid4().hex, remark="")
            if lost and len(self.display.tiles) > 1:
                self._refuse(lost, "The station may not have heard that scan. Check each site.")
            try:
                for field, label in (("operator", operator), ("lot", lot)):
                    if label is not None:
                        self._update_shift(**{field: optional_label(label, field)})
            except InputError as error:
                return self._refuse(text, str(error))
            for field in ("operator", "lot"):
                if text.strip() == getattr(self.display.shift, field):
                    return self._refuse(text, f"That is the {field}.", field)
            return self._load(text)

    def place(self, text: str, site: int) -> None:
        """Take the operator's word that the scan in doubt is the board in this site."""
        with self._changed:
            display, untested = self.display, self.display.untested
            if untested and untested.text == text and site in display.sites_offered:
                is_retest = site != display.next_site and not display.loaded
                self.dismiss()
                if self._load(text, site) and is_retest:
                    self.start()

    def stray(self, field: str, text: str) -> None:
        """Show a scan that came after other keys, or in the field for something else."""
        with self._changed:
            if field == "serial":
                self._refuse(text, "A key was pressed before that scan. Scan the board again.")
            elif field == "find":
                self._refuse(text, "That was only looked up, since it came in Find.", field)
            elif text.strip() == getattr(self.display.shift, field):
                self._remark(f"The {field} is {text.strip()} already.")
            else:
                self._refuse(text, f"That came in {field.title()}, which is unchanged.", field)

    def search(self, text: str) -> None:
        """Note a search that was typed, which a slow scanner's could be too."""
        with self._changed:
            self._remark(f"Find only looked up {text}.")

    def set_label(self, field: str, text: str) -> None:
        """Take the operator or the lot of the boards to come."""
        with self._changed:
            label, untested = optional_label(text, field), self.display.untested
            if label != getattr(self.display.shift, field):
                self._update_shift(**{field: label})
                self._remark(f"The {field} is now {label or 'blank'}.")
            if untested and untested.field == field:
                self.dismiss()

    def dismiss(self) -> None:
        self.show(untested=None)

    def choose(self, label: str) -> None:
        with self._changed:
            chosen = next((each for each in self.choices if each.label == label), None)
            if chosen and chosen is not self.display.choice and not self.display.is_testing:
                self._switch_to(chosen, "The test was changed")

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
                self._switch_to(new, "The files were changed")

    def use_site(self, site: int, is_used: bool) -> None:
        with self._changed:
            display = self.display
            unused = display.unused_sites - {site} | (set() if is_used else {site})
            sites = set(display.choice.plan.fixture.site_numbers)
            if not display.is_testing and site in sites and sites - unused:
                self._update_shift(unused_sites=display.shift.unused_sites - sites | unused)
                self.show(self.display.with_tile(Tile(site)))

    def clear(self) -> None:
        """Forget the scans of a round that has not started."""
        with self._changed:
            if not self.display.is_testing:
                self.show(self.display.without(lambda tile: tile.is_waiting), untested=None)

    def start(self) -> None:
        """Test the boards that are loaded, though some sites are empty."""
        with self._changed:
            display = self.display
            if display.is_blocked or display.is_testing:
                return
            for tile in display.loaded:
                display = display.with_tile(replace(tile, state="TESTING"))
            self.show(display.without(lambda tile: tile.is_waiting), step=None, is_aborting=False)

    def answer(self, key: str, agrees: bool) -> None:
        with self._changed:
            if self.display.prompt and self.display.prompt.key == key:
                self._answer = agrees
                self.show(prompt=None)

    def confirm(self, run_id: str, store: Store) -> None:
        """Take the operator's word that a run on HOLD was of the board that was scanned."""
        with self._changed:
            for tile in self.display.tiles:
                if tile.run and tile.run.run_id == run_id:
                    if fitness(store, tile.run).needs_confirmation:
                        confirm_identity(store, run_id, self.display.shift.operator)
                    self.update_tiles([tile.judged(tile.run, fitness(store, tile.run))])

    def abort(self) -> None:
        with self._changed:
            if self.display.is_testing:
                self.show(is_aborting=True)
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
            self._answer, asked_s = None, perf_counter()
            self.show(prompt=Prompt(text, is_question(text), uuid.uuid4().hex))
            self._play("attention")
            try:
                while self._answer is None:
                    check_stop()
                    if perf_counter() - max(self._page_seen_s, asked_s) > _UNATTENDED_S:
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
                self._update_shift(loaded=tuple(tile.serial for tile in new.loaded))

    def _load(self, text: str, site: int | None = None) -> bool:
        """Put a board in the site that the operator has named, or else in the next."""
        display = self.display
        fixture = display.choice.plan.fixture
        try:
            serial = serial_or_empty(text, fixture.serial_pattern, len(display.tiles))
            waiting = [tile for tile in display.tiles if tile.state in ("LOADED", "TESTING")]
            if waiting and waiting[-1].serial == serial and not display.untested:
                # Scanners often read a label twice.
                self.show(remark=f"{serial} was scanned twice, and counts once.")
                return True
            free_site = _free_site(display, serial)
        except InputError as error:
            return self._refuse(text, str(error))
        old = next((tile for tile in display.tiles if tile.serial == serial), None)
        if site is None and old and old.site != free_site:
            return self._refuse(text, f"That board was in site {old.site}.", last_site=old.site)
        site = site or free_site
        new = Tile(site, "EMPTY") if serial == EMPTY_SITE else Tile(site, "LOADED", serial)
        # The other sites keep their verdicts, since their boards may still be there.
        display = display.without(lambda tile: tile is old).without_passes()
        self.show(display.with_tile(new), untested=None)
        if self.display.next_site is None:
            self.start()
        return True

    def _refuse(
        self, text: str, reason: str, field: str = "", last_site: int | None = None
    ) -> bool:
        # After two scans that did not count, the second need not be the next site's.
        is_placeable = bool(field or last_site) and not self.display.is_blocked
        untested = Untested(text.strip(" \r\n"), reason, field, last_site, is_placeable)
        self.show(self.display.without_passes(), untested=untested, remark="")
        self._play("attention")
        return False

    def _remark(self, words: str) -> None:
        self.show(self.display.without_passes(), remark=f"{words} No board was tested by that.")

    def _switch_to(self, choice: Choice, why: str, dropped: Sequence[str] = ()) -> None:
        old = self.display
        new = replace(old, choice=choice, changed_files=()).cleared()
        if len(new.tiles) == len(old.tiles) > 1:
            new = replace(new, tiles=old.without(lambda t: t.is_waiting).without_passes().tiles)
        self.show(new)
        self._update_shift(choice=choice.label, loaded=())
        if dropped := dropped or [tile.serial for tile in old.loaded]:
            self._refuse(", ".join(dropped), f"{why} after those scans. Scan each site again.")

    def _update_shift(self, **changes: Any) -> None:
        if (shift := self.display.shift.model_copy(update=changes)) != self.display.shift:
            self.show(shift=shift)
            try:
                shift.save(self._shift_file)
            except (InputError, StationError) as error:
                self.show(remark=f"The operator and the lot will not survive a restart. {error}")

    def _play(self, sound: Sound) -> None:
        self.show(sound=(uuid.uuid4().hex, sound))


def _free_site(display: Display, serial: str) -> int:
    """Return the site that the next scan is for, or raise why this board cannot be loaded."""
    if display.is_testing:
        raise InputError("That was scanned during a test. Scan it again afterwards.")
    if display.is_blocked:
        raise InputError("An earlier scan did not count, so this one could be for any site.")
    if twin := next((tile for tile in display.loaded if tile.serial == serial), None):
        raise InputError(f"That board is in site {twin.site} already.")
    display.choice.plan.fixture.refuse_unnamed(display.shift.operator, display.shift.lot)
    if display.next_site is None:
        raise InputError("Every site that is in use has a board. Press Start, or Clear.")
    return display.next_site
