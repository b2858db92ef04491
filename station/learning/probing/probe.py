"""What every part of probing works with."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from drivers import Waveform
from drivers.roles import Codes
from station.bench.site_bench import SiteBench
from station.config.board import Board
from station.survey.facts import Survey
from station.survey.settle_times import arrival_wait_s
from station.survey.voltages import Voltages

GENTLE_SHARE = 0.2
"""Of full scale, until the board has shown that it is what the fixture says."""
SHORTEST_CAPTURE, USUAL_CAPTURE = 256, 4096
"""The smallest usual buffer, and enough samples to measure a clock or a noise."""
CYCLES = 6
"""A capture of a tone holds at least this many."""

# A slow board gets only about this long of samples.
_USUAL_CAPTURE_S = 2.0


@dataclass(frozen=True)
class Probe:
    bench: SiteBench
    voltages: Voltages
    survey: Survey
    """What is known so far. Each part of probing adds to it."""
    say: Callable[[str], None]

    @property
    def board(self) -> Board:
        return self.voltages.board

    @property
    def rate_hz(self) -> float:
        """The true sample rate, once the clock is measured."""
        return self.board.sample_rate_hz * self.survey.clock_ratio

    @property
    def usual_samples(self) -> int:
        in_time: int = 2 ** round(math.log2(_USUAL_CAPTURE_S * self.board.sample_rate_hz))
        return min(max(in_time, SHORTEST_CAPTURE), USUAL_CAPTURE)

    def capture(self, waveform: Waveform, samples: int, settle_s: float = 0) -> Codes:
        """Wait at least until the stimulus arrives, and take no more than the board has given."""
        settle_s = max(settle_s, arrival_wait_s(self.survey.arrival_s))
        samples = min(samples, self.survey.longest_capture)
        return self.bench.capture_unsettled(waveform, samples, settle_s, self.board).codes

    def rows(self, names: list[str]) -> list[int]:
        return [self.board.channels.index(name) for name in names]
