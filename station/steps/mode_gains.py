"""Rejection and input impedance, each from a tone's gain in a mode against its gain without."""

import math
from collections.abc import Collection
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from drivers import Waveform
from station.analysis.records import Floats, Mask
from station.analysis.response import tone_noise
from station.analysis.thresholds import EXTREME_SIGMAS, SURE_SIGMAS
from station.causes import DEAD, DEAD_GAIN, Cause
from station.config.board import Board
from station.config.fixture import Fixture
from station.config.limits import ChannelLimits
from station.config.model import Name, Positive, under_key
from station.doubts import Doubt
from station.quantities import KeyFigure, Precedence, amplitude_db
from station.steps import shared_quantities as shared
from station.steps.base import STATED_SIGMAS, AcStep, Bench, Finding, Samples
from station.steps.tones import (
    amplitude_meter,
    capture_tones,
    coherent_hz,
    tone_gains,
    true_rate_hz,
)
from station.survey.facts import Channels, highest_high_pass_hz
from station.survey.proposals import (
    FEWEST_TONE_SAMPLES,
    LEVEL_SHARE,
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    halved,
    to_figures,
)
from station.survey.voltages import Span

# A judgement of how far a generator's amplitude and a board's gain move within seconds.
_UNSTEADY_SHARE = 2e-4
# A mode that is meant to remove a tone, and changes it by less than this, has not switched.
_UNCHANGED_SHARE = 0.05
# One leg alone gives half the gain. This share is midway from there to the whole.
_ONE_LEG = 0.75
# With fewer cycles than this in a capture, the second tone is an octave up and not down.
_HALVED_CYCLES = 6
# No step shows how unequal the golden boards' legs are. Two reels differ by a third of the width
# of their tolerance on average, so the worst pair adds this many times the golden amplitude.
_UNEQUAL_LEGS = 2
_LEARNED_S, _FEWEST_LEARNED, _MOST_LEARNED = 1.0, 128, 4096
# Boards of this many bits mostly read sensors, and their data sheets state these figures.
_PRECISION_BITS = 16
_CIRCUITS = {
    "common": "drive both legs of each input together, if it has two",
    "series": "put a resistor in series with each input",
}


class _Tone(NamedTuple):
    """One capture, by channel. A gain is 1 where the generator's volts read as the fixture says."""

    frequency_hz: float
    gains: Floats
    sigmas: Floats
    is_clipped: Mask


class _ModeStep(AcStep):
    """A step that holds its mode for only some captures. Its one value may be a lower bound."""

    mode: Name
    frequency_hz: Positive
    amplitude_vpp: Positive
    samples: Samples = 1024

    @classmethod
    def _proposals(cls, surveyed: SurveyedBoard, mode: str, cycles: int, purpose: str) -> Proposals:
        """Yield steps whose tone has so many cycles in a capture, if the board passes that."""
        if not surveyed.has_mode(mode):
            if surveyed.board.bits >= _PRECISION_BITS:
                yield LeftOut(purpose, f"add relays that {_CIRCUITS[mode]}, as the mode '{mode}'")
            return
        most = surveyed.samples_within(_LEARNED_S, _FEWEST_LEARNED, _MOST_LEARNED)
        for channels in surveyed.by_stimulus:
            steps = []
            for samples in halved(most, FEWEST_TONE_SAMPLES):
                lowest_hz = 4 * highest_high_pass_hz(channels)
                wanted_hz = max(cycles * surveyed.rate_hz / samples, lowest_hz)
                wanted_hz = min(wanted_hz, surveyed.top_tone_hz(channels))
                tone_hz = surveyed.voltages.generator.nearest_hz(wanted_hz)
                table = surveyed.table(
                    channels,
                    _harmless_span(surveyed, channels, mode),
                    frequency_hz=to_figures(tone_hz, 2),
                    samples=surveyed.samples(samples, tone_hz),
                    mode=mode,
                )
                steps.append(ProposedStep(table, purpose))
            yield replace(steps[0], shorter=tuple(steps[1:]))

    def check_fixture(self, fixture: Fixture) -> None:
        with under_key("mode"):
            fixture.mode(self.mode)

    def _tone(self, board: Board) -> Waveform:
        frequency_hz = coherent_hz("frequency_hz", self.frequency_hz, board, self.samples)
        return Waveform("sine", frequency_hz, self.amplitude_vpp, self.centre_v(board))

    def _fitting_vpp(self, board: Board) -> float:
        centre_v = self.centre_v(board)
        room_vpp = min(r.full_scale_vpp - 2 * abs(centre_v - r.mid_scale_v) for r in board.ranges)
        if room_vpp <= 0:
            raise ValueError("offset_v: it is outside a channel's range. Move it inside")
        return room_vpp

    def _measure(
        self, bench: Bench, wanted: Waveform, board: Board, *, shows: bool = True
    ) -> _Tone:
        """`board` has the ranges without the mode, so that a mode that does nothing shows."""
        tone, codes = capture_tones(bench, wanted, self.samples, self.settle_s, expect_signal=shows)
        peaks_lsb = amplitude_meter(bench, tone.frequency_hz)(codes)
        sigmas_lsb = tone_noise(codes, tone.frequency_hz, true_rate_hz(bench))
        gains, sigmas = tone_gains(np.array([peaks_lsb, sigmas_lsb]), board, tone.amplitude_vpp)
        return _Tone(tone.frequency_hz, gains, sigmas, board.is_clipped(codes))

    def _found(self, value: float, is_bound: bool) -> Finding:
        (name,) = self.quantities
        return Finding(
            {name: value}, notes={name: Doubt("or more", "lower-bound")} if is_bound else {}
        )

    def _unswitched(self, problem: str) -> Finding:
        return Finding(problem=problem, unsettled=dict.fromkeys(self.quantities, problem))


