"""Spurious-free range and intermodulation under two equal tones."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import measure_two_tone
from station.analysis.aliases import folded_hz
from station.analysis.two_tone import PRODUCT_NAMES
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.doubts import first_of, kind_of, without
from station.quantities import Quantity
from station.steps import shared_quantities as shared
from station.steps.base import (
    AcStep,
    Bench,
    Finding,
    Findings,
    PureCall,
    Samples,
    each_channel,
    values_of,
)
from station.steps.tone_findings import with_flags
from station.steps.tones import Band, as_pair, capture_tones, check_band, coherent_hz, true_rate_hz
from station.survey.proposals import Proposals, SurveyedBoard
from station.traces import spectrum_trace

_PRODUCT_KEYS = {
    name: f"im_{name.replace('-', '_minus_').replace('+', '_plus_')}_dbc" for name in PRODUCT_NAMES
}
_PRODUCT = replace(shared.HARMONIC, figure="intermodulation at {:.3g} dBc")


class TwoToneStep(AcStep):
    quantities: ClassVar = {
        "sfdr_dbc": shared.SFDR,
        "imd2_dbc": replace(_PRODUCT, oddity=shared.distortion_oddity("imd2_dbc")),
        "imd3_dbc": replace(_PRODUCT, oddity=shared.distortion_oddity("imd3_dbc")),
        "tone_gain_db": shared.gain_db("tone_gain_db"),
    }

    frequencies_hz: Annotated[list[Positive], Field(min_length=2, max_length=2)]
    amplitude_vpp: Positive
    """Of the two tones together."""
    raise_to_vpp: Positive | None = None
    raise_by_db: Annotated[float, Field(ge=0.1)] = 2.0
    samples: Samples = 4096
    band_hz: Band = None

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        """Leave it to the sine step, whose harmonics come from the same bend."""
        return []

    def optional_quantities(self) -> dict[str, Quantity]:
        return dict.fromkeys(_PRODUCT_KEYS.values(), _PRODUCT) | shared.DRIFTS

    def stimuli(self, board: Board) -> list[Waveform]:
        first_hz, second_hz = (
            coherent_hz("frequencies_hz", target_hz, board, self.samples)
            for target_hz in self.frequencies_hz
        )
        rate_hz = board.sample_rate_hz
        if np.isclose(folded_hz(first_hz, rate_hz), folded_hz(second_hz, rate_hz)):
            raise ValueError(
                f"frequencies_hz: {self.samples} samples cannot separate the tones. "
                "Move them apart or take more samples"
            )
        check_band(self.band_hz, (first_hz, second_hz), board, self.samples)
        top_vpp = self.raise_to_vpp or self.amplitude_vpp
        if top_vpp < self.amplitude_vpp:
            raise ValueError("raise_to_vpp: must not be below amplitude_vpp")
        rises_db = np.arange(0, 20 * np.log10(top_vpp / self.amplitude_vpp), self.raise_by_db)
        return [
            Waveform("sine", first_hz, float(vpp), self.centre_v(board), second_hz=second_hz)
            for vpp in (*np.round(self.amplitude_vpp * 10 ** (rises_db / 20), 4), top_vpp)
        ]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        """Raise the tones, and keep each channel's first result with a spur above the noise."""
        board = bench.fixture.board
        earlier: list[Finding | None] = [None] * len(board.channels)
        for wanted in (stimuli := self.stimuli(board)):
            waveform, records = capture_tones(bench, wanted, self.samples, self.settle_s)
            measure = partial(self._measure, waveform, board, true_rate_hz(bench), limits, records)
            if wanted is stimuli[-1]:
                break
            findings = _completed(earlier, measure)
            if all(earlier := [each if _is_final(each) else None for each in findings]):
                return findings
        return PureCall(_completed, earlier, measure)

    def _measure(
        self,
        waveform: Waveform,
        board: Board,
        rate_hz: float,
        limits: ChannelLimits,
        records: Codes,
        channel: int,
    ) -> Finding:
        record = records[channel]
        result = measure_two_tone(record, rate_hz, band_hz=as_pair(self.band_hz))
        spur = f"spur at {result.spur_hz:.0f} Hz, under {waveform.amplitude_vpp:g} Vpp"
        # Tones that arrive weaker than they were meant to would flatter the intermodulation.
        gain = 2 * min(result.amplitudes) * board.lsbs_v[channel] / waveform.carrier_vpp
        values = values_of(result, [*self.quantities, *shared.DRIFTS])
        values |= {key: result.products_dbc[name] for name, key in _PRODUCT_KEYS.items()}
        finding = Finding(
            values
            | {"tone_gain_db": 20 * np.log10(gain), "baseline_drift_lsb": result.baseline_drift},
            notes={"sfdr_dbc": first_of(result.warnings, "no-spur") or spur},
            warnings=without(result.warnings, "no-spur"),
            trace=spectrum_trace(
                record.astype(np.float64),
                rate_hz,
                board.converter,
                tones_hz=result.frequencies_hz,
                spur_hz=result.spur_hz,
            ),
        )
        return with_flags(finding, result.flags, self.limited_quantities(limits))


def _completed(earlier: list[Finding | None], measure: Callable[[int], Finding]) -> list[Finding]:
    return each_channel(range(len(earlier)), lambda channel: earlier[channel] or measure(channel))


def _is_final(finding: Finding) -> bool:
    return not finding.problem and kind_of(finding.notes.get("sfdr_dbc")) != "no-spur"
