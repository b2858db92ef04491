"""What a step is told of a probed board, and how it proposes itself to `learn`."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from station.config.board import Board, InputRange
from station.config.fixture import Fixture
from station.survey.facts import (
    Channels,
    Survey,
    by_range,
    highest_high_pass_hz,
    lowest_corner_hz,
    names_of,
)
from station.survey.settle_times import quiet_wait_s, steady_wait_s
from station.survey.voltages import Span, Voltages

LEAST_TAIL_SHARE = 0.004
"""Of full scale: the tail that a step allows for, however gentle the one before it."""

SINE_SHARE, LEVEL_SHARE = 0.89, 0.8
"""Of the range that the channels convert: 1 dB under it, and with room for a faulty board."""
HIGHEST_TONE_SHARE = 0.4
"""Of the sample rate. It stays under Nyquist on any clock."""

FEWEST_TONE_SAMPLES, FEWEST_CYCLES = 64, 7
"""The shortest capture that a step takes of a tone."""

# Channels share a stimulus if the range that they have in common is this much of the widest.
_LEAST_COMMON_SHARE = 0.2


@dataclass(frozen=True)
class ProposedStep:
    """A step that suits a board, for `station learn` to put in its sequence.

    Parameters
    ----------
    table : dict
        The keys of its ``[[steps]]`` table. `learn` adds ``test``, and a ``settle_s`` that suits
        the board if there is none.
    purpose : str
        What it measures, in a few words.
    judged : tuple of str, optional
        The measurements that get limits from the good boards. By default all do.
    notes : dict of str, optional
        By key, why it has its value. They become comments in the sequence.
    seconds : float, optional
        What it adds to a board's test. By default, one capture of each of its stimuli.
    shorter : tuple of ProposedStep, optional
        Quicker forms of it, the longest first, for when the board's time is short.

    Examples
    --------
    >>> from station.steps import ProposedStep
    >>> ProposedStep({"level_v": 1.0}, "ripple on a steady level").purpose
    'ripple on a steady level'
    """

    table: dict[str, Any]
    purpose: str
    judged: tuple[str, ...] | None = None
    notes: dict[str, str] = field(default_factory=dict)
    seconds: float | None = None
    shorter: tuple["ProposedStep", ...] = ()


class LeftOut(NamedTuple):
    """What a learned test does not cover, and why."""

    what: str
    why: str


Proposals = Iterable[ProposedStep | LeftOut]


def halved(samples: int, fewest: int) -> list[int]:
    """Return a length, half of it, and so on down to the fewest samples that will do."""
    return [samples] + (halved(max(samples // 2, fewest), fewest) if samples > fewest else [])


def with_shorter(full: ProposedStep, fewest_samples: int = FEWEST_TONE_SAMPLES) -> ProposedStep:
    """Offer a step with fewer samples too, and nothing else changed."""
    _, *lengths = halved(full.table["samples"], fewest_samples)
    shorter = (replace(full, table=full.table | {"samples": each}) for each in lengths)
    return replace(full, shorter=tuple(shorter))


@dataclass(frozen=True)
class SurveyedBoard:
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

    @property
    def is_polled(self) -> bool:
        return not self.fixture.has_sample_clock

    @property
    def by_range(self) -> list[Channels]:
        """The channels, grouped by their range of input. The narrowest come first."""
        return [self.survey.of(names) for names in by_range(self.board)]

    @property
    def by_stimulus(self) -> list[Channels]:
        """The channels that can share a stimulus: all of them, unless their ranges hardly meet."""
        widest_vpp = max(each.full_scale_vpp for each in self.board.ranges)
        is_shared = Span.nominal(self.board).vpp > _LEAST_COMMON_SHARE * widest_vpp
        return [self.survey.channels] if is_shared else self.by_range

    @property
    def level_groups(self) -> list[Channels]:
        """The channels that `levels` and `noise` test in place of `dc`, by range and unit.

        Those pass DC, on a board that has units of its own or gets no tones.
        """
        ranges, groups = self.board.ranges, dict[InputRange, Channels]()
        has_units = any((own.unit, own.units_per_v) != ("V", 1) for own in ranges)
        if (has_units or self.survey.tone_obstacle) and not self.survey.dc_obstacle:
            for each, own in zip(self.survey.channels, ranges, strict=True):
                if not each.high_pass_hz:
                    groups.setdefault(own, []).append(each)
        return list(groups.values())

    def has_mode(self, name: str) -> bool:
        return any(each.mode == name for each in self.fixture.actions)

    def samples_within(self, duration_s: float, fewest: int, most: int) -> int:
        """Return as many samples as take that long, within these bounds."""
        samples = min(max(int(duration_s / self.sampling_s(1)), fewest), most)
        return min(samples, self.survey.longest_capture)

    def sampling_s(self, samples: int) -> float:
        """Return how long so many samples take to be converted and sent."""
        return samples * (1 / self.rate_hz + self.survey.link_s_per_sample)

    def mid_scale_v(self, channels: Channels) -> float:
        return self.board.during_step(names_of(channels), 1).mid_scale_v

    def samples(self, wanted: float, frequency_hz: float = math.inf) -> int:
        """Return a power of two that holds enough of a tone, or all that the board can give."""
        wanted = max(wanted, FEWEST_CYCLES * self.rate_hz / frequency_hz)
        return int(min(2 ** math.ceil(math.log2(wanted)), self.survey.longest_capture))

    def top_tone_hz(self, channels: Channels) -> float:
        """Return a frequency at the top of the pass band, where what is capacitive shows best."""
        top_hz = min(lowest_corner_hz(channels), HIGHEST_TONE_SHARE * self.rate_hz)
        return self.voltages.generator.nearest_hz(top_hz / 2)

    def quiet_s(self, channels: Channels, frequency_hz: float) -> float:
        """Return the wait for the tail that starting a wave leaves. A faster wave leaves less."""
        tail_share = max(math.pi * highest_high_pass_hz(channels) / frequency_hz, LEAST_TAIL_SHARE)
        return quiet_wait_s(self.survey, channels, self.board, tail_share)

    def table(self, channels: Channels, span: Span | None = None, **keys: Any) -> dict[str, Any]:
        """Return the keys of a step on these channels, whose stimulus fills `span`."""
        table: dict[str, Any] = {"channels": names_of(channels)}
        if "frequency_hz" in keys:
            table["frequency_hz"] = keys.pop("frequency_hz")
        if span:
            table["amplitude_vpp"] = to_figures(0.9999 * span.vpp, 3, math.floor)
            spare_v = (span.vpp - table["amplitude_vpp"]) / 2
            if abs(span.centre_v - self.mid_scale_v(channels)) > spare_v:
                table["offset_v"] = round(span.centre_v, 6)
        wait_s = keys.pop("settle_s", None) or steady_wait_s(self.survey, channels)
        return table | keys | {"settle_s": to_figures(wait_s, 2, math.ceil)}


def tail_note(channels: Channels) -> str:
    """Return why a step's `settle_s` is long, if it is."""
    high_pass_hz = highest_high_pass_hz(channels)
    return f"the {high_pass_hz:.3g} Hz high pass must forget the change" if high_pass_hz else ""


def to_figures(value: float, figures: int, rounding: Callable[[float], int] = round) -> float:
    """Return a positive value to so many significant figures."""
    decimals = figures - 1 - math.floor(math.log10(value))
    return float(round(rounding(round(value * 10.0**decimals, 6)) / 10.0**decimals, decimals))
