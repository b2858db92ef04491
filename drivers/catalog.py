"""The drivers that a fixture can name."""

from drivers.daqs.scpi_board import ScpiBoard
from drivers.errors import UnsupportedError
from drivers.generators.base import ScpiGenerator
from drivers.generators.keysight_33500 import Keysight33500
from drivers.roles import Daq, Generator
from drivers.scpi import Scpi
from drivers.transports import Transport

GENERATORS: dict[str, type[Generator]] = {"keysight-33500": Keysight33500}
DAQS: dict[str, type[Daq]] = {"scpi-board": ScpiBoard}


def identify_generator(transport: Transport) -> type[Generator]:
    """Return the driver for the generator on an open link."""
    identity = Scpi(transport).identity()
    for driver in GENERATORS.values():
        if issubclass(driver, ScpiGenerator) and driver.drives(identity):
            return driver
    raise UnsupportedError(
        f"{transport} is {identity!r}, for which there is no driver. "
        f"Check the address in the fixture. The drivers are {', '.join(GENERATORS)}"
    )
