"""The fixture file: which instruments, at which addresses, wired to which board."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from drivers import Daq, Layout, Transport
from drivers.commands import CommandPort
from drivers.transports import transport_for
from station.config.actions import Action, check_actions, mode_of
from station.config.board import Board, Mode
from station.config.handoff import HandoffSetup
from station.config.instruments import DaqSetup, GeneratorSetup, InstrumentSetup
from station.config.link import Link
from station.config.model import Model, Name, Pattern, as_list, one_of, under_key
from station.errors import InputError
from station.sim import MOST_SITES, BenchOptions, BenchSetup, check_fault


class SiteSetup(Model):
    """A `[[sites]]` table. What its tables leave out comes from the fixture's of the same name."""

    daq: DaqSetup
    instruments: dict[Name, InstrumentSetup] = Field(default_factory=dict)
    """Those that the site has to itself. The sites share the others."""


class Virtual(Model, BenchSetup):  # type: ignore[misc]  # mypy cannot see that Model is frozen
    seed: Annotated[int, Field(ge=0)] = 0
    reel: Annotated[int, Field(ge=0)] | None = None
    tray: str | None = None
    """The folder, from the fixture's own, whose files say which board is in each site."""
    faults: dict[str, list[str]] = Field(default_factory=dict)

    def options(self, channels: int) -> BenchOptions:
        return BenchOptions(channels=channels, **self.model_dump(exclude={"faults"}))


