"""What `subtract_generator` adds to a step: records through the fixture's divider."""

from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.analysis.linearity import sine_inputs
from station.analysis.records import Floats
from station.analysis.sweeps.sine_inputs import SineInputs
from station.analysis.sweeps.source_harmonics import (
    DividedRecords,
    SourceHarmonics,
    separate_source,
)
from station.analysis.thresholds import SOURCE_MARGIN_DB
from station.config.board import Board
from station.config.fixture import Fixture
from station.config.model import under_key
from station.quantities import Quantity
from station.steps.base import AcStep, Bench
from station.steps.tones import amplitude_meter
from station.survey.facts import Channels
from station.survey.proposals import SurveyedBoard

ATTENUATED = "attenuated"
ADD_DIVIDER = f"add a divider and a relay as the mode '{ATTENUATED}', and it is subtracted"
GENERATOR_THD = Quantity("dBc", unlimited_because="it describes the bench, and not the board")

# The divider's least and greatest ratio. Less leaves the records too alike, and more only noise.
_RATIOS = 1.5, 20.0
# The divided sine must still sweep a few dozen codes.
_LEAST_SPAN_LSB = 512
# A short record must show the tone's amplitude and harmonics, and no more.
_SHORT_SHARE, _FEWEST_CYCLES, _FEWEST_SAMPLES = 1 / 8, 8, 1024
# (ωτ)² for 18° at the tone. Past it, one pole is too rough a model of the divider.
_MOST_LAG = 0.1
# The tone that probes the divider clips nowhere, and is doubled only while it stays in the band.
_PROBE_SHARE, _HIGHEST_DOUBLED = 0.7, 0.2
# What stands in for a thd_dbc that the fixture does not give: a usual bench generator's.
_USUAL_THD_DBC = -70.0


def hides_distortion(surveyed: SurveyedBoard, channels: Channels) -> bool:
    """Return whether the generator's harmonics may be much of those that the board shows."""
    if surveyed.survey.tone_obstacle:
        return True
    declared_dbc = surveyed.fixture.generator.thd_dbc
    clear_dbc = (_USUAL_THD_DBC if declared_dbc is None else declared_dbc) + SOURCE_MARGIN_DB
    return min(each.thd_dbc for each in channels) <= clear_dbc


class DividerError(UnmeasurableError):
    """The fixture is at fault, and not the converter."""


@dataclass(frozen=True)
class DividedCaptures:
    """Each array of codes is by channel, capture and sample."""

    board: Board
    direct: Codes
    divided: Codes
    again: Codes
    probe_multiple: float
    probe_amplitudes: Floats | None
    """Of a tone at that multiple of the frequency: direct, and then divided."""

    def separate(self, channel: int) -> tuple[SineInputs, SourceHarmonics]:
        """Return a channel's direct record, and the generator's harmonics in it."""
        board = self.board
        direct = sine_inputs(self.direct[channel], board.converter, board.code_range)
        whole, part, after = (
            each[channel].std(axis=1).mean() for each in (self.direct, self.divided, self.again)
        )
        if not whole / _RATIOS[1] <= part <= whole / _RATIOS[0]:
            raise _divider_error(f"leaves {part / whole:.0%} of the sine, and not about 25%")
        if after < (whole + part) / 2:
            raise _divider_error("did not end, since the sine stayed smaller")
        divided, again = (
            sine_inputs(each[channel], board.converter, board.code_range)
            for each in (self.divided, self.again)
        )
        ratio = direct.amplitude_lsb / divided.amplitude_lsb
        records = DividedRecords(direct, divided, again, self._lag(channel, ratio, direct))
        return direct, separate_source(records, board.converter)

    def _lag(self, channel: int, ratio: float, direct: SineInputs) -> float:
        if self.probe_amplitudes is None:
            return 0.0
        whole, part = self.probe_amplitudes[:, channel]
        if whole < _PROBE_SHARE * direct.amplitude_lsb / _RATIOS[1]:
            # The board's filter stops that tone, and so the generator's harmonics too.
            return 0.0
        # A pole divides the power by 1 + (ωτ)², and a zero multiplies it by as much.
        change, square = (whole / part / ratio) ** 2, self.probe_multiple**2
        is_pole = (change > 1) == (square > 1)
        change = change if is_pole else 1 / change
        lag = (change - 1) / (square - change)
        if not 0 <= lag <= _MOST_LAG:
            raise _divider_error("divides another frequency by far more or less")
        return float(lag if is_pole else -lag)


def _divider_error(what: str) -> DividerError:
    return DividerError(f"the mode '{ATTENUATED}' {what}. Check its relay and its divider")


class SubtractingStep(AcStep):
    """A step that can leave the generator's harmonics out of its figures."""

    subtracted_quantities: ClassVar[dict[str, Quantity]] = {"generator_thd_dbc": GENERATOR_THD}

    subtract_generator: bool = False

    @property
    def has_pure_source(self) -> bool:
        return self.subtract_generator

    def measured_quantities(self) -> dict[str, Quantity]:
        added = self.subtracted_quantities if self.subtract_generator else {}
        return super().measured_quantities() | added

    def check_fixture(self, fixture: Fixture) -> None:
        if self.subtract_generator:
            with under_key("subtract_generator"):
                fixture.mode(ATTENUATED)

    @property
    def time_factor(self) -> float:
        return 2 + 3 * _SHORT_SHARE if self.subtract_generator else 1

    def expected_s(self, board: Board) -> float:
        return super().expected_s(board) * self.time_factor

    def checked(self, sine: Waveform, board: Board) -> Waveform:
        """Return the step's sine, or raise ValueError if it is too small to divide."""
        if self.subtract_generator and sine.amplitude_vpp < _LEAST_SPAN_LSB * board.lsbs_v.max():
            raise ValueError(
                f"subtract_generator: it needs a sine of at least {_LEAST_SPAN_LSB} codes. Raise "
                "amplitude_vpp, or remove this key"
            )
        return sine

    def capture_divided(self, bench: Bench, sine: Waveform, direct: Codes) -> DividedCaptures:
        """Take the other records of a sine, of which `direct` has just been taken."""
        board, (_, count, samples) = bench.fixture.board, direct.shape
        period = board.sample_rate_hz / sine.frequency_hz
        short = int(max(_SHORT_SHARE * samples, _FEWEST_CYCLES * period, _FEWEST_SAMPLES))
        short = min(short, samples)

        def through_divider(tone: Waveform, *lengths: int) -> list[Codes]:
            # A generator that is switched off and on again may not distort as it did.
            with bench.in_mode(ATTENUATED, keep_output=True) as other:
                bench.wait(self.settle_s)
                found = [other.acquire(tone, each, 0, expect_signal=False) for each in lengths]
            bench.wait(self.settle_s)
            return found

        divided = np.stack(through_divider(sine, *[samples] * count), axis=1)
        again = bench.acquire(sine, short, self.settle_s, expect_signal=False)

        multiple = 2.0 if period * _HIGHEST_DOUBLED > 1 else 0.5
        probe = replace(
            sine,
            frequency_hz=multiple * sine.frequency_hz,
            amplitude_vpp=_PROBE_SHARE * sine.amplitude_vpp,
        )
        amplitudes = None
        if bench.can_make(probe):
            whole = bench.acquire(probe, short, self.settle_s, expect_signal=False)
            both = np.stack([whole, *through_divider(probe, short)])
            amplitudes = amplitude_meter(bench, probe.frequency_hz)(both)
        return DividedCaptures(board, direct, divided, again[:, None], multiple, amplitudes)
