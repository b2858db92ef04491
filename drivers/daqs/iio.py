"""An Industrial I/O device, served by libiio's `iiod` or by firmware that speaks its protocol."""

import math
import re
from contextlib import suppress
from typing import Annotated

from pydantic import Field

from drivers.commands import Command, CommandPort, Reply, ReplyLines
from drivers.daqs.iio_client import IioClient, RefusedError
from drivers.daqs.iio_context import Device, ScanElement, parse_context
from drivers.daqs.inputs import check_inputs, scan_positions
from drivers.daqs.words import Word
from drivers.errors import InstrumentError, UnsupportedError
from drivers.options import Options
from drivers.roles import Codes, Daq, Layout
from drivers.transports import Transport
from drivers.transports.addresses import is_tcp

_RATE = "sampling_frequency"
_TOLERANCE = 1e-4
# A name alone reads an attribute, and a name with a value writes it.
_ACCESS = re.compile(r"\s*([^\s=?]+)\??(?:(?:\s*=\s*|\s+)(\S.*))?\s*")
# Either of these shows that the daemon is Analog Devices' no-OS.
_NO_OS_VERSION, _NO_OS_DESCRIPTION = "1.1.0000000", "no-OS"
# Its IIOD_CONN_BUFFER_SIZE. Over TCP, it never completes a longer read.
_NO_OS_READ_BYTES = 4096


class IioOptions(Options):
    device: str | None = None
    inputs: list[str] | None = None
    trigger: str | None = None
    attributes: dict[str, Annotated[str, Field(min_length=1)]] = Field(default_factory=dict)
    no_os_read_bytes: Annotated[int, Field(ge=256)] | None = None


