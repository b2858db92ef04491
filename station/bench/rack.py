"""The fixture's instruments. Each is connected when it is first needed, and again after a fault."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, Generic, TypeVar

from drivers import Daq, InstrumentError, Transport, Waveform
from drivers.roles import Instrument
from drivers.text_instrument import TextInstrument
from station.bench.claims import claim
from station.bench.generator_error import GeneratorCorrection
from station.bench.inspection import SeenSamples
from station.config.fixture import Fixture
from station.survey.generator_range import GeneratorRange

log = logging.getLogger(__name__)

D = TypeVar("D", bound=Instrument)


class Connection(Generic[D]):
    """One instrument: its link, and the driver that is made for it once the link is open."""

    def __init__(
        self, link: Transport, make_driver: Callable[[Transport], D], *, opens_link: bool = True
    ) -> None:
        self.link, self._make_driver, self._opens_link = link, make_driver, opens_link
        self.identity: str | None = None
        self.is_started = False
        self.is_shared = False
        """Whether several sites use it."""
        self.driver: D | None = None
        """Once it has been opened."""
        self._holds_device = False

    @property
    def is_open(self) -> bool:
        return self.link.is_open or self._holds_device

    def opened(self) -> D:
        """Return the driver on an open link, with the instrument left as it is."""
        if self._opens_link and not self.link.is_open:
            self.link.open()
        if self.driver is None:
            self.driver = self._make_driver(self.link)
        self._holds_device = not self._opens_link
        return self.driver

    def started(self) -> D:
        driver = self.opened()
        if not self.is_started:
            self.identity = driver.start()
            self.is_started = True
        return driver

    def close(self) -> None:
        self.is_started = False
        self.link.close()
        self._release_device()

    def _release_device(self) -> None:
        if self.driver and self._holds_device:
            self._holds_device = False
            try:
                self.driver.release_device()
            # Even a fault in another package's driver must not keep the rest from closing.
            except Exception:
                log.debug("%s could not be released", self.link, exc_info=True)

    def release(self) -> None:
        """Close it after a board. The next is started afresh, even on a port that stays open."""
        self.is_started = False
        self.link.release()
        self._release_device()


@dataclass(frozen=True)
class Site:
    """A place for one board, with the DAQ that reads it. Sites are numbered from 1."""

    number: int
    daq: Connection[Daq]
    instruments: dict[str, Connection[TextInstrument]] = field(default_factory=dict)
    """By name, its own and those that it shares."""
    seen: SeenSamples = field(default_factory=SeenSamples)


class Rack:
    """The generator and the sites. `addresses` gives a site's, by role as in `Fixture.links`."""

    def __init__(self, fixture: Fixture, addresses: Callable[[int], Mapping[str, str]]) -> None:
        def link(site: int, role: str) -> Transport:
            setup = fixture.at_site(site).links[role]
            return setup.transport(role, addresses(site)[role], fixture.visa_library)

        source = fixture.generator
        self.generator = Connection(
            link(1, "generator"), source.driver_on, opens_link=source.opens_link
        )
        self.generator.is_shared = True
        self.generator_error: GeneratorCorrection | None = None
        self.sites: list[Site] = []
        by_place: dict[tuple[str, str], Connection[TextInstrument]] = {}
        for number in fixture.site_numbers:
            own = fixture.at_site(number)
            self.sites.append(site := Site(number, _connection(own.daq_on(link(number, "board")))))
            for name, setup in own.text_instruments.items():
                role = own.role_of(name)
                if (place := (role, addresses(number)[role])) in by_place:
                    by_place[place].is_shared = True
                else:
                    driver = partial(TextInstrument, scpi=setup.scpi, terminator=setup.terminator)
                    by_place[place] = Connection(link(number, role), driver)
                site.instruments[name] = by_place[place]

    def identities(self, site: Site) -> dict[str, str]:
        """Return, by role, what the instruments that a site has used call themselves."""
        connections: list[Connection[Any]] = [self.generator, *site.instruments.values(), site.daq]
        return {each.link.role: each.identity for each in connections if each.identity is not None}

    def claim(self) -> ExitStack:
        """Keep other stations on this computer off these instruments, until the result closes."""
        return claim(each.link for each in self._connections)

    def can_make(self, waveform: Waveform) -> bool:
        """Return whether the generator, which has been started before, can make `waveform`."""
        assert self.generator.driver
        return GeneratorRange(self.generator.driver.check).can_make(waveform)

    def output_off(self) -> None:
        """Switch the generator off, over a new link if the one in hand does not do it."""
        if self.generator.is_open:
            with suppress(InstrumentError):
                return self.generator.opened().output_off()
            self.generator.close()
        return self.generator.opened().output_off()

    def disconnect(self) -> None:
        for connection in self._connections:
            connection.close()

    @property
    def _connections(self) -> list[Connection[Any]]:
        instruments = (each for site in self.sites for each in site.instruments.values())
        return [self.generator, *(site.daq for site in self.sites), *dict.fromkeys(instruments)]


def _connection(daq: Daq) -> Connection[Daq]:
    return Connection(daq.transport, lambda _: daq, opens_link=daq.opens_link)
