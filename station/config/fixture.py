"""The fixture file: which instruments, at which addresses, wired to which board."""

import math
import re
from datetime import date
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationInfo,
    field_validator,
    model_validator,
)

from drivers import Daq, Layout, Transport
from drivers.catalog import DAQS, GENERATORS
from drivers.transports import transport_for
from station.analysis.converter import Coding, Converter
from station.config.model import Model, Name, Positive, Seconds, one_of
from station.sim import BenchOptions, check_fault


def _one_ascii_line(command: str) -> str:
    if not (command.isascii() and command.isprintable() and command.strip()):
        raise ValueError(f"{command!r} must be one line of plain ASCII")
    return command


def _numbered(channels: Any) -> Any:
    if type(channels) is int and not 1 <= channels <= 1024:
        raise ValueError(f"a board has 1 to 1024 channels, not {channels}")
    return [f"ch{index}" for index in range(channels)] if type(channels) is int else channels


Command = Annotated[str, AfterValidator(_one_ascii_line)]


class Board(Model):
    channels: Annotated[list[Name], BeforeValidator(_numbered), Field(min_length=1)]
    sample_rate_hz: Positive
    bits: Annotated[int, Field(ge=2, le=31)]
    coding: Coding
    full_scale_vpp: Positive
    mid_scale_v: float = 0.0

    @field_validator("channels")
    @classmethod
    def _distinct(cls, names: list[str]) -> list[str]:
        if len(set(names)) < len(names):
            raise ValueError("two channels have the same name. Give each its own")
        return names

    @property
    def converter(self) -> Converter:
        return Converter(self.bits, self.coding)

    @property
    def lsb_v(self) -> float:
        return self.full_scale_vpp / self.converter.codes

    def ideal_code(self, input_v: float) -> float:
        """Return what a converter with no error, no steps and no limits would read."""
        return self.converter.mid_code + (input_v - self.mid_scale_v) / self.lsb_v


class Link(Model):
    address: Annotated[str, Field(min_length=1)] | None = None
    timeout_s: Annotated[float, Field(ge=0.05, le=600)] = 2.0
    baud: Annotated[int, Field(gt=0)] = 115200
    calibration_due: date | None = None


class GeneratorSetup(Link):
    driver: str = "auto"
    load_ohm: Annotated[float, Field(ge=1, allow_inf_nan=True)] = math.inf
    external_reference: bool = False
    thd_dbc: Annotated[float, Field(lt=0)] | None = None

    @field_validator("driver")
    @classmethod
    def _known(cls, name: str) -> str:
        if name != "auto":
            # Loaded now, so that a broken package is refused with the files.
            GENERATORS.get(one_of(name, GENERATORS, "generator driver"))
        return name


class DaqSetup(Link):
    driver: str = "scpi-board"
    options: Any = Field(default_factory=dict, validate_default=True)

    @field_validator("driver")
    @classmethod
    def _known(cls, name: str) -> str:
        DAQS.get(one_of(name, DAQS, "DAQ driver"))
        return name

    @field_validator("options", mode="plain")
    @classmethod
    def _as_the_driver_wants(cls, table: Any, info: ValidationInfo) -> Any:
        if "driver" not in info.data:
            return table
        return DAQS[info.data["driver"]].options_model.model_validate(table)


class Action(Model):
    """SCPI commands around each board, or around each channel that a step drives singly."""

    around: Literal["board", "channel"]
    switch: str
    before: Annotated[list[Command], Field(min_length=1)]
    after: list[Command]
    confirm: dict[Command, bool | float | str] = Field(default_factory=dict)
    """Queries, and what each must answer once `before` is done."""
    targets: list[Annotated[Command, BeforeValidator(str)]] = Field(default_factory=list)
    """What `{target}` in a command stands for, for each channel in turn."""
    settle_s: Seconds = 0.0

    def command(self, template: str, channel: int | None) -> str:
        return template if channel is None else template.replace("{target}", self.targets[channel])