class IioDevice(Daq, CommandPort):
    options_model = IioOptions
    options: IioOptions

    def __init__(
        self, transport: Transport, layout: Layout, options: IioOptions | None = None
    ) -> None:
        super().__init__(transport, layout, options)
        check_inputs(self.options.inputs, layout.channels)
        self._client = IioClient(transport)

    def start(self) -> str:
        xml = self._client.describe()
        try:
            self._context = parse_context(xml)
        except (ValueError, SyntaxError, LookupError) as error:
            raise self.transport.garbled(f"damaged XML ({error})") from None
        description, devices = self._context.description, self._context.devices
        buffered = [device for device in devices if device.inputs]
        self._device = self._pick("device", self.options.device, buffered)
        self._channels = self._pick_channels()
        self._word = self._common_word()
        # A serial link has no sessions, so an interrupted capture leaves its buffer open.
        self._client.attempt(f"CLOSE {self._device.id}")
        if self.options.trigger is not None:
            trigger = self._pick("trigger", self.options.trigger, devices)
            self._client.set_trigger(self._device.id, trigger.id)
        self._set_attributes()
        self._confirm_rate()
        return ", ".join(filter(None, (self._device.name, description, self._client.version)))

    def capture(self, samples: int) -> Codes:
        client, device = self._client, self._device
        capture_s, mask = samples / self.layout.sample_rate_hz, device.mask(self._channels)
        length = samples * self.layout.channels * self._word.size_bytes
        reads = self._read_lengths(length)
        client.attempt(f"TIMEOUT {round(1000 * (capture_s + self.transport.timeout_s / 2))}")
        # A buffer left open would go on filling, and give samples of the last stimulus.
        client.do(f"OPEN {device.id} {samples} {mask}")
        data = b"".join(client.read_buffer(device.id, mask, each, capture_s) for each in reads)
        client.do(f"CLOSE {device.id}")
        client.confirm_in_step()
        rows = scan_positions([channel.index for channel in self._channels])
        return self._word.decode(data, self.layout.channels)[rows]

    def check_command(self, text: str) -> None:
        _parse_access(text)

    def only_reads(self, text: str) -> bool:
        return _parse_access(text)[1] is None

    def execute(self, command: Command) -> Reply:
        """Read or write an attribute. The reply to a write is the value as it then reads."""
        name, value = _parse_access(command.text)
        known, facts = self._device.attributes, self._context.attributes
        if name in known:
            try:
                text = self._access(known[name], value)
            except RefusedError as error:
                return Reply(error=f"error {error.number}")
        elif name in facts and value is None:
            text = facts[name]
        else:
            choices = ", ".join([*known, *facts] if value is None else known)
            raise self._mismatch(f"has no attribute {name!r}", f"Choose from {choices}")
        lines = ReplyLines(self.transport, command, echoes=False)
        lines.add(text.encode().splitlines())
        return lines.reply()

    def _read_lengths(self, length: int) -> list[int]:
        """Return the reads that fetch a buffer: one, unless the daemon cannot send so much."""
        most = self.options.no_os_read_bytes
        if most is None and is_tcp(self.transport.address):
            most = _NO_OS_READ_BYTES
        version, description = self._client.version, self._context.description
        is_no_os = version == _NO_OS_VERSION or description.startswith(_NO_OS_DESCRIPTION)
        if not is_no_os or most is None or length <= most:
            return [length]
        scan_bytes = self.layout.channels * self._word.size_bytes
        # Without a trigger, each read takes a new capture, and the pieces would not join up.
        if not self._client.has_trigger(self._device.id):
            raise UnsupportedError(
                f"{self.transport} runs no-OS, which sends at most {most} bytes of a capture that "
                f"has no trigger. Name a trigger in [daq.options], use its serial port, or set "
                f"max_samples = {most // scan_bytes} under [board] in the fixture"
            )
        most -= most % scan_bytes
        return [min(most, length - start) for start in range(0, length, most)]

    def _access(self, attribute: str, value: str | None) -> str:
        if value is None:
            return self._client.read(attribute)
        self._client.write(attribute, value)
        # An attribute that starts an action cannot be read.
        with suppress(RefusedError):
            return self._client.read(attribute)
        return ""

    def _pick(self, key: str, name: str | None, devices: list[Device]) -> Device:
        found = [each for each in devices if name in (None, each.id, each.name, each.label)]
        if len(found) != 1:
            choices = ", ".join(f"{each.name} ({each.id})" for each in devices) or "no device"
            raise self._mismatch(f"offers {choices}", f"Name one as {key} in [daq.options]")
        return found[0]

    def _pick_channels(self) -> list[ScanElement]:
        inputs = self._device.inputs
        ids = self.options.inputs or [each for each in inputs if each != "timestamp"]
        channels = [inputs[each] for each in ids if each in inputs]
        if len(ids) != self.layout.channels or len({each.index for each in channels}) != len(ids):
            raise self._mismatch(
                f"has the inputs {', '.join(inputs)}",
                f"Name {self.layout.channels}, with a scan index each, as inputs in [daq.options]",
            )
        return channels

    def _common_word(self) -> Word:
        word, *others = {channel.word for channel in self._channels}
        bits, coding = self.layout.bits, self.layout.coding
        if others or word is None or (word.bits, word.signed) != (bits, coding == "signed"):
            formats = " and ".join(sorted({channel.format for channel in self._channels}))
            raise self._mismatch(
                f"sends {formats}, not {bits} {coding} bits in one format of up to 32",
                "Check [board] in the fixture, and inputs in [daq.options]",
            )
        return word

    def _set_attributes(self) -> None:
        known, wanted = self._device.attributes, self.options.attributes
        if unknown := [name for name in wanted if name not in known]:
            raise self._mismatch(
                f"has no attribute {unknown[0]!r}",
                f"In [daq.options.attributes], choose from {', '.join(known)}",
            )
        for name, value in wanted.items():
            self._client.write(known[name], value)
        for name, value in wanted.items():
            self._confirm(name, value, "Give a value that it can take in [daq.options.attributes]")

    def _confirm_rate(self) -> None:
        names = (_RATE, f"{self._channels[0].id}/{_RATE}")
        if name := next((name for name in names if name in self._device.attributes), None):
            cure = "Set it in [daq.options.attributes], or correct [board] in the fixture"
            self._confirm(name, f"{self.layout.sample_rate_hz:.12g}", cure)

    def _confirm(self, name: str, value: str, cure: str) -> None:
        found = self._client.read(self._device.attributes[name])
        try:
            agrees = math.isclose(float(found), float(value), rel_tol=_TOLERANCE)
        except ValueError:
            agrees = found == value
        if not agrees:
            raise self._mismatch(f"reports {name} as {found!r}, not {value!r}", cure)

    def _mismatch(self, what: str, cure: str) -> InstrumentError:
        return InstrumentError(f"{self.transport} {what}. {cure}")


def _parse_access(text: str) -> tuple[str, str | None]:
    if not (access := _ACCESS.fullmatch(text)):
        raise ValueError("name an IIO attribute to read it, and add a value to write it")
    return access[1], access[2]
