"""Text to the board or to an instrument, with the values in its reply as measurements."""

import re
from collections.abc import Collection

from pydantic import field_validator

from drivers.commands import Command, Reply
from drivers.scpi import is_query
from station.causes import Cause
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits, Limit
from station.config.model import CommandText, Pattern, Timeout, one_of, under_key
from station.config.patterns import UserPattern
from station.errors import StationError
from station.quantities import Quantity
from station.runs import REPLY, UID, WHOLE_BOARD
from station.steps.base import Bench, BoardStep, Check, Finding
from station.survey.proposals import LeftOut, Proposals, ProposedStep, SurveyedBoard
from station.survey.supplies import SUPPLY_QUERY, passed_over, supply_names

_DECIMAL = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
_HEXADECIMAL = re.compile(r"0[xX][0-9a-fA-F]{1,16}")
# Read as numbers, 000123 and a long ID would lose digits.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")
_LONGEST_SHOWN = 300
_UNITS = {
    "v": "V",
    "mv": "mV",
    "a": "A",
    "ma": "mA",
    "ua": "µA",
    "w": "W",
    "mw": "mW",
    "ohm": "Ω",
    "hz": "Hz",
    "s": "s",
    "ms": "ms",
    "degc": "°C",
    "pct": "%",
    "ppm": "ppm",
    "db": "dB",
    "lsb": "LSB",
}
_COUNTS = ("count", "errors", "retries")


class CommandStep(BoardStep):
    to: str = "board"
    send: CommandText
    expect: Pattern | None = None
    timeout_s: Timeout | None = None
    repeatable: bool = False

    @field_validator("expect")
    @classmethod
    def _groups_can_be_limited(cls, pattern: str) -> str:
        if taken := {"channels", "window"} & set(UserPattern(pattern).groups):
            raise ValueError(f"'{taken.pop()}' is a key of the limits file. Rename that group")
        return pattern

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        """Read each supply's current."""
        for name in supply_names(surveyed.fixture):
            if name in surveyed.survey.supply_currents_a:
                keys = {"to": name, "send": SUPPLY_QUERY, "expect": r"(?P<current_a>\S+)"}
                yield ProposedStep({"name": name, **keys}, "the supply current")
            else:
                why = (
                    f"probing got no number for {SUPPLY_QUERY}. Add a command step with its own "
                    "query, or if the fixture has changed since, learn into a new folder"
                )
                yield LeftOut(f"the current from {name}", why)
        for name in passed_over(surveyed.fixture):
            why = (
                f"a voltmeter would short its input for {SUPPLY_QUERY}, so it was not asked. "
                'If it measures the board\'s current, give it measures = "current" in the fixture'
            )
            yield LeftOut(f"a current from {name}", why)

    def measured_quantities(self) -> dict[str, Quantity]:
        return {name: _quantity_of(name) for name in self.text_measurements()}

    def text_measurements(self) -> Collection[str]:
        return UserPattern(self.expect or "").groups

    def check_fixture(self, fixture: Fixture) -> None:
        check_command(fixture, self.to, self.send)

    def incidental_keys(self) -> Collection[str]:
        # A pattern with groups says what is measured, and one without only judges the reply.
        return ["timeout_s", "repeatable", *([] if self.text_measurements() else ["expect"])]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        command = command_for(self.send, self.expect, self.timeout_s)
        reply = bench.send(command, self.to, repeatable=self.repeatable)
        check = reply_check(command, reply)
        if not check.holds and self.to != "board":
            raise self._instrument_fault(f"{check.text!r}, and {check.note}")
        bench.wait(self.settle_s)

        finding, own_limits = Finding(), limits[WHOLE_BOARD]
        if not check.holds:
            finding.problem, finding.cause = "the reply was wrong", Cause("wrong answer")
        elif command.expect and (match := command.expect.search(reply.text)):
            finding.problem = "the reply does not hold it"
            for name, text in match.groupdict().items():
                if text is not None:
                    self._read_value(finding, name, text.strip(), own_limits.get(name))
        # Where limited values stand for a right reply, it needs no line of its own.
        if not (check.holds and own_limits):
            finding.checks["whole_reply" if REPLY in self.text_measurements() else REPLY] = check
        return [finding]

    def _read_value(self, finding: Finding, name: str, text: str, limit: Limit | None) -> None:
        """Its limit says whether a value is a number. With no limit, its form does."""
        number = _number_in(text)
        if limit and not limit.is_for_text and number is None and self.to != "board":
            raise self._instrument_fault(f"{text!r} for {name}, which is no number")
        is_text = limit.is_for_text if limit else _IDENTIFIER.fullmatch(text)
        if is_text or number is None or name == UID:
            finding.texts[name] = text
        else:
            finding.values[name] = number

    def _instrument_fault(self, what: str) -> StationError:
        return StationError(
            f"the {self.to} answered {what}. Check it, and the '{self.name}' step of the sequence"
        )


def command_for(text: str, expect: str | None, timeout_s: float | None) -> Command:
    return Command(text, None if expect is None else UserPattern(expect, multiline=True), timeout_s)


def reply_check(command: Command, reply: Reply) -> Check:
    """Return a reply on one line, and whether it is what the command asks for."""
    problem = reply.problem(command)
    words = " | ".join((reply.error or reply.text).splitlines())
    return Check(words[:_LONGEST_SHOWN], not problem, problem)


def check_command(fixture: Fixture, to: str, text: str) -> None:
    """Raise ValueError unless `text` can be sent to the board or the instrument `to`."""
    with under_key("to"):
        one_of(to, ["board", "generator", *fixture.text_instruments], "instrument called")
    if to == "generator" and not is_query(text):
        raise ValueError(
            "send: the generator takes only queries here, because the station must know what "
            "it applies to the board"
        )
    if to == "board":
        with under_key("send"):
            fixture.check_board_command(text)


def _number_in(text: str) -> float | None:
    if _HEXADECIMAL.fullmatch(text):
        return float(int(text, 16))
    return float(text) if _DECIMAL.fullmatch(text) else None


def _quantity_of(group: str) -> Quantity:
    """Return what a group of the pattern measures. Its suffix is the user's way to give a unit."""
    if group == UID:
        return Quantity(needs_no_limit=True, unlimited_because="every board has its own")
    stem, _, suffix = group.rpartition("_")
    if suffix in _COUNTS:
        return Quantity(bad_side="high", is_count=True)
    return Quantity(_UNITS.get(suffix, "") if stem else "")
