"""The base class of the SCPI generator drivers.

It applies settings in a safe order and verifies them. Each family supplies its own commands.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from typing import ClassVar

from drivers.commands import Command, CommandPort, Reply
from drivers.errors import UnsupportedError
from drivers.generators.ranges import Ranges
from drivers.generators.settings import in_order
from drivers.roles import Generator
from drivers.scpi import Scpi, Setting, is_query
from drivers.waveform import Waveform

_SOURCE_OHM = 50.0
# The slowest reset on record takes 3 s.
_RESET_S = 8.0
_CHECK_REFERENCE = "It has no 10 MHz reference: check that cable"
_CHECK_RANGE = (
    "Check that this is within its range and any limit set on it, and that nobody has used its keys"
)
_CHECK_KEYS = "Check for an overload, and that nobody has used its keys"


class ScpiGenerator(Generator, CommandPort):
    """A SCPI generator that sends only the settings that change, and verifies them by read-back.

    After any fault the instrument's state is unknown, so the next waveform starts from a reset.
    """

    model_pattern: ClassVar[str]
    """Matches the model field of `*IDN?`, as the maker's name changes over the years."""
    output_header: ClassVar[str]
    reference_header: ClassVar[str]
    lock_header: ClassVar[str | None] = None
    """The header that reports which clock reference is in use, if the model has one."""
    plain_modes: ClassVar[Sequence[Setting]]
    """The settings that read back while modulation, sweep and burst are all off."""
    modal: ClassVar[bool] = False
    """Whether settings are kept per shape, and so must be sent again after a change of shape."""

    model = ""
    """From `*IDN?`. Until `start`, the ranges are those of the family's most limited model."""
    _held: Sequence[Setting] = ()
    _playing: Waveform | None = None
    _shape_key: tuple[str, bool] | None = None
    _suspect = False

    @cached_property
    def scpi(self) -> Scpi:
        return Scpi(self.transport)

    @classmethod
    def drives(cls, identity: str) -> bool:
        return bool(re.match(cls.model_pattern, _model(identity)))

    @property
    def reports_lock(self) -> bool:
        return self.lock_header is not None

    def start(self) -> str:
        identity = self.scpi.identity()
        if not self.drives(identity):
            raise UnsupportedError(
                f"{self.transport} is {identity!r}, which this driver does not know. "
                "Check the address and the driver in the fixture"
            )
        self.model = _model(identity)
        with self._suspect_on_error():
            self.reset()
        return identity

    def check(self, waveform: Waveform) -> None:
        if obstacle := self.obstacle(waveform):
            raise UnsupportedError(f"{self.transport} cannot {obstacle}")

    def apply(self, waveform: Waveform) -> None:
        self.check(waveform)
        if waveform == self._playing and not self._suspect:
            return
        suspect = self._suspect
        with self._suspect_on_error():
            if suspect:
                self.reset()
            self.upload(waveform)
            wanted = self.waveform_settings(self._programmed(waveform))
            shape_key = (waveform.shape, waveform.is_pulse)
            # It is not documented whether every modal instrument keeps a pulse's duty cycle or
            # its width, so a pulse's settings are always sent again.
            resend_all = self.modal and (shape_key != self._shape_key or waveform.is_pulse)
            changes = [each for each in wanted if resend_all or each not in self._held]
            if self._playing and len(changes) == 1:
                self._change_live(changes)
            else:
                self._change_while_off(changes, wanted)
            self._held, self._shape_key, self._playing = wanted, shape_key, waveform

    def verify(self) -> None:
        suspect = self._suspect
        with self._suspect_on_error():
            self._check_health()
            if self._playing:
                self._confirm([Setting(self.output_header, True), *self._held], _CHECK_KEYS)
        self._suspect = suspect

    def output_off(self) -> None:
        self._playing = None
        self._set(Setting(self.output_header, False))

    def only_reads(self, text: str) -> bool:
        return is_query(text)

    def execute(self, command: Command) -> Reply:
        return self.scpi.execute(command, completes=False)

    def reset(self) -> None:
        self.output_off()
        self._held, self._shape_key = (), None
        # Modulation or a sweep left on at the front panel would fail good boards.
        self.scpi.send("*RST")
        self.scpi.send("*CLS")
        self.scpi.ask("*OPC?", _RESET_S + self.transport.timeout_s)
        source = "EXT" if self.external_reference else "INT"
        self._set(Setting(self.reference_header, source), _CHECK_REFERENCE)
        self._check_health()

    def obstacle(self, waveform: Waveform) -> str | None:
        """Return why this model cannot make `waveform`, as words to follow "cannot", or None."""
        return self.ranges().obstacle(waveform, self.load_share)

    def upload(self, waveform: Waveform) -> None:
        """Give the instrument any data that `waveform` needs besides its settings."""

    def send(self, settings: Sequence[Setting]) -> None:
        for setting in settings:
            self.scpi.send(f"{setting.header} {setting.text}")

    def read(self, headers: Sequence[str]) -> list[str]:
        """Return what the instrument reports for each header, in few round trips."""
        reply = self.scpi.ask(";:".join(f"{header}?" for header in headers))
        if len(replies := reply.split(";")) != len(headers):
            raise self.transport.garbled(repr(reply))
        return replies

    def check_errors(self) -> None:
        self.scpi.check_errors()

    @abstractmethod
    def ranges(self) -> Ranges: ...

    @abstractmethod
    def scale_settings(self, load_ohm: float) -> list[Setting]:
        """Return the settings that make amplitudes mean volts peak to peak across `load_ohm`."""

    @abstractmethod
    def waveform_settings(self, waveform: Waveform) -> list[Setting]:
        """Return the settings of `waveform`, with the shape first and the summing switch last."""

    def _change_live(self, changes: Sequence[Setting]) -> None:
        """Change a single setting with the output on.

        One setting has no unsafe intermediate state, and leaving the output on spares its relay.
        """
        self._confirm(self._scale, _CHECK_KEYS)
        self.send(changes)
        self._await_completion()
        self._confirm(changes, _CHECK_RANGE)

    def _change_while_off(self, changes: Sequence[Setting], wanted: Sequence[Setting]) -> None:
        # While the output was off, nothing was verified and anyone may have used the keys.
        to_verify = changes if self._playing else [*wanted, *self.plain_modes]
        self.output_off()
        if not self._held:
            # The load rescales the amplitude, so it goes first.
            self.send(self._scale)
        self.send(in_order(changes, self._held, modal=self.modal))
        self._confirm([*self._scale, *to_verify], _CHECK_RANGE)
        self.send([output_on := Setting(self.output_header, True)])
        self._await_completion()
        self._confirm([output_on], _CHECK_KEYS)

    def _await_completion(self) -> None:
        """A setting reads back as soon as it is parsed, which may be before the output follows."""
        self.scpi.ask("*OPC?")

    def _check_health(self) -> None:
        self.check_errors()
        if self.external_reference and self.lock_header:
            self._confirm([Setting(self.lock_header, "EXT")], _CHECK_REFERENCE)

    def _set(self, setting: Setting, cure: str = _CHECK_KEYS) -> None:
        self.send([setting])
        self._confirm([setting], cure)

    def _confirm(self, settings: Sequence[Setting], cure: str) -> None:
        replies = self.read([setting.header for setting in settings])
        for setting, reply in zip(settings, replies, strict=True):
            self.scpi.compare(setting, reply, cure)

    @contextmanager
    def _suspect_on_error(self) -> Iterator[None]:
        """Mark the instrument's state as unknown if the block raises."""
        self._suspect = True
        yield
        self._suspect = False

    @property
    def load_share(self) -> float:
        return 1 / (1 + _SOURCE_OHM / self.load_ohm)

    @property
    def _scale(self) -> list[Setting]:
        return self.scale_settings(_SOURCE_OHM if self.load_ohm == _SOURCE_OHM else math.inf)

    def _programmed(self, waveform: Waveform) -> Waveform:
        """Return the waveform to program, with its voltages corrected for a load other than 50 Ω.

        The correction is made here because each family would round or refuse such a load in its own
        way.
        """
        gain = 1 if self.load_ohm == _SOURCE_OHM else 1 / self.load_share
        return replace(
            waveform,
            amplitude_vpp=gain * waveform.amplitude_vpp,
            offset_v=gain * waveform.offset_v,
            dither_vpp=gain * waveform.dither_vpp,
        )


def _model(identity: str) -> str:
    return identity.split(",")[1].strip()
