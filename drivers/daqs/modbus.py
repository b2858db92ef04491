"""A board whose Modbus registers hold its latest scan. `docs/daqs.md` explains each key."""

from time import perf_counter, sleep
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from drivers.daqs.words import ByteOrder, Word
from drivers.errors import InstrumentError, SilenceError, UnsupportedError
from drivers.options import Options
from drivers.roles import Codes, Daq, Layout
from drivers.transports import Transport
from drivers.transports.addresses import is_tcp

_ADDRESSES = 2**16
# A scan may take this much longer than the fixture says, as it can on an RC clock.
_SLOWEST_SCAN = 1.05


class ModbusOptions(Options):
    device_id: Annotated[int, Field(ge=0, le=255)] = 1
    first_register: Annotated[int, Field(ge=0, lt=_ADDRESSES)] = 0
    registers: Literal["input", "holding"] = "input"
    word_bytes: Literal[2, 4] | None = None
    word_order: ByteOrder = "big"
    framing: Literal["rtu", "tcp"] | None = None


class ModbusBoard(Daq):
    options_model = ModbusOptions
    has_sample_clock = False
    options: ModbusOptions

    def __init__(self, transport: Transport, layout: Layout, options: Any = None) -> None:
        super().__init__(transport, layout, options)
        size_bytes = self.options.word_bytes or (2 if layout.bits <= 16 else 4)
        if layout.bits > 8 * size_bytes:
            raise ValueError(f"options.word_bytes: {layout.bits} bits need two registers. Write 4")
        self._word = Word(size_bytes, "big", layout.bits, layout.coding == "signed")
        first = self.options.first_register
        self._addresses = range(first, first + layout.channels * size_bytes // 2)
        if self._addresses.stop > _ADDRESSES:
            raise ValueError(
                f"options.first_register: the last channel would be past register {_ADDRESSES - 1}"
            )

    def start(self) -> str:
        try:
            from drivers.daqs.modbus_client import RegisterClient
        except ImportError:
            raise UnsupportedError(
                "the modbus driver needs the 'modbus' extra. "
                'In the adc-station checkout, run: pip install ".[modbus]"'
            ) from None
        options = self.options
        framing = options.framing or ("tcp" if is_tcp(self.transport.address) else "rtu")
        self._client = RegisterClient(self.transport, framing, options.device_id, options.registers)
        try:
            self._client.read(self._addresses)
        except SilenceError:
            # A board that is still booting drops the first request.
            self.transport.discard_unread()
            self._client.read(self._addresses)
        return f"Modbus {framing.upper()} device {options.device_id}"

    def capture(self, samples: int) -> Codes:
        """Poll no faster than the board scans, since nothing marks a scan as a new one."""
        scan_s = _SLOWEST_SCAN / self.layout.sample_rate_hz
        # The scan in hand began before this call, so the first to count is the one after it.
        due_s, scans = perf_counter() + 2 * scan_s, []
        for _ in range(samples):
            sleep(max(due_s - perf_counter(), 0))
            scans.append(self._client.read(self._addresses))
            # The board may have read its registers at any time up to its reply.
            due_s = perf_counter() + scan_s
        words = np.array(scans, ">u2").reshape(-1, self._word.size_bytes // 2)
        data = (words if self.options.word_order == "big" else words[:, ::-1]).tobytes()
        if not self._word.is_padded(data):
            raise InstrumentError(
                f"{self.transport} has values in its registers that {self.layout.bits} "
                f"{self.layout.coding} bits cannot hold. Check [board] in the fixture, and "
                "first_register, word_bytes and word_order in [daq.options]"
            )
        return self._word.decode(data, self.layout.channels)
