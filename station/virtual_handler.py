"""A fixture's virtual bench, in the role of whoever loads the boards."""

from typing import Self

from station.config.fixture import Fixture, Virtual
from station.sim import VirtualBench, role_at

# The names of `[instruments]` tables that stand for something other than the relay card.
_EMULATORS = {"supply": "supply", "dmm": "meter", "meter": "meter"}


class VirtualHandler:
    """The bench runs while this is entered."""

    def __init__(self, fixture: Fixture, virtual: Virtual) -> None:
        self._fixture, self._faults = fixture, virtual.faults
        self._bench = VirtualBench(virtual.options(len(fixture.board.channels)))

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
        self._bench.load_board(serial, self._faults.get(serial, ()), site)
