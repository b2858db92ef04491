"""The drivers that a fixture can name."""

from drivers.errors import UnsupportedError
from drivers.generators.base import ScpiGenerator
from drivers.plugins import Catalog
from drivers.roles import Daq, Generator
from drivers.scpi import Scpi
from drivers.transports import Transport

_IDENTIFIED_GENERATORS = {
    "keysight-33500": "drivers.generators.keysight_33500:Keysight33500",
    "rigol-dg1000z": "drivers.generators.rigol_dg1000z:RigolDg1000z",
    "siglent-sdg": "drivers.generators.siglent_sdg:SiglentSdg",
    "tektronix-afg3000": "drivers.generators.tektronix_afg3000:TektronixAfg3000",
}
GENERATORS: Catalog[Generator] = Catalog(
    "adc_station.generators",
    Generator,
    {
        **_IDENTIFIED_GENERATORS,
        "scpi": "drivers.generators.described:DescribedGenerator",
        "sound-card": "drivers.generators.sound_card:SoundCardGenerator",
    },
)
DAQS: Catalog[Daq] = Catalog(
    "adc_station.daqs",
    Daq,
    {
        "scpi-board": "drivers.daqs.scpi_board:ScpiBoard",
        "custom": "drivers.daqs.custom:CustomBoard",
        "stream": "drivers.daqs.stream:StreamingBoard",
        "iio": "drivers.daqs.iio:IioDevice",
        "modbus": "drivers.daqs.modbus:ModbusBoard",
        "keysight-u2300": "drivers.daqs.keysight_u2300:KeysightU2300",
        "sound-card": "drivers.daqs.sound_card:SoundCardDaq",
    },
)


def identify_generator(transport: Transport) -> type[Generator]:
    """Return the driver for the generator on an open link."""
    identity = Scpi(transport).identity()
    for name in _IDENTIFIED_GENERATORS:
        driver = GENERATORS[name]
        if issubclass(driver, ScpiGenerator) and driver.drives(identity):
            return driver
    raise UnsupportedError(
        f"{transport} is {identity!r}, for which there is no driver. "
        f'Check the address in the fixture, or describe the generator there with driver = "scpi". '
        f"The drivers are {', '.join(GENERATORS)}"
    )
