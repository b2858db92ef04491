"""A board that the computer sees as a sound card's input."""

from time import sleep
from typing import Annotated, Any
from weakref import WeakSet

import numpy as np
from pydantic import Field

from drivers.daqs.inputs import check_inputs
from drivers.errors import InstrumentError
from drivers.roles import Codes, Daq, Layout
from drivers.sound.devices import CORE_AUDIO
from drivers.sound.formats import WORD_BITS
from drivers.sound.link import CardLink, CardOptions, Connectors
from drivers.transports import Transport


class InputOptions(CardOptions):
    inputs: Connectors | None = None
    warm_up_s: Annotated[float, Field(ge=0, le=60)] = 0.1
    """Many converters are muted, or thump, as their stream starts."""


class SoundCardDaq(Daq):
    options_model = InputOptions
    opens_link = False
    options: InputOptions

    def __init__(self, transport: Transport, layout: Layout, options: Any = None) -> None:
        super().__init__(transport, layout, options)
        check_inputs(self.options.inputs, layout.channels)
        self._card = CardLink(transport, "input")
        self._rival: Transport | None = None
        """Another site's address that leads to the same device."""
        self._has_heard = False

    def start(self) -> str:
        inputs = self.options.inputs or list(range(1, self.layout.channels + 1))
        self._rival = None
        device = self._card.open(inputs, self.layout.sample_rate_hz, self.options.buffer_s)
        if device.bits and device.bits < self.layout.bits:
            raise InstrumentError(
                f"{self.transport} gives only {device.bits} bits at this sample rate, not "
                f"{self.layout.bits}. Check its firmware and driver, and [board] in the fixture"
            )
        self._is_on_macos = device.host_api == CORE_AUDIO
        _started.add(self)
        # Both are refused, since nothing shows which of the two sites the board is in.
        for other in list(_started):
            if other is not self and (held := other._card.device) and held.name == device.name:
                self._rival, other._rival = other.transport, self.transport
        sleep(self.options.warm_up_s)
        return str(device)

    def release_device(self) -> None:
        self._card.close()

    def capture(self, samples: int) -> Codes:
        if self._rival:
            raise InstrumentError(
                f"{self.transport} is the same device as {self._rival}, so one board could get "
                "both verdicts. Correct the sites' addresses in the fixture"
            )
        bits = self.layout.bits
        words = self._card.call("record", samples, takes_s=samples / self.layout.sample_rate_hz)
        # Any other sample proves the permission, and later zeros are then the board's own.
        self._has_heard |= bool(words.any())
        if self._is_on_macos and not self._has_heard:
            raise InstrumentError(
                f"{self.transport} gives nothing but zeros, as macOS does when it denies the "
                "microphone. Allow it for this terminal, under Privacy & Security in System "
                "Settings. If it is allowed, try a good board"
            )
        # Rounded, since a word that came by way of floating point may be one short.
        codes = np.minimum(np.rint(words / 2.0 ** (WORD_BITS - bits)), 2 ** (bits - 1) - 1)
        middle = 2 ** (bits - 1) if self.layout.coding == "unsigned" else 0
        return np.ascontiguousarray(codes + middle, np.int32)


_started: WeakSet[SoundCardDaq] = WeakSet()
