"""Which of the fixture's instruments may be asked for the board's current."""

import re

from station.config.fixture import Fixture

SUPPLY_QUERY = "MEAS:CURR?"

_SUPPLY_NAMES = ("supply", "psu")
# SCPI that sets a source's level or switches it on. A meter's VOLT:RANG does neither.
_POWERS = re.compile(
    r"""(^|;)\s*:?((SOUR|CH)\w*:)?(
        VOLT(AGE)?(:(LEV|IMM|AMPL)\w*)*\s+[-+.\d]
        | APPL\w*\s
        | VSET
        | OUTP(UT)?\d?(:STAT\w*)?\s+(CH\d,\s*)?(ON|1)\b
    )""",
    re.IGNORECASE | re.VERBOSE,
)


def supply_names(fixture: Fixture) -> list[str]:
    """Return the instruments that are stated to measure current, or that power the board.

    No other is asked for a current, since a meter would then short what it is connected to.
    """
    powering = {
        action.switch
        for action in fixture.actions
        if action.around == "board" and any(map(_POWERS.search, action.before))
    }
    return [
        name
        for name, setup in fixture.text_instruments.items()
        if name != fixture.generator.meter
        and setup.measures != "voltage"
        and (setup.measures == "current" or name in powering or name.lower() in _SUPPLY_NAMES)
    ]


def passed_over(fixture: Fixture) -> list[str]:
    """Return the instruments that were not asked, although they may be supplies."""
    relays = {action.switch for action in fixture.actions if action.around != "board"}
    known = {*supply_names(fixture), *relays, fixture.generator.meter}
    instruments = fixture.text_instruments.items()
    return [name for name, setup in instruments if name not in known and not setup.measures]
