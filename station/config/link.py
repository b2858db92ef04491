"""How the fixture reaches one instrument."""

from datetime import date
from typing import Annotated

from pydantic import Field

from drivers import Transport
from drivers.transports import transport_for
from station.config.model import Model


class Link(Model):
    address: Annotated[str, Field(min_length=1)] | None = None
    timeout_s: Annotated[float, Field(ge=0.05, le=600)] = 2.0
    baud: Annotated[int, Field(gt=0)] = 115200
    calibration_due: date | None = None

    def transport(self, role: str, address: str, visa_library: str) -> Transport:
        """Return the unopened link. A virtual bench supplies an `address` of its own."""
        return transport_for(
            role, address, timeout_s=self.timeout_s, baud=self.baud, visa_library=visa_library
        )
