"""What a virtual bench is made of."""

from dataclasses import dataclass

from station.errors import suggest

# Each emulator is named by its place in `instruments`, since importing it would load NumPy.
GENERATORS = {
    "keysight-33500": "keysight:Keysight33500",
    "rigol-dg1000z": "rigol:RigolDg1000z",
    "siglent-sdg": "siglent:SiglentSdg",
    "tektronix-afg3000": "tektronix:TektronixAfg3000",
}
DAQS = {
    "scpi-board": "scpi_board:ScpiBoard",
    "custom-binary": "custom:BinaryFirmware",
    "custom-text": "custom:TextFirmware",
    "iio": "iio:IioDaemon",
    "keysight-u2300": "u2300:KeysightU2300",
}
LINKS = ("serial", "socket", "visa")
_USUAL_LINKS = {"iio": "socket", "keysight-u2300": "visa"}
MAX_CHANNELS = 64


@dataclass(frozen=True)
class BenchOptions:
    """`link` is how the DAQ is reached, if not in its usual way.

    A `paced` capture takes its real time. A board is a draw from `seed` and its serial number.
    """

    generator: str = "keysight-33500"
    daq: str = "scpi-board"
    link: str | None = None
    channels: int = 8
    paced: bool = True
    seed: int = 0

    @property
    def daq_link(self) -> str:
        return _USUAL_LINKS.get(self.daq, "serial") if self.link is None else self.link

    def __post_init__(self) -> None:
        for name, value, choices in (
            ("generator", self.generator, GENERATORS),
            ("daq", self.daq, DAQS),
            ("link", self.daq_link, LINKS),
        ):
            if value not in choices:
                raise ValueError(
                    f"the virtual bench has no {name} {value!r}. {suggest(str(value), choices)}"
                )
        if type(self.channels) is not int or not 1 <= self.channels <= MAX_CHANNELS:
            raise ValueError(
                f"a virtual board cannot have {self.channels!r} channels. "
                f"Give a whole number from 1 to {MAX_CHANNELS}."
            )
        if type(self.paced) is not bool:
            raise ValueError(f"paced cannot be {self.paced!r}. Give true or false.")
        if type(self.seed) is not int:
            raise ValueError(f"the seed cannot be {self.seed!r}. Give a whole number.")
