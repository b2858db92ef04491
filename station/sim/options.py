"""What a virtual bench is made of."""

from dataclasses import dataclass

from station.errors import suggest
from station.sim.design.boards import design_of
from station.sim.model.flaws import BenchFlaws

# Each emulator is named by its place in `instruments`, since importing it would load NumPy.
GENERATORS = {
    "keysight-33500": "keysight:Keysight33500",
    "rigol-dg1000z": "rigol:RigolDg1000z",
    "siglent-sdg": "siglent:SiglentSdg",
    "tektronix-afg3000": "tektronix:TektronixAfg3000",
}
_STREAMS = {"line-stream": "streaming:LinePrinter", "packet-stream": "streaming:PacketSender"}
DAQS = {
    "scpi-board": "scpi_board:ScpiBoard",
    "custom-binary": "custom:BinaryFirmware",
    "custom-text": "custom:TextFirmware",
    "iio": "iio:IioDaemon",
    "iio-no-os": "iio_no_os:NoOsDaemon",
    "keysight-u2300": "u2300:KeysightU2300",
    "keysight-u2300-lf": "u2300:KeysightU2300WithLf",
    "modbus": "modbus:ModbusModule",
    "mcu-console": "mcu_console:McuConsole",
    "daq-firmware": "daq_firmware:DaqFirmware",
    "fixed-record": "fixed_record:FixedRecord",
    **_STREAMS,
}
MOST_SITES = 16
LINKS = ("serial", "socket", "visa")
_USUAL_LINKS = {
    "iio": "socket",
    "iio-no-os": "socket",
    "keysight-u2300": "visa",
    "keysight-u2300-lf": "visa",
}
_THD_RANGE_DBC = (-200, -20)
_RANGES = {
    "generator_gain_error_pct": (-50, 50),
    "generator_offset_error_v": (-10, 10),
    "generator_on_delay_s": (0, 60),
    "generator_settle_s": (0, 60),
    "generator_thd_wander_pct": (0, 90),
    "generator_thd_at_vpp": (0, 100),
    "generator_noise_v_per_root_hz": (0, 1),
    "hum_v": (0, 10),
    "mains_hz": (45, 65),
    "relay_settle_s": (0, 60),
    "mode_lag_s": (0, 1),
    "link_error_chance": (0, 1),
    "stream_boot_s": (0, 60),
    "stream_backlog_s": (0, 60),
    "reel_spread_pct": (0, 100),
}


@dataclass(frozen=True)
class BenchSetup(BenchFlaws):
    """The keys that a fixture's `[virtual]` table passes on to the bench.

    `daq` and `generator_thd_dbc` are the board's own where they are None. `link` is how the DAQ is
    reached, if not in its usual way. A `paced` capture takes its real time. Each unit of the
    `board` is a draw from `seed` and its serial number. In the folder `tray`, boards keep their
    calibration from one bench to the next. With a `reel`, all units take each part from one reel,
    whose mean that number decides.
    """

    generator: str = "keysight-33500"
    daq: str | None = None
    link: str | None = None
    paced: bool = True
    seed: int = 0
    board: str = "reference"
    sites: int = 1
    generator_thd_dbc: float | None = None
    tray: str | None = None
    reel: int | None = None
    reel_spread_pct: float = 10.0
    reel_chips: bool = False


@dataclass(frozen=True)
class BenchOptions(BenchSetup):
    """Raises ValueError for a bench that makes no sense."""

    channels: int | None = None
    """None for the board's usual number."""

    @property
    def daq_model(self) -> str:
        return design_of(self.board).firmware.daqs[0] if self.daq is None else self.daq

    @property
    def daq_link(self) -> str:
        return _USUAL_LINKS.get(self.daq_model, "serial") if self.link is None else self.link

    @property
    def has_simulated_time(self) -> bool:
        """Whether the DAQ's link must keep the time, since nothing asks for its samples."""
        return self.daq_model in _STREAMS and not self.paced

    @property
    def channel_count(self) -> int:
        return design_of(self.board).channels if self.channels is None else self.channels

    def __post_init__(self) -> None:
        design = design_of(self.board)
        for name, value, choices in (
            ("generator", self.generator, GENERATORS),
            ("daq", self.daq_model, DAQS),
            ("link", self.daq_link, LINKS),
        ):
            if value not in choices:
                raise ValueError(
                    f"the virtual bench has no {name} {value!r}. {suggest(str(value), choices)}"
                )
        if self.daq_model not in design.firmware.daqs:
            raise ValueError(
                f"the daq {self.daq!r} is made for another board than {self.board!r}. "
                f"Choose from: {', '.join(design.firmware.daqs)}."
            )
        if (
            type(self.channel_count) is not int
            or not 1 <= self.channel_count <= design.max_channels
        ):
            raise ValueError(
                f"the virtual {self.board} board cannot have {self.channels!r} channels. "
                f"Give a whole number from 1 to {design.max_channels}."
            )
        if type(self.sites) is not int or not 1 <= self.sites <= MOST_SITES:
            raise ValueError(f"sites cannot be {self.sites!r}. Give 1 to {MOST_SITES}.")
        if self.generator_thd_dbc is not None:
            _check_number("generator_thd_dbc", self.generator_thd_dbc, *_THD_RANGE_DBC)
        for name, limits in _RANGES.items():
            _check_number(name, getattr(self, name), *limits)
        for name in ("paced", "reel_chips", "generator_latency", "mode_relays_stick"):
            if type(truth := getattr(self, name)) is not bool:
                raise ValueError(f"{name} cannot be {truth!r}. Give true or false.")
        if type(self.seed) is not int:
            raise ValueError(f"the seed cannot be {self.seed!r}. Give a whole number.")


def _check_number(name: str, value: object, lowest: float, highest: float) -> None:
    if isinstance(value, bool) or not (
        isinstance(value, int | float) and lowest <= value <= highest
    ):
        raise ValueError(f"{name} cannot be {value!r}. Give a number from {lowest} to {highest}.")


def role_at(role: str, site: int) -> str:
    """Return the key in a bench's addresses. Each site has a DAQ and a supply of its own."""
    return f"{role} {site}" if site > 1 and role in ("daq", "supply") else role
