"""A Keysight U2331A, whose input 101 + k is the board's channel k. The other inputs read 0 V."""

import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from station.sim.instruments.scpi import Commands, ScpiInstrument
from station.sim.instruments.scpi_data import (
    ERRORS,
    ScpiError,
    boolean,
    channel_list,
    choice,
    number,
    short_form,
)
from station.sim.links import Stream
from station.sim.model.arrays import Codes
from station.sim.model.capture import ScanTiming
from station.sim.model.link_errors import Transit
from station.sim.model.rig import Rig

_INPUTS = range(101, 165)
_DIFFERENTIAL_INPUTS = range(101, 133)
_BITS = 12
_MEMORY_SAMPLES = 8_000_000
_SLOWEST_HZ, _FASTEST_HZ, _FASTEST_SCANNING_HZ = 3, 3_000_000, 1_000_000
_UNREAD_S = 0.02
_RANGES_V = {
    "BIP": (10, 5, 2.5, 2, 1.25, 1, 0.5, 0.25, 0.2, 0.05),
    "UNIP": (10, 5, 4, 2.5, 2, 1, 0.5, 0.4, 0.1),
}


@dataclass
class _Input:
    range_v: float = 10.0
    polarity: str = "BIP"
    wiring: str = "SING"

    def convert(self, board_codes: Codes, lsb_v: float) -> NDArray[np.int16]:
        """Return left-justified words, by the formulas of the User's Guide run backwards."""
        share = board_codes * (lsb_v / self.range_v)
        codes = 2**_BITS * (share / 2 if self.polarity == "BIP" else share - 0.5)
        half = 2 ** (_BITS - 1)
        return np.asarray(np.clip(np.rint(codes), -half, half - 1).astype(np.int16) << 16 - _BITS)


@dataclass
class _Shot:
    """One acquisition, whose `data` grows until it has `length` bytes."""

    length: int = 0
    data: bytearray = field(default_factory=bytearray)

    @property
    def complete(self) -> bool:
        return len(self.data) == self.length


class _Usb:
    """On USB a reply waits in the instrument until it is read, and a new command discards it.

    A socket does not show what has been read. So the LF after a block is held back for a moment,
    and a client that speaks in that time has not waited for it.
    """

    def __init__(self, stream: Stream, daq: "KeysightU2300") -> None:
        self._stream, self._daq = stream, daq
        self._unread: list[bytes] = []
        self._lock = threading.Lock()

    def recv(self, size: int, /) -> bytes:
        data = self._stream.recv(size)
        with self._lock:
            if data and self._unread:
                self._daq.queue_error(-410)
            self._unread.clear()
        return data

    def sendall(self, data: bytes, /) -> None:
        if data != b"\n":
            self._stream.sendall(data)
        elif self._daq.ends_block_with_lf:
            self._unread = [data]
            threading.Timer(_UNREAD_S, self._deliver, [self._unread]).start()

    def _deliver(self, unread: list[bytes]) -> None:
        with self._lock, suppress(OSError):
            if unread:
                self._stream.sendall(unread.pop())


