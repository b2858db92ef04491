"""A Mega 2560's boot loader starts its sketch only after 1.2 s in which it hears nothing."""

import pytest

from drivers import Layout, Transport
from drivers.daqs.custom import CustomBoard
from drivers.daqs.handshake import knock
from drivers.scpi import ERROR_ENTRY


class Mega(Transport):
    """A wait for an answer passes at once, and is added to the silence."""

    def __init__(self, timeout_s, answer):
        super().__init__("board", "nowhere", timeout_s, None)
        self._answer, self._waiting, self._silent_s = answer, b"", 0.0

    def _open(self): ...

    def _close(self): ...

    def _write(self, data):
        if self._silent_s < 1.2:
            self._silent_s = 0
        else:
            self._waiting += self._answer

    def _read(self, count, timeout_s):
        data, self._waiting = self._waiting, b""
        if not data:
            self._silent_s += timeout_s
            raise self.silent(timeout_s)
        return data


@pytest.mark.parametrize("timeout_s", [2, 3])
def test_it_is_left_in_silence_for_long_enough(timeout_s):
    assert knock(Mega(timeout_s, b'0,"No error"\n'), b"SYST:ERR?\n", ERROR_ENTRY) == '0,"No error"'
    options = CustomBoard.options_model(
        identify="id", identity="Acme", capture="go {samples}", framing="lines"
    )
    board = CustomBoard(Mega(timeout_s, b"Acme 1\n"), Layout(1, 100, 10, "unsigned"), options)
    assert board.start() == "Acme 1"
