"""Which of the fixture's instruments power the board, and what it draws from each."""

import re
from contextlib import suppress

from drivers import InstrumentError
from drivers.commands import Command
from station.bench.site_bench import SiteBench
from station.config.fixture import Fixture
from station.errors import StationError

SUPPLY_QUERY = "MEAS:CURR?"

_NAMES_A_SUPPLY = re.compile(r"supply|psu", re.IGNORECASE)
_SETS_A_SUPPLY = re.compile(r"(^|;)\s*:?((SOUR|CH)\w*:)?(VOLT|APPL|VSET)", re.IGNORECASE)


def supply_names(fixture: Fixture) -> list[str]:
    """Return the instruments that are called a supply, or that an action sets to a voltage.

    No other is asked for a current, since a meter would then short what it is connected to.
    """
    set_to_volts = {
        action.switch
        for action in fixture.actions
        if action.around == "board" and any(map(_SETS_A_SUPPLY.search, action.before))
    }
    return [
        name
        for name in fixture.text_instruments
        if (name in set_to_volts or _NAMES_A_SUPPLY.search(name))
        and name != fixture.generator.meter
    ]


def supply_currents_a(bench: SiteBench) -> dict[str, float]:
    """Return the current of each supply that can say."""
    currents_a, query = {}, Command(SUPPLY_QUERY, re.compile(r"\S"))
    for name in supply_names(bench.fixture):
        with suppress(InstrumentError, StationError, ValueError):
            currents_a[name] = float(bench.send(query, name, repeatable=True).text)
    return currents_a
