"""The fixture's instruments. Each is connected when it is first needed, and again after a fault."""

import hashlib
import tempfile
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from drivers import Daq, Generator, InstrumentError, Transport
from drivers.catalog import GENERATORS, identify_generator
from drivers.scpi import Scpi
from drivers.transports import transport_for
from station.config.fixture import Fixture
from station.errors import StationError


class Rack:
    """`addresses` are by role, as in `Fixture.links`."""

    def __init__(self, fixture: Fixture, addresses: Mapping[str, str]) -> None:
        self._fixture = fixture
        self._links = {
            role: transport_for(
                role,
                addresses[role],
                timeout_s=link.timeout_s,
                baud=link.baud,
                visa_library=fixture.visa_library,
            )
            for role, link in fixture.links.items()
        }
        self._generator: Generator | None = None
        self._daq = fixture.daq_on(self._links["board"])
        self._started: set[str] = set()
        self.identities: dict[str, str] = {}

    def claim(self) -> ExitStack:
        """Keep other stations on this computer off these instruments, until the result closes."""
        with ExitStack() as claims:
            for link in {link.address: link for link in self._links.values()}.values():
                digest = hashlib.sha256(link.address.upper().encode()).hexdigest()[:16]
                path = Path(tempfile.gettempdir(), f"adc-station-{digest}.lock")
                try:
                    claims.enter_context(FileLock(path, timeout=0, mode=0o666, thread_local=False))
                except (Timeout, PermissionError):
                    raise StationError(
                        f"{link} is in use by another station on this computer. Stop that one."
                    ) from None
            return claims.pop_all()

    @property
    def generator(self) -> Generator:
        generator = self._generator_driver()
        if "generator" not in self._started:
            self.identities["generator"] = generator.start()
            self._started.add("generator")
        return generator

    @property
    def daq(self) -> Daq:
        if "board" not in self._started:
            if self._daq.opens_link:
                self._opened("board")
            self.identities["board"] = self._daq.start()
            self._started.add("board")
        return self._daq

    def switch(self, name: str) -> Scpi:
        role = f"switch {name}"
        scpi = Scpi(self._opened(role))
        if role not in self._started:
            self.identities[role] = scpi.identity()
            scpi.send("*CLS")
            self._started.add(role)
        return scpi

    def output_off(self) -> None:
        """Switch the generator off, over a new link if the one in hand does not do it."""
        if self._links["generator"].is_open:
            with suppress(InstrumentError):
                return self._generator_driver().output_off()
            self.disconnect("generator")
        return self._generator_driver().output_off()

    def disconnect(self, *roles: str) -> None:
        """Close the links of `roles`, or all of them."""
        for role in roles or self._links:
            self._started.discard(role)
            self._links[role].close()

    def _opened(self, role: str) -> Transport:
        link = self._links[role]
        if not link.is_open:
            link.open()
        return link

    def _generator_driver(self) -> Generator:
        link, setup = self._opened("generator"), self._fixture.generator
        if self._generator is None:
            driver = (
                identify_generator(link) if setup.driver == "auto" else GENERATORS[setup.driver]
            )
            self._generator = driver(
                link, load_ohm=setup.load_ohm, external_reference=setup.external_reference
            )
        return self._generator
