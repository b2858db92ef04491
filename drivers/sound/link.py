"""A driver's hold on its sound card."""

import threading
from typing import Annotated, Any

from pydantic import Field

from drivers.errors import InstrumentError
from drivers.options import Options
from drivers.sound.card import Settings
from drivers.sound.devices import CardError, Device, Direction
from drivers.sound.process import CardProcess
from drivers.transports.base import Transport, wire_log

Connectors = Annotated[list[Annotated[int, Field(ge=1)]], Field(min_length=1)]

# A card keeps its own deadlines, so this only ends a process that hangs. Starting one is slow.
_PATIENCE_S = 20.0
# ALSA lists devices by opening each, which would make it look busy to another site.
_opening = threading.Lock()


class CardOptions(Options):
    buffer_s: Annotated[float, Field(ge=0.001, le=1)] = 0.05
    """A longer buffer rides out a busier computer, and adds to each stimulus and capture."""


class CardLink:
    """Calls a `Card` in a process, which outlives `close` since it is slow to start."""

    def __init__(self, transport: Transport, direction: Direction) -> None:
        self._transport, self._direction = transport, direction
        self._process: CardProcess | None = None
        self.device: Device | None = None
        """While it is open."""

    def open(self, channels: list[int] | None, sample_rate_hz: float, buffer_s: float) -> Device:
        transport = self._transport
        settings = Settings(
            transport.address,
            self._direction,
            channels,
            sample_rate_hz,
            buffer_s,
            transport.timeout_s,
        )
        if not (self._process and self._process.is_alive):
            self._process = CardProcess()
        try:
            with _opening:
                device: Device = self.call("open", settings)
        except InstrumentError:
            self.close()
            raise
        self.device = device
        return device

    def close(self) -> None:
        """Give the device back. If PortAudio cannot, the end of its process does."""
        self.device = None
        if self._process and self._process.is_alive:
            outcome = self._process.call("close", (), self._transport.timeout_s)
            if isinstance(outcome, CardError):
                self._process.end()

    def call(self, method: str, *arguments: object, takes_s: float = 0.0) -> Any:
        """Return what a method of `Card` gives, or raise `InstrumentError`."""
        wire_log.debug("%s > %s%r", self._transport.role, method, arguments)
        if self._process and self._process.is_alive and (self.device or method == "open"):
            allowed_s = takes_s + self._transport.timeout_s + _PATIENCE_S
            outcome = self._process.call(method, arguments, allowed_s)
        else:
            outcome = CardError("is no longer open. Check that it is plugged in, and its driver")
        if isinstance(outcome, CardError):
            raise InstrumentError(f"{self._transport} {outcome}")
        return outcome
