"""How the fixture reaches one instrument."""

from datetime import date
from typing import Annotated, Self

from pydantic import Field, model_validator

from drivers import Transport
from drivers.transports import transport_for
from drivers.transports.addresses import is_serial
from drivers.transports.serial_settings import SerialSettings
from station.config.model import Model, Timeout


class Link(Model, SerialSettings):
    address: Annotated[str, Field(min_length=1)] | None = None
    timeout_s: Timeout = 2.0
    calibration_due: date | None = None

    def transport(self, role: str, address: str, visa_library: str) -> Transport:
        """Return the unopened link. A virtual bench supplies an `address` of its own."""
        # A virtual port has no wires, and may refuse parity.
        serial = self if self.address else SerialSettings(baud=self.baud, keep_open=self.keep_open)
        return transport_for(
            role, address, timeout_s=self.timeout_s, serial=serial, visa_library=visa_library
        )

    @model_validator(mode="after")
    def _serial_keys_apply(self) -> Self:
        if self.address is None or is_serial(self.address):
            return self
        # Released fixtures may give a baud rate with any address.
        if idle := sorted(self.model_fields_set & SerialSettings.model_fields.keys() - {"baud"}):
            raise ValueError(
                f"{idle[0]} is for a serial port, and {self.address} is not one. Remove it. "
                "A device server takes serial settings through an rfc2217:// address"
            )
        return self
