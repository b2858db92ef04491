"""SINAD and its relatives, at one frequency and amplitude or over a sweep of them."""

from functools import partial
from itertools import product
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.aliases import folded_hz, unfolded_hz
from station.analysis.records import Floats
from station.analysis.sine import HIGHEST_HARMONIC, fit_sine
from station.config.board import Board
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits
from station.config.model import Positive, as_list
from station.doubts import first_of, without
from station.quantities import Quantity, amplitude_ratio
from station.steps import sine_quantities, sine_sampling, sine_subtraction, traits
from station.steps.base import STATED_SIGMAS, Bench, Finding, Findings, PureCall, Samples, values_of
from station.steps.shared_quantities import DB_PER_BIT, DRIFTS, HARMONIC
from station.steps.sine_choice import sine_proposals
from station.steps.subtraction import SubtractingStep
from station.steps.tone_findings import with_flags, with_stuck_bits
from station.steps.tones import Band, as_pair, capture_tones, check_band, coherent_hz, true_rate_hz
from station.steps.traits import StoredChannel, Traits
from station.survey.proposals import Proposals, SurveyedBoard
from station.traces import spectrum_trace

Sweep = Annotated[list[Positive], BeforeValidator(as_list), Field(min_length=1)]


class SineStep(SubtractingStep):
    quantities = sine_quantities.ALWAYS
    subtracted_quantities = sine_subtraction.QUANTITIES

    frequency_hz: Sweep
    amplitude_vpp: Sweep
    samples: Samples = 4096
    highest_harmonic: Annotated[int, Field(ge=2, le=50)] = HIGHEST_HARMONIC
    band_hz: Band = None
    check_bits: bool = False
    """Also count the bits that the tone sweeps and that never change."""

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        return sine_proposals(surveyed)

    def measured_quantities(self) -> dict[str, Quantity]:
        bits = {"stuck_bits": Quantity(defect="stuck bits")} if self.check_bits else {}
        return super().measured_quantities() | bits

    def optional_quantities(self) -> dict[str, Quantity]:
        harmonics = {f"h{order}_dbc": HARMONIC for order in range(2, self.highest_harmonic + 1)}
        return sine_quantities.OPTIONAL | sine_sampling.QUANTITIES | harmonics | DRIFTS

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
        check_band(self.band_hz, [frequency_hz], board, self.samples)
        sine = Waveform("sine", frequency_hz, self.amplitude_vpp[0], self.centre_v(board))
        return [self.checked(sine, board)]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        (wanted,) = self.stimuli(bench.fixture.board)
        waveform, records = capture_tones(
            bench,
            wanted,
            self.samples,
            self.settle_s,
            harmonics=self.highest_harmonic,
            cores=bench.fixture.board.cores,
        )
        analyse = partial(
            self._analyse, waveform.frequency_hz, bench.fixture, true_rate_hz(bench), limits
        )
        findings = PureCall(analyse, records)
        if self.subtract_generator:
            divided = self.capture_divided(bench, waveform, records[:, None])
            limited = list(self.limited_quantities(limits))
            findings = PureCall(
                sine_subtraction.findings, divided, analyse, self.highest_harmonic, limited
            )
        if self.check_bits:
            return lambda: list(map(with_stuck_bits, findings(), records))
        return findings

    def uncertainties(self, finding: Finding) -> dict[str, float]:
        # The power of N samples of noise scatters by √(2 / N) of itself.
        noise_db = STATED_SIGMAS * 10 / np.log(10) * (2 / self.samples) ** 0.5
        names = ("snr_db", "sinad_db", "thd_n_dbc", "dynamic_range_db", "dynamic_range_a_db")
        of_noise = dict.fromkeys(names, noise_db) | {"enob_bits": noise_db / DB_PER_BIT}
        return of_noise | sine_subtraction.uncertainties_db(finding)

    def identifying_traits(self, channel: StoredChannel) -> Traits:
        values = channel.values
        if not values.keys() >= {"amplitude_dbfs", "snr_db", "clock_error_ppm"}:
            return {}
        # The Cramér-Rao bounds for a tone's amplitude and frequency in white noise.
        noise = amplitude_ratio(-values["snr_db"]) / self.samples**0.5
        radians = 2 * np.pi * self.samples * self.frequency_hz[0] / channel.board.sample_rate_hz
        clock_noise, clock_limit = 12**0.5 * noise / radians, channel.limits.get("clock_error_ppm")
        amplitude_vpp = channel.input.full_scale_vpp * amplitude_ratio(values["amplitude_dbfs"])
        gain = traits.gain(amplitude_vpp / self.amplitude_vpp[0], noise)
        return gain | traits.clock(values["clock_error_ppm"] / 1e6, clock_noise, clock_limit)

    def _analyse(
        self,
        tone_hz: float,
        fixture: Fixture,
        rate_hz: float,
        limits: ChannelLimits,
        records: Codes | Floats,
    ) -> list[Finding]:
        board = fixture.board
        fit = fit_sine(
            records,
            rate_hz,
            converter=board.converter,
            expected_hz=tone_hz,
            band_hz=as_pair(self.band_hz),
            source_thd_dbc=self.source_thd_dbc(fixture, limits),
            highest_harmonic=self.highest_harmonic,
        )
        sine, sampling = fit.sine, sine_sampling.Sampling(fit, board.cores, rate_hz, tone_hz)
        columns: dict[str, Any] = values_of(sine, [*self.quantities, *self.optional_quantities()])
        columns |= {f"h{order}_dbc": each for order, each in enumerate(sine.harmonics_dbc.T, 2)}
        columns["baseline_drift_lsb"] = sine.baseline_drift
        # A fast clock takes more samples of each cycle, so the tone reads low.
        clock_hz = rate_hz * tone_hz / unfolded_hz(sine.frequency_hz, tone_hz, rate_hz)
        columns["clock_error_ppm"] = 1e6 * (clock_hz / board.sample_rate_hz - 1)
        findings, limited = [], self.limited_quantities(limits)
        for channel, record in enumerate(records):
            warnings = sine.warnings[channel]
            finding = Finding(
                {name: column[channel] for name, column in columns.items()},
                problem=sine.problem[channel],
                notes={"thd_dbc": first_of(warnings, "no-harmonic")},
                warnings=without(warnings, "no-harmonic"),
                trace=spectrum_trace(
                    record.astype(np.float64),
                    rate_hz,
                    board.converter,
                    tones_hz=[folded_hz(tone_hz, rate_hz)],
                    spur_hz=sine.spur_hz[channel],
                ),
            )
            sampling.add_to(finding, channel, limits.get(board.channels[channel], {}))
            findings.append(with_flags(finding, sine.flags[channel], limited))
        return findings