def _harmless_span(surveyed: SurveyedBoard, channels: Channels, mode: str) -> Span:
    """Return voltages that keep the inputs in range in the mode too, as more may harm them."""
    board, span = surveyed.board, surveyed.voltages.inside(channels, LEVEL_SHARE)
    share = min(1, *(board.in_mode(surveyed.fixture.mode(mode)).lsbs_v / board.lsbs_v))
    return Span(share * span.low_v, share * span.high_v)


def _unfit(plain: _Tone, channel: int) -> Finding | None:
    """Return the finding of a channel that gives no gain to compare with."""
    if plain.is_clipped[channel]:
        return Finding(problem="clipped: the tone reaches the converter's limit without the mode")
    if plain.gains[channel] < DEAD_GAIN * min(plain.gains.max(), 1):
        return Finding(problem="dead: it shows no tone without the mode", cause=DEAD)
    return None


class RejectionStep(_ModeStep):
    quantities: ClassVar = {
        "rejection_db": replace(
            shared.NOISE,
            unit="dB",
            bad_side="low",
            per_decade=20,
            # It comes from the mismatch of two parts, so good boards differ widely.
            least_margin_pct=100,
            reel_error=lambda _reels, value: _UNEQUAL_LEGS * value,
            symptom="poor rejection",
            figure="{:.1f} dB",
            precedence=Precedence.CROSSTALK,
            key_figure=KeyFigure.CROSSTALK,
        )
    }

    expect_tone: bool | None = None
    """Whether a good board shows some of the tone in the mode. If it is not said, silence warns."""

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        # Unequal capacitors show best at the top of the pass band.
        return cls._proposals(surveyed, "common", _MOST_LEARNED, "common-mode rejection")

    def incidental_keys(self) -> Collection[str]:
        return ("expect_tone",)

    def stimuli(self, board: Board) -> list[Waveform]:
        tone = self._tone(board)
        plain_vpp = min(tone.amplitude_vpp, LEVEL_SHARE * self._fitting_vpp(board))
        return [replace(tone, amplitude_vpp=plain_vpp), tone]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board = bench.fixture.board
        fitting, injected = self.stimuli(board)
        plain = self._measure(bench, fitting, board)
        with bench.in_mode(self.mode) as other:
            left = self._measure(other, injected, board, shows=False)
            networks = board.lsbs_v / other.fixture.board.lsbs_v
        is_unchanged = np.abs(left.gains - plain.gains) < _UNCHANGED_SHARE * plain.gains
        is_unchanged |= left.is_clipped
        is_hidden = left.gains < EXTREME_SIGMAS * left.sigmas
        findings = []
        for channel, (gain, sigma) in enumerate(zip(left.gains, left.sigmas, strict=True)):
            if unfit := _unfit(plain, channel):
                findings.append(unfit)
            elif is_unchanged.all():
                problem = f"the mode '{self.mode}' rejects nothing on any channel. Check its switch"
                findings.append(self._unswitched(problem))
            elif is_unchanged[channel]:
                how = "clips" if left.is_clipped[channel] else "passes unchanged"
                cause = Cause("poor rejection", f"the tone {how}")
                if self.mode == "common" and plain.gains[channel] < _ONE_LEG * plain.gains.max():
                    cause = Cause("open leg", "it has lost gain, and rejects no common mode")
                findings.append(Finding(problem=f"the tone {how} in the mode", cause=cause))
            else:
                most = (gain + STATED_SIGMAS * sigma * is_hidden[channel]) / networks[channel]
                rejection_db = -amplitude_db(most / plain.gains[channel])
                findings.append(self._found(rejection_db, is_hidden[channel]))
                if is_hidden.all():
                    self._doubt_silence(findings[-1])
        return findings

    def _doubt_silence(self, finding: Finding) -> None:
        """A switch that cuts the signal looks like perfect rejection. Only the user can tell."""
        problem = f"no channel shows the tone in the mode '{self.mode}', so its switch may cut it"
        if self.expect_tone:
            finding.unsettled["rejection_db"] = f"{problem}. Check that switch"
        elif self.expect_tone is None:
            finding.warnings = (f"{problem}. Say with expect_tone whether good boards show it",)


