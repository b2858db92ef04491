"""SINAD and its relatives, at one frequency and amplitude or over a sweep of them."""

from collections.abc import Mapping
from functools import partial
from itertools import product
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import coherent_frequency, measure_sine
from station.analysis.band import FrequencyBand
from station.analysis.sine import HIGHEST_HARMONIC
from station.config.board import Board
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits
from station.config.model import Positive, as_list
from station.steps.base import AcStep, Bench, Finding, Findings, Samples, values_of
from station.traces import spectrum_trace

_FARTHEST_MOVE = 0.3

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
            if not low_hz < frequency_hz < high_hz:
                raise ValueError(f"band_hz: the band must hold the tone, {frequency_hz:g} Hz")
        return [Waveform("sine", frequency_hz, self.amplitude_vpp[0], self.centre_v(board))]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        (waveform,) = self.stimuli(bench.fixture.board)
        records = bench.acquire(waveform, self.samples, self.settle_s)
        return partial(self._analyse, records, waveform, bench.fixture)

    def _analyse(self, records: Codes, waveform: Waveform, fixture: Fixture) -> list[Finding]:
        board = fixture.board
        sine = measure_sine(
            records,
            board.sample_rate_hz,
            converter=board.converter,
            expected_hz=waveform.frequency_hz,
            band_hz=(self.band_hz[0], self.band_hz[1]) if self.band_hz else None,
            source_thd_dbc=fixture.generator.thd_dbc,
            highest_harmonic=self.highest_harmonic,
        )
        columns: dict[str, Any] = values_of(sine, self.quantities)
        # A fast clock takes more samples of each cycle, so the tone reads low.
        columns["clock_error_ppm"] = 1e6 * (waveform.frequency_hz / sine.frequency_hz - 1)
        return [
            Finding(
                {name: column[channel] for name, column in columns.items()},
                problem=sine.problem[channel],
                warnings=sine.warnings[channel],
                trace=spectrum_trace(
                    record.astype(np.float64),
                    board.sample_rate_hz,
                    board.converter,
                    tones_hz=[waveform.frequency_hz],
                    spur_hz=sine.spur_hz[channel],
                ),
            )
            for channel, record in enumerate(records)
        ]


def coherent_hz(key: str, target_hz: float, board: Board, samples: int) -> float:
    """Return the coherent frequency for the setting `key`, or refuse that setting."""
    try:
        found_hz = coherent_frequency(target_hz, board.sample_rate_hz, samples)
    except ValueError as error:
        raise ValueError(f"{key}: {error}") from None
    if abs(found_hz / target_hz - 1) > _FARTHEST_MOVE:
        raise ValueError(
            f"{key}: with {samples} samples, the nearest coherent frequency to {target_hz:g} Hz is "
            f"{found_hz:.4g} Hz. Take more samples"
        )
    return found_hz
