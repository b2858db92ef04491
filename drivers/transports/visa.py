"""A VISA resource, through pyvisa-py or a vendor's library.

`clear()` is never called: in pyvisa-py it sends nothing, and hangs once the peer has closed.
"""

from collections.abc import Callable
from contextlib import suppress
from importlib.util import find_spec
from typing import TypeVar, cast

import pyvisa
from pyvisa.constants import (
    BufferOperation,
    BufferType,
    ControlFlow,
    LineState,
    Parity,
    ResourceAttribute,
    SerialTermination,
    StatusCode,
    StopBits,
)
from pyvisa.resources import MessageBasedResource, SerialInstrument

from drivers.transports.addresses import is_serial
from drivers.transports.base import Transport, send_promptly
from drivers.transports.serial_settings import SerialSettings
from drivers.transports.worker import Worker

T = TypeVar("T")

_LINE_BYTES = 4096
# Lets VISA's own timeout come first, which leaves the resource fit for another read.
_GRACE_S = 0.25


class VisaTransport(Transport):
    # pyvisa-py raises a bare Exception for a host that it cannot reach.
    _failures = (Exception,)

    def __init__(
        self, role: str, address: str, timeout_s: float, settings: SerialSettings, library: str
    ) -> None:
        super().__init__(role, address, timeout_s, None)
        self._settings, self._library = settings, library
        self._worker = Worker()
        if is_serial(address):
            self._follow(settings)

    def _open(self) -> None:
        if self.address[:3].upper() == "USB" and self._library == "@py" and not find_spec("usb"):
            raise ImportError('USB needs an extra. In the checkout, run: pip install ".[usb]"')
        manager = pyvisa.ResourceManager(self._library)
        timeout_ms = int(1000 * self.timeout_s)
        resource = self._within(
            self.timeout_s, lambda: manager.open_resource(self.address, open_timeout=timeout_ms)
        )
        self._resource = cast(MessageBasedResource, resource)
        self._resource.read_termination = "\n"
        if isinstance(resource, SerialInstrument):
            try:
                _set_up_port(resource, self._settings)
            except Exception:
                # An open port would refuse the next try, and hide this reason.
                self._close()
                raise
        # pyvisa-py cannot set VI_ATTR_TCPIP_NODELAY, so its private socket is sought.
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        send_promptly(getattr(session, "interface", None))

    def _close(self) -> None:
        try:
            self._within(self.timeout_s, self._resource.close)
        finally:
            self._worker.stop()

    def _discard_input(self) -> None:
        self._resource.flush(
            BufferOperation.discard_read_buffer | BufferOperation.discard_receive_buffer
        )

    def _write(self, data: bytes) -> None:
        self._resource.timeout = 1000 * self.timeout_s
        if len(data) < _LINE_BYTES:
            # This fits any buffer on the way, so VISA's own timeout is deadline enough.
            self._resource.write_raw(data)
        else:
            self._within(self.timeout_s, lambda: self._resource.write_raw(data))

    def _read(self, count: int | None, timeout_s: float) -> bytes:
        resource = self._resource
        resource.timeout = max(1000 * timeout_s, 1)
        # Binary data holds LF bytes, and stopping at each one is 500 times slower.
        resource.set_visa_attribute(ResourceAttribute.termchar_enabled, count is None)
        if isinstance(resource, SerialInstrument):
            resource.end_input = (
                SerialTermination.none if count else SerialTermination.termination_char
            )
        try:
            with resource.ignore_warning(StatusCode.success_max_count_read):
                return self._within(
                    timeout_s,
                    lambda: resource.visalib.read(resource.session, count or _LINE_BYTES)[0],
                )
        except pyvisa.VisaIOError as error:
            if error.error_code != StatusCode.error_timeout:
                raise
            raise TimeoutError from error

    def _within(self, timeout_s: float, call: Callable[[], T]) -> T:
        # VISA's timeout is no deadline, as each byte of a trickling reply restarts it.
        # An abandoned call ends when its resource is closed.
        return self._worker.call(timeout_s + _GRACE_S, call, self._check_stop)


def _set_up_port(port: SerialInstrument, settings: SerialSettings) -> None:
    port.baud_rate = settings.baud
    # What the fixture leaves unsaid stays as the vendor's own tool has set it.
    values = {
        "data_bits": (ResourceAttribute.asrl_data_bits, settings.data_bits),
        "parity": (ResourceAttribute.asrl_parity, Parity[settings.parity]),
        "stop_bits": (ResourceAttribute.asrl_stop_bits, StopBits(10 * settings.stop_bits)),
        "flow_control": (
            ResourceAttribute.asrl_flow_control,
            ControlFlow[settings.flow_control.replace("-", "_")],
        ),
        "dtr": (ResourceAttribute.asrl_dtr_state, LineState(settings.dtr)),
        "rts": (ResourceAttribute.asrl_rts_state, LineState(settings.rts)),
    }
    for key, (attribute, value) in values.items():
        if key in settings.model_fields_set:
            try:
                port.set_visa_attribute(attribute, value)
            except (pyvisa.VisaIOError, NotImplementedError) as error:
                raise ValueError(f"its VISA library refuses the fixture's {key}") from error
    # Not every library can resize it.
    with suppress(pyvisa.VisaIOError, NotImplementedError):
        port.visalib.set_buffer(port.session, BufferType.io_in, settings.receive_buffer_bytes)
