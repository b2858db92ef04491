"""The base class of the SCPI generator drivers.

It applies settings in a safe order and verifies them. Each family supplies its own commands.
"""

import math
import re
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cached_property
from time import perf_counter
from typing import ClassVar

from drivers.commands import Command, CommandPort, Reply
from drivers.errors import InstrumentError, UnsupportedError
from drivers.generators.ranges import SOURCE_OHM, Ranges, load_share
from drivers.generators.settings import WaveSetup
from drivers.generators.transitions import carrier_stages, may_leave_dc
from drivers.roles import Generator
from drivers.scpi import Scpi, Setting, is_query
from drivers.waveform import Waveform

# The slowest reset on record takes 3 s.
_RESET_S = 8.0
# A read-back this recent is not repeated, since a key could be pressed after the next one too.
_FRESH_S = 0.1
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
    output_header: str
    reference_header: str | None
    lock_header: str | None = None
    """The header that reports which clock reference is in use, if the model has one."""
    plain_modes: Sequence[Setting]
    """The settings that read back while modulation, sweep and burst are all off."""
    modal: ClassVar[bool] = False
    """Whether settings are kept per shape, and so must be sent again after a change of shape."""
    changes_shape_live: ClassVar[bool] = True
    """False for a model whose new shape could show a voltage that it has kept from before."""
    joins_commands: ClassVar[bool] = True
    """Whether one message may hold several commands, as IEEE 488.2 requires."""

    model = ""
    """From `*IDN?`. Until `start`, the ranges are those of the family's most limited model."""
    changed_at_s = -math.inf
    """When the output last changed, by `perf_counter`. The read-back follows that."""
    _held: WaveSetup | None = None
    _playing: Waveform | None = None
    _opening: Waveform | None = None
    """The waveform with which the output last came on after `output_off`."""
    _last_periodic: WaveSetup | None = None
    _added: Sequence[Setting] = ()
    """What a second tone or dither was last set to, which is kept while it is switched off."""
    _verified_at_s = -math.inf
    _suspect = False

    @cached_property
    def scpi(self) -> Scpi:
        return Scpi(self.transport)

    @classmethod
    def drives(cls, identity: str) -> bool:
        return bool(re.match(cls.model_pattern, _model(identity)))

    def is_driven(self, identity: str) -> bool:
        return self.drives(identity)

    @property
    def reports_lock(self) -> bool:
        return self.lock_header is not None

    def start(self) -> str:
        identity = self.scpi.identity()
        if not self.is_driven(identity):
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
            was_off = self._playing is None
            self.upload(waveform)
            wanted = self.setup(self._programmed(waveform))
            if self._may_change_live(wanted):
                self._change_live(wanted)
            else:
                self._change_while_off(wanted, is_known=self._playing is not None)
            self._playing, self._verified_at_s = waveform, -math.inf
            if was_off:
                self._opening = waveform
            if wanted.amplitude:
                self._last_periodic = wanted

    def verify(self) -> None:
        suspect = self._suspect
        with self._suspect_on_error():
            self._check_health(after_capture=True)
            if self._playing and self._held:
                output_on = Setting(self.output_header, True)
                self._confirm([output_on, *self._scale, *self._held.settings], _CHECK_KEYS)
                self._verified_at_s = perf_counter()
        self._suspect = suspect

    def expire_readback(self) -> None:
        """Have the settings read again before the next live change, however soon that comes."""
        self._verified_at_s = -math.inf

    def output_off(self) -> None:
        was_playing = self._playing is not None
        self.switch_off()
        if was_playing:
            # The output is off, so a fault here can wait for the reset that it calls for.
            suspect = self._suspect
            with suppress(InstrumentError), self._suspect_on_error():
                self._rest(None if suspect else self._opening)
            self._suspect |= suspect

    def switch_off(self) -> None:
        # From now on nothing is verified, and anyone may use the keys.
        self._playing = self._last_periodic = None
        self._set(Setting(self.output_header, False))

    def only_reads(self, text: str) -> bool:
        return is_query(text)

    def execute(self, command: Command) -> Reply:
        return self.scpi.execute(command, completes=False)

    def reset(self) -> None:
        self.switch_off()
        self._held, self._added = None, ()
        # Modulation or a sweep left on at the front panel would fail good boards.
        self.scpi.send("*RST")
        self.scpi.send("*CLS")
        self.scpi.ask("*OPC?", _RESET_S + self.transport.timeout_s)
        if self.reference_header:
            source = "EXT" if self.external_reference else "INT"
            self._set(Setting(self.reference_header, source), _CHECK_REFERENCE)
        self._check_health(after_capture=False)

    def obstacle(self, waveform: Waveform) -> str | None:
        """Return why this model cannot make `waveform`, as words to follow "cannot", or None."""
        return self.ranges().obstacle(waveform, self.load_ohm)

    def upload(self, waveform: Waveform) -> None:
        """Give the instrument any data that `waveform` needs besides its settings."""

    def send(self, settings: Sequence[Setting]) -> None:
        """Send settings in order, in few messages."""
        commands = [f"{setting.header} {setting.text}" for setting in settings]
        for message in [";:".join(commands)] if self.joins_commands else commands:
            self.scpi.send(message)

    def read(self, headers: Sequence[str]) -> list[str]:
        """Return what the instrument reports for each header, in few round trips."""
        reply = self.scpi.ask(";:".join(f"{header}?" for header in headers))
        if len(replies := reply.split(";")) != len(headers):
            raise self.transport.garbled(repr(reply))
        return replies

    def check_errors(self, *, after_capture: bool) -> None:
        self.scpi.check_errors()

    @abstractmethod
    def ranges(self) -> Ranges: ...

    @abstractmethod
    def scale_settings(self, load_ohm: float) -> list[Setting]:
        """Return the settings that give upright waves in volts peak to peak across `load_ohm`."""

    @abstractmethod
    def setup(self, waveform: Waveform) -> WaveSetup: ...

    def _may_change_live(self, wanted: WaveSetup) -> bool:
        """Leaving the output on saves time, and spares its relay."""
        # A digit that is damaged on the cable must be read back before it reaches the board.
        if not (self._playing and self._held) or self.transport.is_uart:
            return False
        if wanted.shape == self._held.shape:
            return True
        leaves_dc = self._held.amplitude is None
        return self.changes_shape_live and (
            not leaves_dc or may_leave_dc(self._held, wanted, self._last_periodic)
        )

    def _change_live(self, wanted: WaveSetup) -> None:
        # The change is safe only from the settings that it was planned from.
        if self._held and perf_counter() - self._verified_at_s > _FRESH_S:
            self._confirm([*self._scale, *self._held.settings], _CHECK_KEYS)
        for stage in (stages := self._stages(wanted)):
            self._send_stage(stage)
            if stage is stages[-1]:
                self._await_completion()
            # The next stage is safe only if this one was obeyed.
            self._confirm(stage, _CHECK_RANGE)

    def _change_while_off(self, wanted: WaveSetup, *, is_known: bool) -> None:
        """`is_known` says that the output has been on, and so watched, until now."""
        if is_known:
            self.switch_off()
        else:
            self._confirm_off()
        if wanted.added:
            # A new shape may have changed it.
            self._added = ()
        for stage in self._stages(wanted):
            self._send_stage(stage)
        modes = () if is_known else self.plain_modes
        self._confirm([*self._scale, *wanted.settings, *modes], _CHECK_RANGE)
        self.send([output_on := Setting(self.output_header, True)])
        self._await_completion()
        self._confirm([output_on], _CHECK_KEYS)

    def _confirm_off(self) -> None:
        if not self.agrees(output_off := Setting(self.output_header, False)):
            self._set(output_off)

    def agrees(self, setting: Setting) -> bool:
        """Ask for a setting, and return whether it is as given."""
        (reply,) = self.read([setting.header])
        return self.scpi.agrees(setting, reply)

    def _rest(self, opening: Waveform | None) -> None:
        """Set the next board's first waveform, with no wait, while the boards are being changed."""
        if resting := self.setup(self._programmed(opening)) if opening else self._held:
            for stage in self._stages(resting.without_added()):
                self._send_stage(stage)

    def _stages(self, wanted: WaveSetup) -> list[Sequence[Setting]]:
        """Return the groups of settings that lead to `wanted`, which counts as held from now."""
        held, self._held = self._held, wanted
        # The load rescales the amplitude, so it goes first.
        first = [] if held else self._scale
        if wanted.adding and (held is None or held.added):
            first.append(replace(wanted.adding, value=False))
        last = [wanted.added, [wanted.adding]] if wanted.added and wanted.adding else []
        stages = [first, *carrier_stages(held, wanted, modal=self.modal), *last]
        return [stage for stage in stages if stage]

    def _send_stage(self, stage: Sequence[Setting]) -> None:
        if stage != self._added:
            self.send(stage)
        if self._held and stage is self._held.added:
            self._added = stage

    def _await_completion(self) -> None:
        """A setting reads back as soon as it is parsed, which may be before the output follows."""
        self.scpi.ask("*OPC?")
        self.changed_at_s = perf_counter()

    def _check_health(self, *, after_capture: bool) -> None:
        self.check_errors(after_capture=after_capture)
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
    def stated_load_ohm(self) -> float:
        """The load across which the instrument's own volts are meant."""
        return SOURCE_OHM if self.load_ohm == SOURCE_OHM else math.inf

    @property
    def _scale(self) -> list[Setting]:
        return self.scale_settings(self.stated_load_ohm)

    def _programmed(self, waveform: Waveform) -> Waveform:
        """Return the waveform to program, with its voltages corrected for an unusual load.

        The correction is made here because each family would round or refuse such a load in its own
        way.
        """
        gain = load_share(self.stated_load_ohm) / load_share(self.load_ohm)
        return replace(
            waveform,
            amplitude_vpp=gain * waveform.amplitude_vpp,
            offset_v=gain * waveform.offset_v,
            dither_vpp=gain * waveform.dither_vpp,
        )


def _model(identity: str) -> str:
    return identity.split(",")[1].strip()
