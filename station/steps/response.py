"""The front end's frequency response: flatness, corner, alias rejection and group delay."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import UnmeasurableError
from station.analysis.records import Floats, decibels
from station.analysis.response import corner_frequency_hz, group_delay_change_s, tone_amplitudes
from station.analysis.sine import folded_hz
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.runs import Trace
from station.steps.base import AcStep, Bench, Finding, Samples

# The square wave for the group delay has its odd harmonics up to this one in the pass band.
_DELAY_HARMONIC = 11
_CLEAR_BINS = 3


class ResponseStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {
        "gain_db": "dB",
        "flatness_db": "dB",
        "corner_hz": "Hz",
        "alias_rejection_db": "dB",
        "group_delay_spread_s": "s",
    }

    frequencies_hz: Annotated[list[Positive], Field(min_length=4)]
    pass_band_hz: Positive
    stop_band_hz: Positive
    amplitude_vpp: Positive
    samples: Samples = 4096

    def stimuli(self, board: Board) -> list[Waveform]:
        sweep_hz, bin_hz = self.frequencies_hz, board.sample_rate_hz / self.samples
        if any(lower >= upper for lower, upper in pairwise(sweep_hz)):
            raise ValueError("frequencies_hz: list them in rising order, each once")
        if not sweep_hz[0] < self.pass_band_hz < self.stop_band_hz <= sweep_hz[-1]:
            raise ValueError(
                "pass_band_hz: it and then stop_band_hz must lie within frequencies_hz"
            )
        for frequency_hz in sweep_hz:
            alias_bins = folded_hz(frequency_hz, board.sample_rate_hz) / bin_hz
            if not _CLEAR_BINS <= alias_bins <= self.samples / 2 - _CLEAR_BINS:
                raise ValueError(
                    f"frequencies_hz: {frequency_hz:g} Hz lands on DC or on half the sample rate. "
                    f"Move it by {2 * _CLEAR_BINS * bin_hz:.3g} Hz"
                )
        centre_v, square_hz = self.centre_v(board), self.pass_band_hz / _DELAY_HARMONIC
        sines = [Waveform("sine", hz, self.amplitude_vpp, centre_v) for hz in sweep_hz]
        # Half the amplitude leaves room for the overshoot.
        return [*sines, Waveform("square", round(square_hz, 6), self.amplitude_vpp / 2, centre_v)]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        *sines, square = self.stimuli(board)
        amplitudes = []
        for sine in sines:
            in_band = sine.frequency_hz <= self.pass_band_hz
            records = bench.acquire(sine, self.samples, self.settle_s, expect_signal=in_band)
            amplitudes.append(tone_amplitudes(records, sine.frequency_hz, board.sample_rate_hz))
        gains_db = decibels((2 * np.array(amplitudes) * board.lsbs_v / self.amplitude_vpp) ** 2)
        squares = bench.acquire(square, self.samples, self.settle_s)
        return [
            self._finding(channel_db, record, board.sample_rate_hz)
            for channel_db, record in zip(gains_db.T, squares, strict=True)
        ]

    def _finding(self, gains_db: Floats, square: Codes, sample_rate_hz: float) -> Finding:
        sweep_hz = np.array(self.frequencies_hz)
        finding = Finding(
            {
                "gain_db": gains_db[0],
                "flatness_db": np.ptp(gains_db[sweep_hz <= self.pass_band_hz]),
                "alias_rejection_db": gains_db[0] - gains_db[sweep_hz >= self.stop_band_hz].max(),
            },
            trace=Trace("response", gains_db, {"frequencies_hz": self.frequencies_hz}),
        )
        try:
            _, delays_s = group_delay_change_s(square, sample_rate_hz, self.pass_band_hz)
            finding.values["group_delay_spread_s"] = np.ptp(delays_s)
            finding.values["corner_hz"] = corner_frequency_hz(sweep_hz, gains_db)
        except UnmeasurableError as error:
            finding.problem = str(error)
        return finding