class KeysightU2300(ScpiInstrument):
    identity = "Agilent Technologies,U2331A,VIRTUAL,1.0"
    error_texts: ClassVar = {**ERRORS, -410: "Query INTERRUPTED"}
    ends_block_with_lf = False

    def __init__(self, rig: Rig) -> None:
        super().__init__(rig)
        self._reset()

    def commands(self) -> Commands:
        return {
            **super().commands(),
            "*RST": self._reset,
            "ROUTe:SCAN <list>": self._set_scan,
            "ROUTe:SCAN?": lambda: ",".join(map(str, self._scan)),
            **self._per_input("RANGe", "range_v", self._set_range),
            **self._per_input("POLarity", "polarity", self._set_polarity),
            **self._per_input("STYPe", "wiring", self._set_wiring),
            "ACQuire:SRATe <rate>": self._set_rate,
            "ACQuire:SRATe?": lambda: f"{self._rate_hz:+d}",
            "ACQuire:POINts <count>": self._set_points,
            "ACQuire:POINts?": lambda: f"{self._points:+d}",
            "ACQuire:BURSt <state>": lambda text: setattr(self, "_burst", boolean(text)),
            "ACQuire:BURSt?": lambda: f"{self._burst:d}",
            "TRIGger:SOURce <source>": self._set_trigger,
            "TRIGger:SOURce?": lambda: self._trigger,
            "DIGitize": self._digitize,
            "STOP": self._stop,
            "WAVeform:COMPlete?": lambda: "YES" if self._shot.complete else "NO",
            "WAVeform:DATA?": self._take_block,
        }

    def converse(self, stream: Stream) -> None:
        super().converse(_Usb(stream, self))

    def _reset(self) -> None:
        self._inputs = {each: _Input() for each in _INPUTS}
        self._scan, self._rate_hz, self._points = [_INPUTS[0]], 1000, 500
        self._burst, self._trigger = False, "NONE"
        self._stop()

    def _stop(self) -> None:
        self._shot = _Shot()

    def _per_input(self, keyword: str, name: str, change: Callable[[int, str], None]) -> Commands:
        def change_each(text: str) -> None:
            value, comma, listed = text.partition(",")
            if not comma:
                raise ScpiError(-109)
            for each in _listed(listed.strip()):
                change(each, value.strip())

        return {
            f"ROUTe:CHANnel:{keyword} <value>,<list>": change_each,
            f"ROUTe:CHANnel:{keyword}? <list>": lambda text: ",".join(
                str(getattr(self._inputs[each], name)) for each in _listed(text)
            ),
        }

    def _set_range(self, each: int, text: str) -> None:
        if (range_v := number(text)) not in _RANGES_V[self._inputs[each].polarity]:
            raise ScpiError(-222)
        self._inputs[each].range_v = range_v

    def _set_polarity(self, each: int, text: str) -> None:
        self._inputs[each].polarity = _keyword(text, "BIPolar", "UNIPolar")

    def _set_wiring(self, each: int, text: str) -> None:
        wiring = _keyword(text, "SING", "DIFF", "NRS")
        if wiring == "DIFF" and each not in _DIFFERENTIAL_INPUTS:
            raise ScpiError(-221)
        self._inputs[each].wiring = wiring

    def _set_scan(self, text: str) -> None:
        if len(set(scan := _listed(text))) < len(scan):
            raise ScpiError(-224)
        self._scan = scan

    def _set_rate(self, text: str) -> None:
        self._rate_hz = _whole(text, _SLOWEST_HZ, _FASTEST_HZ)

    def _set_points(self, text: str) -> None:
        self._points = _whole(text, 1, _MEMORY_SAMPLES)

    def _set_trigger(self, text: str) -> None:
        self._trigger = _keyword(text, "NONE", "EXTD", "EXTA", "STRG")

    def _digitize(self) -> None:
        count = len(self._scan)
        too_fast = count > 1 and count * self._rate_hz > _FASTEST_SCANNING_HZ
        if too_fast or count * self._points > _MEMORY_SAMPLES or not self._shot.complete:
            raise ScpiError(-221)
        self._shot = _Shot(2 * count * self._points)
        # Nothing is wired to the trigger inputs.
        if self._trigger == "NONE":
            step = self._rate_hz / _FASTEST_SCANNING_HZ if self._burst else 1 / count
            lags = {each: position * step for position, each in enumerate(self._scan)}
            wired = _INPUTS[: len(self.rig.board.channels)]
            timing = ScanTiming(self._rate_hz, [lags.get(each, 0.0) for each in wired])
            scan = [(_INPUTS.index(each), replace(self._inputs[each])) for each in self._scan]
            stretches = self.rig.capture(self._points, timing)
            work = (self._shot, stretches, scan, self.rig.transit(self._points))
            threading.Thread(target=self._acquire, args=work, daemon=True).start()

    def _acquire(
        self,
        shot: _Shot,
        stretches: Iterator[Codes],
        scan: list[tuple[int, _Input]],
        transit: Transit,
    ) -> None:
        lsb_v = self.rig.board.design.lsb_v(0)
        for codes in stretches:
            if shot is not self._shot:
                return
            at_inputs = np.zeros((len(codes), len(_INPUTS)), np.int32)
            if self.rig.answering:
                at_inputs[:, : codes.shape[1]] = codes
            words = [setup.convert(at_inputs[:, column], lsb_v) for column, setup in scan]
            shot.data += transit.binary(np.stack(words, axis=1).astype("<i2").tobytes(), len(codes))

    def _take_block(self) -> list[bytes]:
        shot = self._shot
        if not shot.complete:
            raise ScpiError(-221)
        self._stop()
        return [b"#8%08d%b" % (shot.length, bytes(shot.data))]


class KeysightU2300WithLf(KeysightU2300):
    """As IEEE 488.2 would have it. Which of the two a real one is, is not confirmed."""

    ends_block_with_lf = True


def _keyword(text: str, *keywords: str) -> str:
    return choice(text, {keyword: short_form(keyword) for keyword in keywords})


def _whole(text: str, lowest: int, highest: int) -> int:
    if not lowest <= (value := number(text)) <= highest:
        raise ScpiError(-222)
    return round(value)


def _listed(text: str) -> list[int]:
    return channel_list(text, _INPUTS)
