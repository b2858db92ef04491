"""What probing found out about a board. The steps are chosen from this and the fixture alone."""

import math
from dataclasses import dataclass, field

from station.config.board import Board

# A tone is in the pass band if it is this many times above a high pass and below a corner.
_ABOVE_HIGH_PASS, _BELOW_CORNER = 20, 6
_USUAL_PERIOD_SAMPLES = 48


class UnfitBoardError(Exception):
    """The board is faulty, or is not what the fixture describes. Another board may tell which."""


@dataclass
class ChannelSurvey:
    name: str
    gains: list[float]
    """At each of the survey's frequencies. A gain of 1 is what the fixture's full scale says."""
    gain: float = 1.0
    """In the pass band."""
    offset_lsb: float = 0.0
    polarity: int = 0
    """−1 if a higher input gives a lower code, and 0 if a step of level does not show."""
    high_pass_hz: float | None = None
    """None if the channel passes DC."""
    corner_hz: float | None = None
    """None if the gain has not fallen 3 dB by the highest frequency."""
    noise_lsb: float = 0.0
    sinad_db: float = 0.0
    thd_dbc: float = 0.0
    lowest_code: int | None = None
    highest_code: int | None = None
    """Each is None if no voltage that may be applied drives the channel to that end."""


Channels = list[ChannelSurvey]


@dataclass
class Survey:
    serial: str
    identity: str
    clock_ratio: float
    arrival_s: float
    """How long a new stimulus takes to reach the samples, if it is not there at once."""
    longest_capture: int
    refuses_longer: bool
    link_s_per_sample: float
    """What each sample of all the channels adds to a capture's time, after it is taken."""
    frequencies_hz: list[float]
    channels: Channels
    supply_currents_a: dict[str, float] = field(default_factory=dict)
    """By the instrument's name."""
    dc_obstacle: str = ""
    """Why the generator gave no DC level. Its own high pass then counts as each channel's."""
    tone_obstacle: str = ""
    """Why it was probed with levels. The clock and SINAD are then unknown."""
    bench_warnings: list[str] = field(default_factory=list)
    """Of hum, noise and distortion that come with the signal."""

    def of(self, names: list[str]) -> Channels:
        return [each for each in self.channels if each.name in names]


def names_of(channels: Channels) -> list[str]:
    return [each.name for each in channels]


def lowest_corner_hz(channels: Channels) -> float:
    return min(each.corner_hz or math.inf for each in channels)


def highest_high_pass_hz(channels: Channels) -> float:
    return max(each.high_pass_hz or 0 for each in channels)


def pass_band_tone_hz(channels: Channels, sample_rate_hz: float) -> float:
    """Return a frequency that all these channels pass, with its harmonics."""
    high_pass_hz = highest_high_pass_hz(channels)
    corner_hz = min(lowest_corner_hz(channels), sample_rate_hz / 2)
    lowest_hz, highest_hz = _ABOVE_HIGH_PASS * high_pass_hz, corner_hz / _BELOW_CORNER
    if lowest_hz > highest_hz:
        return math.sqrt(high_pass_hz * corner_hz)
    return min(max(sample_rate_hz / _USUAL_PERIOD_SAMPLES, lowest_hz), highest_hz)


def by_range(board: Board) -> list[list[str]]:
    """Return the channels' names, grouped by their range of input. The narrowest come first."""
    groups: dict[tuple[float, float], list[str]] = {}
    for name, own in zip(board.channels, board.ranges, strict=True):
        groups.setdefault((own.full_scale_vpp, own.mid_scale_v), []).append(name)
    return [groups[key] for key in sorted(groups)]


def peaking(channels: Channels) -> float:
    """Return the most that any channel's gain rises above that of its pass band, as a factor."""
    return max(1, *(max(each.gains, default=0) / each.gain for each in channels))
