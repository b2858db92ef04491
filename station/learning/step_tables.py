"""What choosing a step gives, and the writing of its table with round numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from station.config.board import Board
from station.config.fixture import Fixture
from station.learning.settle_times import quiet_wait_s, steady_wait_s
from station.learning.survey import Channels, Survey, highest_high_pass_hz, names_of
from station.learning.voltages import Span, Voltages
from station.steps.catalog import TESTS

LEAST_TAIL_SHARE = 0.004
"""Of full scale: the tail that a step allows for, however gentle the one before it."""

_FEWEST_CYCLES = 7
_LONGEST_NAME = 40


@dataclass(frozen=True)
class ChosenStep:
    table: dict[str, Any]
    """As it stands in the sequence."""
    purpose: str
    judged: tuple[str, ...]
    """The measurements that get limits from the boards."""
    notes: dict[str, str] = field(default_factory=dict)
    """By key, why it has its value."""

    @property
    def name(self) -> str:
        return str(self.table.get("name", self.table["test"]))


class LeftOut(NamedTuple):
    what: str
    why: str


@dataclass(frozen=True)
class Setting:
    """All that the steps are chosen from. The fixture has the facts that probing added."""

    survey: Survey
    fixture: Fixture
    voltages: Voltages

    @property
    def board(self) -> Board:
        return self.fixture.board

    @property
    def rate_hz(self) -> float:
        return self.board.sample_rate_hz

    def mid_scale_v(self, channels: Channels) -> float:
        return self.board.during_step(names_of(channels), 1).mid_scale_v

    def samples(self, wanted: float, frequency_hz: float = math.inf) -> int:
        """Return a power of two that holds enough of a tone, or all that the board can give."""
        wanted = max(wanted, _FEWEST_CYCLES * self.rate_hz / frequency_hz)
        return int(min(2 ** math.ceil(math.log2(wanted)), self.survey.longest_capture))

    def quiet_s(self, channels: Channels, frequency_hz: float) -> float:
        """Starting or stopping a wave leaves a tail, which is smaller the faster the wave."""
        tail_share = max(math.pi * highest_high_pass_hz(channels) / frequency_hz, LEAST_TAIL_SHARE)
        return quiet_wait_s(self.survey, channels, self.board, tail_share)

    def table(
        self, test: str, channels: Channels, name: str = "", span: Span | None = None, **keys: Any
    ) -> dict[str, Any]:
        """Return a step's table, without the keys that have their default values."""
        table: dict[str, Any] = {"test": test, "name": name or test}
        if (names := names_of(channels)) != self.board.channels:
            table |= {"name": f"{table['name']}-{names[0]}"[:_LONGEST_NAME], "channels": names}
        if "frequency_hz" in keys:
            table["frequency_hz"] = keys.pop("frequency_hz")
        if span:
            table["amplitude_vpp"] = to_figures(0.9999 * span.vpp, 3, math.floor)
            spare_v = (span.vpp - table["amplitude_vpp"]) / 2
            if abs(span.centre_v - self.mid_scale_v(channels)) > spare_v:
                table["offset_v"] = round(span.centre_v, 6)
        wait_s = keys.pop("settle_s", None) or steady_wait_s(self.survey, channels)
        table |= {**keys, "settle_s": to_figures(wait_s, 2, math.ceil)}
        defaults = {key: each.default for key, each in TESTS[test].model_fields.items()}
        defaults["name"] = test
        return {key: value for key, value in table.items() if value != defaults.get(key)}


def to_figures(value: float, figures: int, rounding: Callable[[float], int] = round) -> float:
    """Return a positive value to so many significant figures."""
    decimals = figures - 1 - math.floor(math.log10(value))
    return float(round(rounding(round(value * 10.0**decimals, 6)) / 10.0**decimals, decimals))
