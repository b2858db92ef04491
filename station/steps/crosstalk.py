"""Crosstalk and swapped channels, with each input driven alone in turn."""

from dataclasses import replace
from typing import Annotated, ClassVar

import numpy as np
from pydantic import Field

from drivers import Waveform
from station.analysis.coherence import coherent_frequency
from station.analysis.records import Floats, decibels
from station.causes import DEAD_GAIN, Cause
from station.config.board import Board
from station.config.limits import ChannelLimits
from station.config.model import Positive
from station.quantities import (
    KeyFigure,
    Oddity,
    Precedence,
    Values,
    amplitude_db,
    amplitude_ratio,
)
from station.source import Source
from station.steps import shared_quantities as shared
from station.steps.base import LONGEST_CAPTURE, AcStep, Bench, Finding, Findings
from station.steps.tones import amplitude_meter, capture_tones, coherent_hz, tone_gains
from station.survey.facts import Channels, peaking
from station.survey.proposals import (
    FEWEST_TONE_SAMPLES,
    SINE_SHARE,
    LeftOut,
    Proposals,
    ProposedStep,
    SurveyedBoard,
    halved,
    to_figures,
)

_SAMPLES = 512
# A poll takes about 10 ms. A leak shows in few of them, though a channel's own gain does not.
_MOST_POLLS, _FEWEST_POLLS = 64, 16
_ABSENT_DB = amplitude_db(DEAD_GAIN)
# No sound layout leaks more than this.
_ODD_CROSSTALK_DB = -40.0
# A leak that comes this near to a channel's own signal shows that two inputs are joined.
_JOINED_DB = -10.0


def _odd_crosstalk(_source: Source, values: Values) -> Oddity:
    leak_db = values["crosstalk_db"]
    if (joined := amplitude_ratio(leak_db - values.get("own_gain_db", 0.0) - _JOINED_DB)) > 1:
        words = "reads another channel's input, so two are swapped or joined"
        return Oddity("swapped", joined, words, is_fault=True)
    size = amplitude_ratio(leak_db - _ODD_CROSSTALK_DB)
    return Oddity("crosstalk", size, f"{leak_db:.0f} dB of crosstalk")


class CrosstalkStep(AcStep):
    quantities: ClassVar = {
        "own_gain_db": shared.gain_db("own_gain_db"),
        "crosstalk_db": replace(
            shared.BESIDE_A_TONE,
            unit="dB",
            per_decade=20,
            # Much of it is in the fixture's own cables.
            least_margin_pct=100,
            symptom="crosstalk",
            figure="{:.3g} dB {note}",
            precedence=Precedence.CROSSTALK,
            key_figure=KeyFigure.CROSSTALK,
            oddity=_odd_crosstalk,
        ),
    }
    also_catches = ("swapped", "bridged")
    drives_singly = True
    needs_sample_clock = False

    frequency_hz: Positive
    amplitude_vpp: Positive
    samples: Annotated[int, Field(ge=_FEWEST_POLLS, le=LONGEST_CAPTURE)] = _SAMPLES

    @classmethod
    def propose(cls, surveyed: SurveyedBoard) -> Proposals:
        groups = [channels for channels in surveyed.by_stimulus if len(channels) > 1]
        if groups and not any(each.around == "channel" for each in surveyed.fixture.actions):
            why = "the fixture has no action that drives one input alone. Add a relay for each"
            yield LeftOut("crosstalk and swapped channels", why)
            return
        for channels in groups:
            tone_hz = surveyed.top_tone_hz(channels)
            samples, fewest = _MOST_POLLS, _FEWEST_POLLS
            if not surveyed.is_polled:
                samples = surveyed.samples(_SAMPLES, tone_hz)
                fewest = surveyed.samples(FEWEST_TONE_SAMPLES, tone_hz)
            lengths = halved(min(samples, surveyed.survey.longest_capture), fewest)
            full, *shorter = (_proposed(surveyed, channels, tone_hz, each) for each in lengths)
            yield replace(full, shorter=tuple(shorter))

    def expected_s(self, board: Board) -> float:
        """Add the first capture, which has every input connected."""
        return super().expected_s(board) * (1 + 1 / len(board.channels))

    def stimuli(self, board: Board) -> list[Waveform]:
        if len(board.channels) < 2:
            raise ValueError("test: crosstalk takes two channels or more")
        frequency_hz = coherent_hz("frequency_hz", self.frequency_hz, board, self.samples)
        return [Waveform("sine", frequency_hz, self.amplitude_vpp, self.centre_v(board))]

    def run(self, bench: Bench, limits: ChannelLimits) -> Findings:
        board = bench.fixture.board
        (wanted,) = self.stimuli(board)
        # With every input connected: silence now is the bench's fault, and later the board's.
        waveform, _ = capture_tones(bench, wanted, self.samples, self.settle_s)
        records = []
        for channel in range(len(board.channels)):
            with bench.driving_only(channel):
                records.append(
                    bench.acquire(waveform, self.samples, self.settle_s, expect_signal=False)
                )
        measure = amplitude_meter(bench, waveform.frequency_hz)

        def findings() -> list[Finding]:
            # By the input that was driven, and then by channel.
            peaks_lsb = np.array([measure(each) for each in records])
            gains_db = decibels(tone_gains(peaks_lsb, board, self.amplitude_vpp) ** 2)
            return [_finding(row, each, board.channels) for row, each in enumerate(gains_db.T)]

        return findings


def _proposed(
    surveyed: SurveyedBoard, channels: Channels, tone_hz: float, samples: int
) -> ProposedStep:
    if surveyed.is_polled:
        # So few samples have coherent tones so far apart that the step would not move to one.
        tone_hz = coherent_frequency(tone_hz, surveyed.rate_hz, samples)
    table = surveyed.table(
        channels,
        frequency_hz=to_figures(tone_hz, 2),
        span=surveyed.voltages.inside(channels, SINE_SHARE / peaking(channels)),
        samples=samples,
    )
    judged = ("crosstalk_db",) if surveyed.is_polled else None
    return ProposedStep(table, "crosstalk and swapped channels", judged)


def _finding(channel: int, from_inputs_db: Floats, names: list[str]) -> Finding:
    others_db = np.where(np.arange(len(names)) == channel, -np.inf, from_inputs_db)
    own_db, worst_db, source = from_inputs_db[channel], others_db.max(), names[others_db.argmax()]
    finding = Finding(
        {"own_gain_db": own_db, "crosstalk_db": worst_db}, notes={"crosstalk_db": f"from {source}"}
    )
    if own_db < _ABSENT_DB < worst_db:
        finding.cause = Cause("swapped", f"it reads the input of {source}")
    elif worst_db > max(_ABSENT_DB, own_db + _JOINED_DB):
        finding.cause = Cause("bridged", f"it reads the input of {source} too")
    return finding
