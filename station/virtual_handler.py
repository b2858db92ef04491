"""A fixture's virtual bench, in the role of whoever loads the boards."""

from dataclasses import replace
from pathlib import Path
from typing import Self

from station.config.fixture import Fixture, Virtual
from station.config.model import read_document
from station.errors import InputError
from station.sim import VirtualBench, role_at

# The names of `[instruments]` tables that stand for something other than the relay card.
_EMULATORS = {"supply": "supply", "dmm": "meter", "meter": "meter"}


class VirtualHandler:
    """The bench runs while this is entered."""

    def __init__(self, fixture: Fixture, virtual: Virtual, folder: Path) -> None:
        self._fixture, self._faults = fixture, virtual.faults
        self._tray = virtual.tray and str((folder / virtual.tray).absolute())
        options = virtual.options(len(fixture.board.channels))
        self._bench = VirtualBench(replace(options, tray=self._tray))

    def __enter__(self) -> Self:
        self._bench.start()
        return self

    def __exit__(self, *_exception: object) -> None:
        self._bench.stop()

    def addresses(self, site: int) -> dict[str, str]:
        """Return a site's addresses by role, as in `Fixture.links`."""
        emulators = {"generator": "generator", "board": "daq", **_EMULATORS}
        if meter := self._fixture.generator.meter:
            emulators[self._fixture.role_of(meter)] = "meter"
        return {
            role: self._bench.addresses[role_at(emulators.get(role, "switch"), site)]
            for role in self._fixture.links
        }

    def load_board(self, serial: str, site: int) -> None:
        """Load the board that was scanned, or with a tray the one that was put in the site."""
        if not self._tray:
            self._bench.load_board(serial, self._faults.get(serial, ()), site)
            return
        file = read_document(Path(self._tray, f"site{site}.txt"))
        lines = [line.strip() for line in file.text.splitlines() if line.strip()]
        # An empty site is a board that never answers.
        serial, *faults = lines or ["", "board mute"]
        try:
            self._bench.load_board(serial, [*self._faults.get(serial, ()), *faults], site)
        except ValueError as error:
            raise InputError(f"{file.name}: {error}") from None