class ImpedanceStep(_ModeStep):
    """Behind R, an input of Rin and C loses (1 + R/Rin)² + (ωRC)² in power.

    Nothing triggers a capture, so the phase that would tell the two apart is not known. Instead,
    the loss at two frequencies is extrapolated to 0 Hz, where C does nothing.
    """

    quantities: ClassVar = {
        "input_ohm": replace(
            shared.NORMAL,
            unit="ohm",
            least_margin_pct=20,
            is_specified=True,
            symptom="input impedance",
            figure="{:,.0f} ohm",
            precedence=Precedence.LOADING,
        )
    }

    mode: Name = "series"

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        # The lower the tone, the less the input's capacitance hides its resistance.
        return cls._proposals(surveyed, "series", 2 * _HALVED_CYCLES + 1, "input resistance")

    def expected_s(self, board: Board) -> float:
        """Allow for five captures: both tones with and without the mode, and the first again."""
        return super().expected_s(board) * 5 / 2

    def check_fixture(self, fixture: Fixture) -> None:
        super().check_fixture(fixture)
        if not fixture.mode(self.mode).series_ohm:
            raise ValueError(f"mode: give the fixture's mode '{self.mode}' its series_ohm")

    def stimuli(self, board: Board) -> list[Waveform]:
        if self.amplitude_vpp >= (room_vpp := self._fitting_vpp(board)):
            raise ValueError(f"amplitude_vpp: it would clip. Keep it under {room_vpp:.4g} V")
        tone = self._tone(board)
        is_slow = tone.frequency_hz * self.samples < _HALVED_CYCLES * board.sample_rate_hz
        return [tone, replace(tone, frequency_hz=tone.frequency_hz * (2 if is_slow else 0.5))]

    def run(self, bench: Bench, limits: ChannelLimits) -> list[Finding]:
        board, series_ohm = bench.fixture.board, bench.fixture.mode(self.mode).series_ohm or 0.0
        waveforms = self.stimuli(board)
        plain = [self._measure(bench, each, board) for each in waveforms]
        # Both are applied as they were, though the board's clock may be better known by now.
        tones = [
            replace(w, frequency_hz=p.frequency_hz) for w, p in zip(waveforms, plain, strict=True)
        ]
        with bench.in_mode(self.mode) as other:
            behind = [self._measure(other, each, board) for each in tones]
            networks = board.lsbs_v / other.fixture.board.lsbs_v
        again = self._measure(bench, tones[0], board)

        # These are by frequency, and then by channel.
        ratios, sigmas = np.array(
            [_ratio(*pair) for pair in zip(plain, behind, strict=True)]
        ).swapaxes(0, 1)
        unsteady = _UNSTEADY_SHARE + 2 * np.abs(_ratio(plain[0], again)[0] - 1)
        has_switched = (np.abs(ratios - 1) > SURE_SIGMAS * sigmas + unsteady).any(axis=0)
        first, second = (each.frequency_hz**2 for each in plain)
        weights = np.array([-second, first]) / (first - second)
        powers = (ratios * networks) ** 2
        losses = np.sqrt(np.maximum(weights @ powers, 0)) - 1
        loss_sigmas = np.sqrt(weights**2 @ (powers * sigmas / ratios) ** 2)
        uncertainties = STATED_SIGMAS * loss_sigmas + unsteady / 2
        findings = []
        for channel, (loss, uncertainty) in enumerate(zip(losses, uncertainties, strict=True)):
            if unfit := _unfit(plain[0], channel):
                findings.append(unfit)
            elif not has_switched[channel] or loss < -3 * uncertainty:
                findings.append(
                    self._unswitched(
                        f"the mode '{self.mode}' shows no loss. Check its switch, or raise "
                        "series_ohm, frequency_hz or samples"
                    )
                )
            else:
                is_bound = loss < uncertainty
                input_ohm = series_ohm / (max(loss, 0) + uncertainty * is_bound)
                findings.append(self._found(input_ohm, is_bound))
        return findings


def _ratio(plain: _Tone, other: _Tone) -> tuple[Floats, Floats]:
    """Return how many times as large the plain gain is, and the σ of that."""
    gains = np.maximum(other.gains, math.ulp(1))
    ratios = np.maximum(plain.gains, math.ulp(1)) / gains
    return ratios, np.hypot(plain.sigmas, ratios * other.sigmas) / gains