class Fixture(Model):
    station: str | None = None
    safe_voltage_v: Annotated[list[float], Field(min_length=2, max_length=2)]
    serial_pattern: Pattern | None = None
    require: Annotated[list[Literal["operator", "lot"]], BeforeValidator(as_list)] = Field(
        default_factory=list
    )
    """What no production run may be without."""
    visa_library: str = "@py"
    plugins: Annotated[list[str], BeforeValidator(as_list)] = Field(default_factory=list)
    """Python files with drivers and steps, from the fixture's folder."""
    board: Board
    generator: GeneratorSetup = Field(default_factory=GeneratorSetup)
    daq: DaqSetup = Field(default_factory=DaqSetup)
    instruments: dict[Name, InstrumentSetup] = Field(default_factory=dict)
    switches: dict[Name, InstrumentSetup] = Field(default_factory=dict)
    """Another name for `instruments`."""
    actions: list[Action] = Field(default_factory=list)
    sites: Annotated[list[SiteSetup], Field(max_length=MOST_SITES)] = Field(default_factory=list)
    handoff: HandoffSetup = Field(default_factory=HandoffSetup)
    virtual: Virtual | None = None

    @property
    def site_numbers(self) -> range:
        return range(1, 1 + (self.virtual.sites if self.virtual else len(self.sites) or 1))

    def at_site(self, number: int) -> "Fixture":
        """Return the fixture as one site sees it, with its own DAQ and instruments."""
        if not self.sites:
            return self
        site = self.sites[number - 1]
        tables = {
            key: {name: site.instruments.get(name, shared) for name, shared in table.items()}
            for key, table in (("instruments", self.instruments), ("switches", self.switches))
        }
        return self.model_copy(update={"daq": site.daq, "sites": [], **tables})

    @property
    def links(self) -> dict[str, Link]:
        """Every instrument's link, by its role. With several sites, ask `at_site` first."""
        others = {self.role_of(name): setup for name, setup in self.text_instruments.items()}
        return {"generator": self.generator, "board": self.daq, **others}

    def refuse_unnamed(self, operator: str | None, lot: str | None) -> None:
        given = {"operator": operator, "lot": lot}
        if absent := [name for name in self.require if not given[name]]:
            raise InputError(
                f"This station tests no board without its {' and '.join(absent)}. Give that first."
            )

    def addresses(self, site: int) -> dict[str, str]:
        return {role: link.address or "" for role, link in self.at_site(site).links.items()}

    @property
    def text_instruments(self) -> dict[str, InstrumentSetup]:
        return self.instruments | self.switches

    def role_of(self, name: str) -> str:
        """Return what messages and a run's record call one of the `text_instruments`."""
        return f"switch {name}" if name in self.switches else name

    def daq_on(self, transport: Transport) -> Daq:
        board = self.board
        layout = Layout(len(board.channels), board.sample_rate_hz, board.bits, board.coding)
        return self.daq.driver_class(transport, layout, self.daq.options)

    def unopened_daq(self) -> Daq:
        """Return the first site's driver, to ask what it can do."""
        return self.at_site(1).daq_on(transport_for("board", "unopened"))

    @property
    def has_sample_clock(self) -> bool:
        """Whether the samples are evenly timed, as polled readings are not."""
        return self.unopened_daq().has_sample_clock

    def within_record(self, board: Board) -> Board:
        """Return a board whose captures are no longer than the DAQ's own record, if it has one."""
        longest = self.unopened_daq().max_samples
        if longest and longest < (board.max_samples or math.inf):
            return board.model_copy(update={"max_samples": longest})
        return board

    def check_board_command(self, text: str) -> None:
        """Raise ValueError unless the board's driver can send `text`."""
        if not isinstance(daq := self.unopened_daq(), CommandPort):
            raise ValueError(
                f"the '{self.at_site(1).daq.driver}' driver takes no commands. If the board has a "
                "port for them, add that to the fixture as an instrument, and name that instead"
            )
        daq.check_command(text)

    def mode(self, name: str) -> Mode:
        """Return one of the fixture's modes, or raise ValueError."""
        return mode_of(self.actions, name)

    @model_validator(mode="before")
    @classmethod
    def _sites_inherit(cls, table: Any) -> Any:
        if not (isinstance(table, dict) and isinstance(sites := table.get("sites"), list)):
            return table
        shared = _merged(table.get("switches", {}), table.get("instruments", {}))

        def completed(site: Any) -> Any:
            own = site.get("instruments") if isinstance(site, dict) else None
            used = own if isinstance(own, dict) and isinstance(shared, dict) else ()
            instruments = {name: shared[name] for name in used if name in shared}
            return _merged({"daq": table.get("daq", {}), "instruments": instruments}, site)

        return table | {"sites": list(map(completed, sites))}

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

    @model_validator(mode="after")
    def _names_are_free(self) -> Self:
        for name in self.instruments:
            if name in ("board", "generator", *self.switches):
                raise ValueError(f"instruments.{name}: that name is taken. Choose another")
        return self

    @model_validator(mode="after")
    def _meter_is_there(self) -> Self:
        if self.generator.meter is not None:
            with under_key("generator.meter"):
                one_of(self.generator.meter, self.text_instruments, "instrument called")
        return self

    @model_validator(mode="after")
    def _virtual_fits(self) -> Self:
        if self.virtual:
            with under_key("virtual"):
                self.virtual.options(len(self.board.channels))
            for serial, faults in self.virtual.faults.items():
                with under_key(f"virtual.faults.{serial}"):
                    for fault in faults:
                        check_fault(fault, len(self.board.channels), self.virtual.board)
        return self

    @model_validator(mode="after")
    def _sites_fit(self) -> Self:
        if self.sites and self.virtual:
            raise ValueError("sites: a virtual bench makes its own. Write sites = N in [virtual]")
        owners: dict[str, int] = {}
        for number, site in enumerate(self.sites, 1):
            for name in site.instruments:
                if name not in self.text_instruments or name == self.generator.meter:
                    raise ValueError(
                        f"sites[{number}].instruments.{name}: a site may have its own copy of any "
                        f"instrument but the generator's meter. Name it in [instruments.{name}]"
                    )
            for link in (site.daq, *site.instruments.values()):
                if link.address and owners.setdefault(link.address.upper(), number) != number:
                    raise ValueError(
                        f"sites[{number}]: site {owners[link.address.upper()]} has the address "
                        f"{link.address} too, so one board could get both verdicts. Correct it"
                    )
        return self

    @model_validator(mode="after")
    def _addressed(self) -> Self:
        for number in self.site_numbers:
            site = self.at_site(number)
            own = f"sites[{number}]." if self.sites else ""
            tables: dict[str, Link] = {"generator": site.generator, f"{own}daq": site.daq}
            tables |= {f"instruments.{name}": link for name, link in site.instruments.items()}
            tables |= {f"switches.{name}": link for name, link in site.switches.items()}
            for key, link in tables.items():
                if link.address and self.virtual:
                    raise ValueError(
                        f"{key}.address: a virtual bench has its own addresses. "
                        "Remove this key, or the [virtual] table"
                    )
                if not (link.address or self.virtual):
                    raise ValueError(f"{key}.address: this key is missing. Add it")
            with under_key(f"{own}daq"):
                site.daq_on(transport_for("board", "unopened"))
        return self

    @model_validator(mode="after")
    def _captures_fit_the_record(self) -> Self:
        self.__dict__["board"] = self.within_record(self.board)
        return self

    @model_validator(mode="after")
    def _actions_fit(self) -> Self:
        check_actions(self.actions, self.text_instruments, len(self.board.channels))
        for number, action in enumerate(self.actions, 1):
            for text in (*action.before, *action.after) if action.is_for_board else ():
                with under_key(f"actions[{number}]"):
                    self.check_board_command(text)
        return self


def _merged(defaults: Any, table: Any) -> Any:
    """Return `table`, with what it leaves out at any depth taken from `defaults`."""
    if not (isinstance(defaults, dict) and isinstance(table, dict)):
        return table
    return defaults | {key: _merged(defaults.get(key), value) for key, value in table.items()}
