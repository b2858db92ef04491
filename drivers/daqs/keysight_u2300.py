"""Keysight U2300A and U2500A. Samples are as in the U2300A Series User's Guide, pages 47 and 48."""

from time import perf_counter, sleep
from typing import Annotated, Literal, NamedTuple

from pydantic import Field

from drivers.daqs.inputs import check_inputs, scan_positions
from drivers.daqs.words import Word
from drivers.errors import LinkError, UnsupportedError
from drivers.options import Options
from drivers.roles import Codes, Daq, Layout
from drivers.scpi import Scpi, Setting, read_block
from drivers.transports import Transport
from drivers.transports.base import shown


class _Model(NamedTuple):
    bits: int
    inputs: int
    multiplexed: bool
    conversions_per_s: int
    """Of each converter. A multiplexer shares its one among the channels."""


_MODELS = {
    "U2331A": _Model(12, 64, True, 1_000_000),
    "U2351A": _Model(16, 16, True, 250_000),
    "U2352A": _Model(16, 16, True, 250_000),
    "U2353A": _Model(16, 16, True, 500_000),
    "U2354A": _Model(16, 16, True, 500_000),
    "U2355A": _Model(16, 64, True, 250_000),
    "U2356A": _Model(16, 64, True, 500_000),
    "U2531A": _Model(14, 4, False, 2_000_000),
    "U2541A": _Model(16, 4, False, 250_000),
    "U2542A": _Model(16, 4, False, 500_000),
}
_POLARITIES = {"bipolar": "BIP", "unipolar": "UNIP"}
_WIRINGS = {"single-ended": "SING", "non-referenced": "NRS", "differential": "DIFF"}
_FIRST_INPUT = 101
_WORD_BYTES = 2
_POLL_S = 0.005
_QUERY_INTERRUPTED = "-410,"


class U2300Options(Options):
    range_v: Annotated[float, Field(gt=0, le=10)]
    polarity: Literal["bipolar", "unipolar"] = "bipolar"
    wiring: Literal["single-ended", "non-referenced", "differential"] | None = None
    inputs: list[Annotated[int, Field(ge=101, le=164)]] | None = None


