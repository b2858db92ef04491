"""The precision DAQ's firmware: a programmable gain, stored calibration and binary records."""

from collections.abc import Iterator

import numpy as np

from station.sim.instruments.firmware import LineFirmware, binary_record, whole_number
from station.sim.model.arrays import Codes
from station.sim.model.eeprom import Calibration

_MAX_POINTS = 65536
_LARGEST_CONSTANT = 1e9


class _RefusedError(Exception):
    """Its text is what follows "error: "."""


class DaqFirmware(LineFirmware):
    usual_version = "1.4.2"

    def reply(self, line: bytes) -> Iterator[bytes]:
        try:
            yield from self._run(line.replace(b"\r", b"").split())
        except _RefusedError as error:
            yield f"error: {error}\r\n".encode()

    def _run(self, words: list[bytes]) -> Iterator[bytes]:
        match words:
            case [b"id"]:
                yield b"fw %b\r\nuid %b\r\n" % (self.version, self.rig.board.uid.encode())
            case [b"gain", gain]:
                self._set_gain(gain)
                yield b"ok\r\n"
            case [b"gain?"]:
                yield b"gain %d\r\n" % self.rig.board.gain_setting
            case [b"cal", index, gain, offset]:
                self._store(self._channel(index), Calibration(_constant(gain), _constant(offset)))
                yield b"ok\r\n"
            case [b"cal?", index]:
                stored = self._calibration(self._channel(index))
                yield b"cal %.15g %.15g\r\n" % (stored.gain, stored.offset_lsb)
            case [b"read", count]:
                yield from self._record(count)
            case _:
                raise _RefusedError("unknown command")

    def _set_gain(self, word: bytes) -> None:
        board = self.rig.board
        gains = (1, *board.design.amplifier.higher_gains)
        if (gain := whole_number(word)) is None or gain not in gains:
            raise _RefusedError(f"the gain is {' or '.join(map(str, gains))}")
        if not board.gain_stuck:
            board.gain_setting = gain

    def _channel(self, word: bytes) -> int:
        if (index := whole_number(word)) is None or index >= len(self.rig.board.channels):
            raise _RefusedError("no such channel")
        return index

    def _store(self, channel: int, calibration: Calibration) -> None:
        board = self.rig.board
        if board.refuses_calibration:
            raise _RefusedError("eeprom write failed")
        if not board.loses_calibration:
            board.eeproms.write(board.made_as, channel, calibration)

    def _calibration(self, channel: int) -> Calibration:
        board = self.rig.board
        return board.eeproms.read(board.made_as, channel) or board.calibration_on_arrival[channel]

    def _record(self, count: bytes) -> Iterator[bytes]:
        if not (points := whole_number(count)) or points > _MAX_POINTS:
            raise _RefusedError(f"read 1 to {_MAX_POINTS} samples")
        adc = self.rig.board.design.adc
        stored = [self._calibration(index) for index in range(len(self.rig.board.channels))]
        gains = np.array([each.gain for each in stored])
        offsets_lsb = np.array([each.offset_lsb for each in stored])

        def pack(codes: Codes) -> bytes:
            corrected = np.rint(codes * gains + offsets_lsb)
            return np.asarray(corrected.clip(adc.lowest_code, adc.highest_code), "<i2").tobytes()

        yield b"\xa5\x5a" + points.to_bytes(4, "little")
        yield from binary_record(self.rig, points, pack)


def _constant(word: bytes) -> float:
    try:
        if abs(value := float(word)) <= _LARGEST_CONSTANT:
            return value
    except ValueError:
        pass
    raise _RefusedError("bad constant")
