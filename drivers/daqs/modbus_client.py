"""pymodbus's client on one of our links, which keeps the deadlines, the trace and the retries."""

import logging
from time import perf_counter, sleep
from typing import Any

from pymodbus import FramerType, ModbusException
from pymodbus.client.base import ModbusBaseSyncClient
from pymodbus.transport import CommParams

from drivers.errors import InstrumentError, LinkError, SilenceError
from drivers.transports import Transport

# With no handler, Python prints what pymodbus logs, beside our own error for the same fault.
logging.getLogger("pymodbus").addHandler(logging.NullHandler())

# The protocol allows 125, which would split a value of two registers between two scans.
_MOST_REGISTERS = 124
# RTU frames are told apart by a silence of 3.5 characters, and of 1.75 ms at the least.
_GAP_BYTES, _SHORTEST_GAP_S = 3.5, 1.75e-3
_REFUSAL_BIT = 0x80
_REFUSALS = {
    1: "it has no such kind of register. Check `registers` in [daq.options]",
    2: "it has no such registers. Check first_register, which counts from 0, and the channels",
    3: "it cannot send so many. Check the channels in the fixture",
    4: "the device has failed. Check the board",
}
_PASSING_REFUSALS = {
    6: "it is busy",
    10: "the gateway has no path to it. Check device_id",
    11: "it does not answer the gateway. Check device_id, and the board's power and cable",
}


class RegisterClient(ModbusBaseSyncClient):
    def __init__(self, link: Transport, framing: str, device_id: int, kind: str) -> None:
        self._link, self._device_id, self._kind = link, device_id, kind
        self._is_rtu = framing == "rtu"
        framer = FramerType.RTU if self._is_rtu else FramerType.SOCKET
        super().__init__(framer, 0, CommParams(timeout_connect=link.timeout_s), None, None, None)
        self._gap_s = max(_GAP_BYTES * link.byte_s, _SHORTEST_GAP_S) if self._is_rtu else 0.0
        self._quiet_at_s = 0.0
        self._awaits_reply = False

    def read(self, addresses: range) -> list[int]:
        parts = (
            addresses[at : at + _MOST_REGISTERS] for at in range(0, len(addresses), _MOST_REGISTERS)
        )
        return [value for part in parts for value in self._read_part(part)]

    def _read_part(self, addresses: range) -> list[int]:
        ask = self.read_input_registers if self._kind == "input" else self.read_holding_registers
        asked = (
            f"{self._kind} registers {addresses[0]} to {addresses[-1]} of device {self._device_id}"
        )
        try:
            reply = ask(addresses.start, count=len(addresses), device_id=self._device_id)
        except SilenceError as error:
            raise SilenceError(
                f"{self._link} gave no complete answer for {asked}. Check its power and cable, "
                "the address and any serial settings in the fixture, and device_id"
            ) from error
        except ModbusException as error:
            raise self._link.garbled("a damaged frame, or another device's") from error
        if reply.isError():
            code = getattr(reply, "exception_code", 0)
            why = (_REFUSALS | _PASSING_REFUSALS).get(code, "see its manual")
            kind = LinkError if code in _PASSING_REFUSALS else InstrumentError
            raise kind(f"{self._link} refused {asked} with exception {code}: {why}")
        if len(reply.registers) != len(addresses):
            raise self._link.garbled(f"{len(reply.registers)} registers, not {len(addresses)}")
        return list(reply.registers)

    def connect(self) -> bool:
        return True

    def send(self, request: bytes, addr: tuple[Any, ...] | None = None) -> int:
        sleep(max(self._quiet_at_s - perf_counter(), 0))
        self._link.write(request)
        self._awaits_reply = True
        return len(request)

    def recv(self, size: int | None) -> bytes:
        """Return one whole frame. pymodbus asks for more only if that one is of no use."""
        if not self._awaits_reply:
            return b""
        self._awaits_reply = False
        if self._is_rtu:
            _device, function, count = head = self._link.read_exactly(3)
            rest_bytes = 2 + (0 if function & _REFUSAL_BIT else count)
        else:
            head = self._link.read_exactly(6)
            rest_bytes = head[5]
        frame = head + self._link.read_exactly(rest_bytes)
        self._quiet_at_s = perf_counter() + self._gap_s
        return frame
