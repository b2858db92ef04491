"""The safe order of work that all SCPI generators share. A family supplies its commands."""

import math
import re
from abc import abstractmethod
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from drivers.errors import UnsupportedError
from drivers.roles import Generator
from drivers.scpi import Scpi, Setting
from drivers.waveform import Waveform

_SOURCE_OHM = 50.0
# The slowest reset on record takes 3 s.
_RESET_S = 8.0


class ScpiGenerator(Generator):
    model_pattern: ClassVar[str]
    """Matches the model field of `*IDN?`, as the maker's name changes over the years."""
    output_header: ClassVar[str]
    open_circuit_peak_v: ClassVar[float] = 10.0
    edge_range_s: ClassVar[tuple[float, float]]

    _applied: Waveform | None = None

    @cached_property
    def scpi(self) -> Scpi:
        return Scpi(self.transport)

    @classmethod
    def drives(cls, identity: str) -> bool:
        return bool(re.match(cls.model_pattern, identity.split(",")[1].strip()))

    @property
    def reports_lock(self) -> bool:
        return self.lock_setting() is not None

    def start(self) -> str:
        identity = self.scpi.identity()
        if not self.drives(identity):
            raise UnsupportedError(
                f"{self.transport} is {identity!r}, which this driver does not know. "
                "Check the address and the driver in the fixture"
            )
        self.output_off()
        # Modulation or a sweep left on at the front panel would fail good boards.
        self.scpi.send("*RST")
        self.scpi.send("*CLS")
        self.scpi.ask("*OPC?", _RESET_S + self.transport.timeout_s)
        self.scpi.set(self.reference_settings())
        self.verify()
        return identity

    def check(self, waveform: Waveform) -> None:
        share = 1 if math.isinf(self.load_ohm) else self.load_ohm / (self.load_ohm + _SOURCE_OHM)
        if (peak_v := max(map(abs, waveform.extremes_v))) > self.open_circuit_peak_v * share:
            raise self.cannot(
                f"reach {peak_v:g} V into this load: its limit is "
                f"{self.open_circuit_peak_v * share:g} V"
            )
        fastest_s, slowest_s = self.edge_range_s
        if waveform.edge_s and not fastest_s <= waveform.edge_s <= slowest_s:
            raise self.cannot(
                f"make an edge of {waveform.edge_s:g} s: its range is {fastest_s:g} to "
                f"{slowest_s:g} s"
            )

    def apply(self, waveform: Waveform) -> None:
        before, self._applied = self._applied, None
        if before and replace(before, frequency_hz=waveform.frequency_hz) == waveform:
            sent = self.waveform_settings(before)
            self.scpi.set(new for new in self.waveform_settings(waveform) if new not in sent)
        else:
            # Half-made settings can pass the safe voltage, so the output is off meanwhile.
            self.output_off()
            # The load rescales the amplitude, so it goes first.
            setup = [] if before else self.load_settings()
            self.scpi.set([*setup, *self.waveform_settings(waveform)])
            self.scpi.check_errors()
            self.scpi.set([Setting(self.output_header, True)])
        self._applied = waveform

    def verify(self) -> None:
        self.scpi.check_errors()
        if self.external_reference and (lock := self.lock_setting()):
            self.scpi.confirm(lock, "It has lost its 10 MHz reference: check that cable")
        if self._applied:
            self.scpi.confirm(
                Setting(self.output_header, True), "Check for an overload or a pressed key"
            )

    def output_off(self) -> None:
        self._applied = None
        self.scpi.set([Setting(self.output_header, False)])

    def cannot(self, what: str) -> UnsupportedError:
        return UnsupportedError(f"{self.transport} cannot {what}")

    @abstractmethod
    def load_settings(self) -> list[Setting]:
        """Return what makes a programmed amplitude mean volts peak to peak at the board."""

    @abstractmethod
    def reference_settings(self) -> list[Setting]: ...

    @abstractmethod
    def lock_setting(self) -> Setting | None:
        """Return what the instrument reports while it is locked, if it can tell."""

    @abstractmethod
    def waveform_settings(self, waveform: Waveform) -> list[Setting]:
        """Return, in order, the settings that lead to `waveform` from any other."""


def volts(header: str, value_v: float) -> Setting:
    """Return a voltage setting, which generators round to about four digits."""
    return Setting(header, value_v, relative=1e-3, absolute=1e-3 if abs(value_v) > 0.1 else 1e-4)
