"""The fixture's tables for the generator, the DAQ and the instruments that take text."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self, cast

from pydantic import Field, PrivateAttr, ValidationInfo, field_validator, model_validator

from drivers import Daq, Generator, Options, Transport, UnsupportedError, Waveform
from drivers.catalog import DAQS, GENERATORS, identify_generator
from drivers.transports import transport_for
from station.config.link import Link
from station.config.model import one_of

_SMALL_LEVEL_V = 0.1


class InstrumentSetup(Link):
    scpi: bool | None = None
    """None leaves it to how the instrument answers `*IDN?`."""
    terminator: Literal["\n", "\r", "\r\n", ""] = "\n"
    measures: Literal["current", "voltage"] | None = None
    """Only with "current" may `learn` ask a meter for one, which makes it a short circuit."""


class _DriverSetup(Link):
    """An instrument whose `driver` says which keys its `options` may have.

    The context of a validation can give, for `Generator` and `Daq`, another catalog of drivers.
    """

    driver: str
    options: Any = Field(default_factory=dict, validate_default=True)

    _class: Any = PrivateAttr()

    @classmethod
    @abstractmethod
    def _find(cls, driver: str, catalogs: Mapping[type, Any]) -> Any:
        """Return the driver's class, or raise ValueError."""

    @field_validator("driver")
    @classmethod
    def _known(cls, name: str, info: ValidationInfo) -> str:
        # Loaded now, so that a broken package is refused with the files.
        cls._find(name, info.context or {})
        return name

    @model_validator(mode="after")
    def _keeps_class(self, info: ValidationInfo) -> Self:
        self._class = self._find(self.driver, info.context or {})
        return self

    @field_validator("options", mode="plain")
    @classmethod
    def _as_the_driver_wants(cls, table: Any, info: ValidationInfo) -> Any:
        if "driver" not in info.data:
            return table
        return cls._find(info.data["driver"], info.context or {}).options_model.model_validate(
            table
        )


class GeneratorSetup(_DriverSetup):
    driver: str = "auto"
    load_ohm: Annotated[float, Field(ge=1, allow_inf_nan=True)] = math.inf
    external_reference: bool = False
    thd_dbc: Annotated[float, Field(lt=0)] | None = None
    noise_dbc: Annotated[float, Field(lt=0)] | None = None
    meter: str | None = None
    """The instrument across its output, by which its gain and offset are corrected."""
    gain_accuracy_pct: Annotated[float, Field(ge=0, le=50)] = 1.0
    offset_accuracy_v: Annotated[float, Field(ge=0, le=10)] = 0.005

    @classmethod
    def _find(cls, driver: str, catalogs: Mapping[type, Any]) -> Any:
        known = catalogs.get(Generator, GENERATORS)
        return Generator if driver == "auto" else known[one_of(driver, known, "generator driver")]

    @model_validator(mode="after")
    def _suits_the_driver(self) -> Self:
        """Ask a driver that opens no link, as it can answer before any instrument is there."""
        if self.opens_link:
            return self
        driver = self.driver_on(transport_for("generator", self.address or "unopened"))
        if self.meter:
            try:
                driver.check(Waveform("dc", offset_v=_SMALL_LEVEL_V))
            except UnsupportedError:
                raise ValueError(
                    f"a meter measures DC levels, which the {self.driver} driver cannot make. "
                    "Remove meter, and measure the generator with `station tone`"
                ) from None
        return self

    @property
    def opens_link(self) -> bool:
        return bool(self._class.opens_link)

    def driver_on(self, link: Transport) -> Generator:
        """Return the driver. With `auto`, this asks the open link what is there."""
        driver: type[Generator] = identify_generator(link) if self.driver == "auto" else self._class
        # A driver with no options of its own may have a constructor that takes none.
        own = {} if driver.options_model is Options else {"options": self.options}
        return driver(
            link, load_ohm=self.load_ohm, external_reference=self.external_reference, **own
        )


class DaqSetup(_DriverSetup):
    driver: str = "scpi-board"

    @classmethod
    def _find(cls, driver: str, catalogs: Mapping[type, Any]) -> Any:
        known = catalogs.get(Daq, DAQS)
        return known[one_of(driver, known, "DAQ driver")]

    @property
    def driver_class(self) -> type[Daq]:
        return cast("type[Daq]", self._class)

    @model_validator(mode="after")
    def _samples_get_through(self) -> Self:
        if not getattr(self.options, "is_text_only", False):
            self.refuse_binary("the board's binary data")
        return self
