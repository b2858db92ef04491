"""A relay switch: relay 101 + k feeds channel k from the generator, and 201 is the supply.

The relays of the fixture's modes are in the board's design, and a reset opens only those.
"""

from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import channel_list

_FIRST_INPUT = 101
_SUPPLY = 201
_BANK = 100


class Switch(ScpiInstrument):
    identity = "adc-station,Virtual switch,0,1.0"

    def commands(self) -> Commands:
        return {
            **super().commands(),
            "*RST": lambda: self._set(self._relays() - self._mode_relays()),
            "[ROUTe:]CLOSe <list>": lambda text: self._set(self._closed() | {*self._list(text)}),
            "[ROUTe:]OPEN <list>": lambda text: self._set(self._closed() - {*self._list(text)}),
            "[ROUTe:]CLOSe:EXCLusive <list>": self._close_only,
            "[ROUTe:]CLOSe? <list>": lambda text: self._report(text, self._closed()),
            "[ROUTe:]OPEN? <list>": lambda text: self._report(
                text, self._relays() - self._closed()
            ),
        }

    def _relays(self) -> set[int]:
        return self._input_relays() | self._mode_relays() | {_SUPPLY}

    def _input_relays(self) -> set[int]:
        return set(range(_FIRST_INPUT, _FIRST_INPUT + len(self.rig.board.channels)))

    def _mode_relays(self) -> set[int]:
        return {mode.relay for mode in self.rig.board.design.modes}

    def _closed(self) -> set[int]:
        closed = {_FIRST_INPUT + channel for channel in self.rig.connected} | self.rig.mode_relays
        return closed | {_SUPPLY} if self.rig.power_relay_closed else closed

    def _set(self, closed: set[int]) -> None:
        self.rig.connected = {relay - _FIRST_INPUT for relay in closed & self._input_relays()}
        self.rig.mode_relays = frozenset(closed & self._mode_relays())
        self.rig.power_relay_closed = _SUPPLY in closed

    def _close_only(self, text: str) -> None:
        named = set(self._list(text))
        banks = {relay // _BANK for relay in named}
        self._set(named | {relay for relay in self._closed() if relay // _BANK not in banks})

    def _report(self, text: str, relays: set[int]) -> str:
        return ",".join(str(int(relay in relays)) for relay in self._list(text))

    def _list(self, text: str) -> list[int]:
        return channel_list(text, self._relays())
