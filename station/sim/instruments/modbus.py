"""An input module that scans without a pause, and keeps the latest scan in Modbus registers.

It follows the Modbus Application Protocol 1.1b3: RTU on a serial port, and TCP on a socket.
"""

import socket
import struct
import threading
import time

from station.sim.links import Reader, Stream
from station.sim.model.link_errors import Transit
from station.sim.model.rig import Rig

_DEVICE_ID = 1
_READ_HOLDING, _READ_INPUT = 3, 4
_ILLEGAL_FUNCTION, _ILLEGAL_ADDRESS, _ILLEGAL_VALUE = 1, 2, 3
_MOST_REGISTERS = 125
_LONGEST_FRAME_BYTES = 256
# This many replies share the chance of damage that one capture has on another link.
_REPLIES_A_TRANSIT = 256


class ModbusModule:
    """Each channel has a register, or above 16 bits two, with the high word first."""

    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._lock = threading.Lock()
        self._held_scan: tuple[int, float] | None = None
        self._registers = b""
        self._replies = 0
        self._transit: Transit | None = None

    def converse(self, stream: Stream) -> None:
        if isinstance(stream, socket.socket):
            self._serve_tcp(stream)
        else:
            self._serve_rtu(stream)

    def _serve_tcp(self, stream: Stream) -> None:
        reader = Reader(stream)
        while len(head := reader.take(6)) == 6:
            transaction, protocol, length = struct.unpack(">3H", head)
            if (reply := self._answer(reader.take(length))) and protocol == 0:
                stream.sendall(struct.pack(">3H", transaction, 0, len(reply)) + reply)

    def _serve_rtu(self, stream: Stream) -> None:
        # What arrives in one piece stands for what lies between two silences.
        while frame := stream.recv(_LONGEST_FRAME_BYTES):
            if frame[-2:] == _crc(frame[:-2]) and (reply := self._answer(frame[:-2])):
                if self._transit is None or self._replies % _REPLIES_A_TRANSIT == 0:
                    self._transit = self._rig.transit(_REPLIES_A_TRANSIT)
                self._replies += 1
                stream.sendall(reply[:3] + self._transit.binary(reply[3:] + _crc(reply), 1))

    def _answer(self, request: bytes) -> bytes:
        """Return the device's ID and its reply, or nothing if it keeps silent."""
        if len(request) < 2 or request[0] != _DEVICE_ID or not self._rig.answering:
            return b""
        function = request[1]
        first, count = struct.unpack(">2H", request[2:]) if len(request) == 6 else (0, 0)
        if function not in (_READ_HOLDING, _READ_INPUT):
            refusal = _ILLEGAL_FUNCTION
        elif not 1 <= count <= _MOST_REGISTERS:
            refusal = _ILLEGAL_VALUE
        elif len(data := self._latest_scan()[2 * first : 2 * (first + count)]) < 2 * count:
            refusal = _ILLEGAL_ADDRESS
        else:
            return bytes([_DEVICE_ID, function, len(data)]) + data
        return bytes([_DEVICE_ID, function | 0x80, refusal])

    def _latest_scan(self) -> bytes:
        """Return the registers. On an unpaced bench, every request finds a new scan."""
        rig, board = self._rig, self._rig.board
        scan_s = 1 / (board.design.clock.rate_hz * board.clock_ratio)
        with self._lock:
            number, since_s = divmod(time.perf_counter(), scan_s)
            if (scan := (rig.power_cycles, number)) != self._held_scan or not rig.paced:
                for codes in rig.capture(1, ago_s=since_s + scan_s):
                    word = ">u2" if board.design.adc.bits <= 16 else ">u4"
                    self._held_scan, self._registers = scan, codes.astype(word).tobytes()
            return self._registers


def _crc(data: bytes) -> bytes:
    register = 0xFFFF
    for byte in data:
        register ^= byte
        for _ in range(8):
            register, carry = divmod(register, 2)
            register ^= 0xA001 * carry
    return register.to_bytes(2, "little")