class KeysightU2300(Daq):
    options_model = U2300Options
    options: U2300Options

    def __init__(self, transport: Transport, layout: Layout, options: U2300Options) -> None:
        super().__init__(transport, layout, options)
        check_inputs(options.inputs, layout.channels)
        if layout.coding != "signed":
            raise ValueError("this DAQ's codes are signed, even when unipolar. Set board.coding so")
        if layout.sample_rate_hz % 1:
            raise ValueError("this DAQ takes whole hertz. Round board.sample_rate_hz")
        self._scpi = Scpi(transport)
        self._inputs = options.inputs or [_FIRST_INPUT + k for k in range(layout.channels)]
        self._multiplexed = True

    @property
    def delays_samples(self) -> tuple[float, ...]:
        """With burst mode off, a multiplexer spreads its conversions evenly over a sample."""
        step = 1 / self.layout.channels if self._multiplexed else 0.0
        positions = scan_positions(self._inputs)
        return tuple(step * (position - positions[0]) for position in positions)

    def start(self) -> str:
        self._identity = self._scpi.identity()
        model = self._fitting_model(self._identity.split(",")[1].strip().upper())
        self._multiplexed = model.multiplexed
        self._scpi.send("*RST")
        self._scpi.send("*CLS")
        self._scpi.ask("*OPC?")
        self._route(model)
        rate_hz = int(self.layout.sample_rate_hz)
        self._scpi.set(Setting("TRIG:SOUR", "NONE"), Setting("ACQ:SRAT", rate_hz))
        self._scpi.check_errors()
        self._ending = self._find_block_ending()
        return self._identity

    def capture(self, samples: int) -> Codes:
        data = self._acquire(samples)
        ending = self.transport.read_exactly(len(self._ending))
        # A block has no checksum, so the identity must follow it with no byte in between.
        self._scpi.send("*IDN?")
        found = ending + self.transport.read_line()
        if found.rstrip() != self._ending + self._identity.encode():
            raise self.transport.garbled(f"{shown(found)}, so its block was too long")
        self._scpi.check_errors()
        bits = self.layout.bits
        word = Word(_WORD_BYTES, "little", bits, signed=True, shift_bits=8 * _WORD_BYTES - bits)
        return word.decode(data, self.layout.channels)[scan_positions(self._inputs)]

    def _fitting_model(self, name: str) -> _Model:
        if not (model := _MODELS.get(name)):
            raise UnsupportedError(
                f"{self.transport} is {self._identity!r}, not one of {', '.join(_MODELS)}. "
                "Check the address and the driver in the fixture"
            )
        layout, wiring = self.layout, self.options.wiring
        paired = model.multiplexed and wiring == "differential"
        last_input = _FIRST_INPUT - 1 + model.inputs // (2 if paired else 1)
        fastest_hz = model.conversions_per_s // (layout.channels if model.multiplexed else 1)
        if model.bits != layout.bits:
            problem = f"has {model.bits} bits, not {layout.bits}. Correct board.bits"
        elif layout.sample_rate_hz > fastest_hz:
            problem = (
                f"can sample {layout.channels} channels at {fastest_hz} Hz at most. "
                "Lower board.sample_rate_hz"
            )
        elif max(self._inputs) > last_input:
            problem = f"has no input past {last_input} when so wired. Correct daq.options.inputs"
        elif wiring and not model.multiplexed:
            problem = "has no choice of wiring. Remove daq.options.wiring"
        else:
            return model
        raise UnsupportedError(f"{self.transport} is a {name}, which {problem}")

    def _route(self, model: _Model) -> None:
        used = sorted(self._inputs)
        if model.multiplexed:
            self._set_each("ROUT:CHAN:STYP", _WIRINGS[self.options.wiring or "single-ended"], used)
            self._scpi.send(f"ROUT:SCAN {_channel_list(used)}")
            self._scpi.set(Setting("ACQ:BURS", False))
        else:
            self._set_each("ROUT:ENAB", True, used)
            if unused := sorted({*range(_FIRST_INPUT, _FIRST_INPUT + model.inputs)} - {*used}):
                self._set_each("ROUT:ENAB", False, unused)
        self._set_each("ROUT:CHAN:POL", _POLARITIES[self.options.polarity], used)
        self._set_each("ROUT:CHAN:RANG", self.options.range_v, used)

    def _set_each(self, header: str, value: float | str | bool, inputs: list[int]) -> None:
        setting, listed = Setting(header, value), _channel_list(inputs)
        self._scpi.send(f"{header} {setting.text},{listed}")
        replies = self._scpi.ask(f"{header}? {listed}").split(",")
        if len(replies) != len(inputs):
            raise self.transport.garbled(f"{len(replies)} values for {len(inputs)} inputs")
        for reply in replies:
            self._scpi.compare(setting, reply.strip(), "Check [daq.options] against its manual")

    def _acquire(self, samples: int) -> bytes:
        self._scpi.set(Setting("ACQ:POIN", samples, relative=0))
        self._scpi.send("DIG")
        allowed_s = samples / self.layout.sample_rate_hz + self.transport.timeout_s
        deadline = perf_counter() + allowed_s
        while (state := self._scpi.ask("WAV:COMP?")) == "NO":
            if perf_counter() > deadline:
                self._scpi.check_errors()
                raise LinkError(
                    f"{self.transport} did not finish a capture within {allowed_s:.2g} s. "
                    "Check that no other program is using it, then switch it off and on"
                )
            sleep(_POLL_S)
        if state != "YES":
            raise self.transport.garbled(repr(state))
        self._scpi.send("WAV:DATA?")
        return read_block(self.transport, samples * self.layout.channels * _WORD_BYTES)

    def _find_block_ending(self) -> bytes:
        """Try a capture to see if LF follows a block. Allowing either could hide a stray byte."""
        self._acquire(1)
        # On a byte stream, an unread LF comes ahead of the next answer. On USB, the next query
        # discards it and queues an error, so that query is the one that takes the error away.
        self._scpi.send("SYST:ERR?")
        line = self.transport.read_line()
        entry = (line or self.transport.read_line()).decode("latin-1").strip()
        if entry.startswith(_QUERY_INTERRUPTED):
            return b"\n"
        self._scpi.check_errors(first=entry)
        return b"" if line else b"\n"


def _channel_list(inputs: list[int]) -> str:
    return f"(@{','.join(map(str, inputs))})"
