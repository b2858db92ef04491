"""SINAD and its relatives, at one frequency and amplitude or over a sweep of them."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import measure_sine
from station.analysis.aliases import folded_hz, unfolded_hz
from station.analysis.band import FrequencyBand
from station.analysis.sine import HIGHEST_HARMONIC
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive, as_list
from station.steps.base import AcStep, Bench, Finding, Findings, Samples, values_of
from station.steps.tones import capture_tones, coherent_hz, true_rate_hz
from station.traces import spectrum_trace

_COUNT_HARMONICS = {"sinad_db", "thd_dbc", "sfdr_dbc", "enob_bits"}

Sweep = Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)]


class SineStep(AcStep):
    quantities: ClassVar[Mapping[str, str]] = {
        "sinad_db": "dB",
        "snr_db": "dB",
        "thd_dbc": "dBc",
        "sfdr_dbc": "dBc",
        "enob_bits": "bits",
        "amplitude_dbfs": "dBFS",
        "clock_error_ppm": "ppm",
    }

    frequency_hz: Sweep
    amplitude_vpp: Sweep
    samples: Samples = 4096
    highest_harmonic: Annotated[int, Field(ge=2, le=50)] = HIGHEST_HARMONIC
    band_hz: Annotated[list[float], Field(min_length=2, max_length=2)] | None = None

    def points(self) -> list[Self]:
        points = {}
        for frequency_hz, amplitude_vpp in product(self.frequency_hz, self.amplitude_vpp):
            name = self.name
            if len(self.frequency_hz) > 1:
                name += f"@{frequency_hz:.12g}Hz"
            if len(self.amplitude_vpp) > 1:
                name += f"@{amplitude_vpp:.12g}Vpp"
            point = {"name": name, "frequency_hz": [frequency_hz], "amplitude_vpp": [amplitude_vpp]}
            points[name] = self.model_copy(update=point)
        return list(points.values())

    def stimuli(self, board: Board) -> list[Waveform]:
        frequency_hz = coherent_hz("frequency_hz", self.frequency_hz[0], board, self.samples)
        if self.band_hz:
            low_hz, high_hz = self.band_hz
            FrequencyBand.between(
                low_hz, high_hz, board.sample_rate_hz / self.samples, self.samples
            )
            if not low_hz < (alias_hz := folded_hz(frequency_hz, board.sample_rate_hz)) < high_hz:
                raise ValueError(f"band_hz: the band must hold the tone, {alias_hz:g} Hz")
        return [Waveform("sine", frequency_hz, self.amplitude_vpp[0], self.centre_v(board))]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        (wanted,) = self.stimuli(bench.fixture.board)
        waveform, records = capture_tones(
            bench, wanted, self.samples, self.settle_s, harmonics=self.highest_harmonic
        )
        judges_distortion = any(_COUNT_HARMONICS & own.keys() for own in limits.values())
        source_dbc = bench.fixture.generator.thd_dbc if judges_distortion else None
        board, rate_hz = bench.fixture.board, true_rate_hz(bench)
        return partial(self._analyse, records, waveform.frequency_hz, board, rate_hz, source_dbc)

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        # The power of N samples of noise scatters by √(2 / N) of itself.
        noise_db = 2 * 10 / np.log(10) * (2 / self.samples) ** 0.5
        return {"snr_db": noise_db, "sinad_db": noise_db, "enob_bits": noise_db / 6.02}

    def _analyse(
        self, records: Codes, tone_hz: float, board: Board, rate_hz: float, source_dbc: float | None
    ) -> list[Finding]:
        sine = measure_sine(
            records,
            rate_hz,
            converter=board.converter,
            expected_hz=tone_hz,
            band_hz=(self.band_hz[0], self.band_hz[1]) if self.band_hz else None,
            source_thd_dbc=source_dbc,
            highest_harmonic=self.highest_harmonic,
        )
        columns: dict[str, Any] = values_of(sine, self.quantities)
        # A fast clock takes more samples of each cycle, so the tone reads low.
        clock_hz = rate_hz * tone_hz / unfolded_hz(sine.frequency_hz, tone_hz, rate_hz)
        columns["clock_error_ppm"] = 1e6 * (clock_hz / board.sample_rate_hz - 1)
        return [
            Finding(
                {name: column[channel] for name, column in columns.items()},
                problem=sine.problem[channel],
                warnings=sine.warnings[channel],
                trace=spectrum_trace(
                    record.astype(np.float64),
                    rate_hz,
                    board.converter,
                    tones_hz=[folded_hz(tone_hz, rate_hz)],
                    spur_hz=sine.spur_hz[channel],
                ),
            )
            for channel, record in enumerate(records)
        ]
