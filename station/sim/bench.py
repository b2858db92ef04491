"""The bench put together: one model, the instruments that act on it, and their links."""

from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from pkgutil import resolve_name
from typing import Self

from station.errors import StationError
from station.sim.design.boards import design_of
from station.sim.faults import Fault, parse_fault
from station.sim.instruments.meter import Meter
from station.sim.instruments.supply import BenchSupply
from station.sim.instruments.switch import Switch
from station.sim.links import Instrument, open_link
from station.sim.model.board import Board
from station.sim.model.draws import Reels
from station.sim.model.eeprom import Eeproms
from station.sim.model.rig import Rig
from station.sim.options import DAQS, GENERATORS, BenchOptions, role_at


class BenchServer:
    """Serves, on threads of this process, while it is entered."""

    def __init__(self, options: BenchOptions) -> None:
        self.addresses: dict[str, str] = {}
        self._options = options
        self._faults_by_serial: dict[str, list[Fault]] = {}
        self._eeproms = Eeproms(Path(options.tray, "eeproms.json") if options.tray else None)
        self._reels = None
        if options.reel is not None:
            self._reels = Reels(options.reel, options.reel_spread_pct / 100, options.reel_chips)
        self._rigs: list[Rig] = []
        for _ in range(options.sites):
            board, leader = self._board("0", ()), next(iter(self._rigs), None)
            rig = Rig(board, options.paced, options.generator_thd_dbc, options, leader)
            self._rigs.append(rig)
        self._links = ExitStack()

    def __enter__(self) -> Self:
        options, leader = self._options, self._rigs[0]
        roles = {"generator": (_emulator(GENERATORS[options.generator], leader), "visa")}
        link = "simulated" if options.has_simulated_time else options.daq_link
        for site, rig in enumerate(self._rigs, 1):
            roles[role_at("daq", site)] = _emulator(DAQS[options.daq_model], rig), link
        roles["switch"] = Switch(leader), "visa"
        for site, rig in enumerate(self._rigs, 1):
            roles[role_at("supply", site)] = BenchSupply(rig), "visa"
        roles["meter"] = Meter(leader), "visa"
        try:
            for role, (instrument, link) in roles.items():
                self.addresses[role] = self._links.enter_context(open_link(link, instrument))
        except OSError as error:
            self._links.close()
            raise StationError(
                f"the virtual bench could not open a link: {error}. "
                "Check that programs on this computer may listen on 127.0.0.1."
            ) from error
        return self

    def __exit__(self, *_exception: object) -> None:
        self._links.close()

    def load_board(self, serial: str, faults: Sequence[str], site: int = 1) -> None:
        self._rigs[site - 1].load(self._board(serial, faults))

    def _board(self, serial: str, faults: Sequence[str]) -> Board:
        design, channels = design_of(self._options.board), self._options.channel_count
        parsed = [parse_fault(text, channels, design) for text in faults]
        if twin := next((each for each in parsed if each.kind == "same-as"), None):
            # It is the very same board, so whatever was wrong with it still is, and only once.
            known = self._faults_by_serial.get(twin.values[0], [])
            parsed = known + [each for each in parsed if each not in known]
        self._faults_by_serial[serial] = parsed
        board = Board(design, self._options.seed, serial, channels, parsed, self._reels)
        board.eeproms = self._eeproms
        return board


def _emulator(place: str, rig: Rig) -> Instrument:
    instrument: Instrument = resolve_name(f"station.sim.instruments.{place}")(rig)
    return instrument