class Virtual(Model):
    generator: str = "keysight-33500"
    daq: str = "scpi-board"
    link: str | None = None
    paced: bool = True
    seed: Annotated[int, Field(ge=0)] = 0
    faults: dict[str, list[str]] = Field(default_factory=dict)

    def options(self, channels: int) -> BenchOptions:
        return BenchOptions(channels=channels, **self.model_dump(exclude={"faults"}))


class Fixture(Model):
    station: str | None = None
    safe_voltage_v: Annotated[list[float], Field(min_length=2, max_length=2)]
    serial_pattern: str | None = None
    visa_library: str = "@py"
    board: Board
    generator: GeneratorSetup = Field(default_factory=GeneratorSetup)
    daq: DaqSetup = Field(default_factory=DaqSetup)
    switches: dict[Name, Link] = Field(default_factory=dict)
    actions: list[Action] = Field(default_factory=list)
    virtual: Virtual | None = None

    @property
    def links(self) -> dict[str, Link]:
        """Every instrument's link, by its role."""
        switches = {f"switch {name}": link for name, link in self.switches.items()}
        return {"generator": self.generator, "board": self.daq, **switches}

    def daq_on(self, transport: Transport) -> Daq:
        board = self.board
        layout = Layout(len(board.channels), board.sample_rate_hz, board.bits, board.coding)
        return DAQS[self.daq.driver](transport, layout, self.daq.options)

    @field_validator("safe_voltage_v", mode="before")
    @classmethod
    def _symmetric(cls, limit_v: Any) -> Any:
        return [-limit_v, limit_v] if type(limit_v) in (int, float) else limit_v

    @field_validator("safe_voltage_v")
    @classmethod
    def _upwards(cls, range_v: list[float]) -> list[float]:
        if range_v[0] >= range_v[1]:
            raise ValueError("give a positive peak voltage, or [lowest, highest]")
        return range_v

    @field_validator("serial_pattern")
    @classmethod
    def _compiles(cls, pattern: str) -> str:
        try:
            re.compile(pattern)
        except re.error as error:
            raise ValueError(f"not a regular expression: {error}") from None
        return pattern

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        switches = {f"switches.{name}": link for name, link in self.switches.items()}
        for key, link in {"generator": self.generator, "daq": self.daq, **switches}.items():
            if link.address and self.virtual:
                raise ValueError(
                    f"{key}.address: a virtual bench has its own addresses. "
                    "Remove this key, or the [virtual] table"
                )
            if not (link.address or self.virtual):
                raise ValueError(f"{key}.address: this key is missing. Add it")
        return self

    @model_validator(mode="after")
    def _daq_fits(self) -> Self:
        try:
            self.daq_on(transport_for("board", "unopened"))
        except ValueError as error:
            raise ValueError(f"daq: {error}") from None
        return self

    @model_validator(mode="after")
    def _actions_fit(self) -> Self:
        for number, action in enumerate(self.actions, 1):
            try:
                one_of(action.switch, self.switches, "[switches] table named")
            except ValueError as error:
                raise ValueError(f"actions[{number}].switch: {error}") from None
            wanted = len(self.board.channels) if action.around == "channel" else 0
            uses_target = any("{target}" in command for command in action.before + action.after)
            if len(action.targets) != wanted or uses_target != bool(wanted):
                raise ValueError(
                    f"actions[{number}].targets: a channel action needs {{target}} in a command "
                    f"and one target for each of the {len(self.board.channels)} channels. "
                    "A board action has neither"
                )
            if len(set(action.targets)) < wanted:
                raise ValueError(
                    f"actions[{number}].targets: two channels have one target. Correct it"
                )
            if wanted and not action.after:
                raise ValueError(f"actions[{number}].after: add what connects all inputs again")
        return self

    @model_validator(mode="after")
    def _virtual_fits(self) -> Self:
        if self.virtual:
            key = "virtual"
            try:
                self.virtual.options(len(self.board.channels))
                for serial, faults in self.virtual.faults.items():
                    key = f"virtual.faults.{serial}"
                    for fault in faults:
                        check_fault(fault, len(self.board.channels))
            except ValueError as error:
                raise ValueError(f"{key}: {error}") from None
        return self
