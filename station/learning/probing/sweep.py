"""The clock, and each channel's gain, offset, polarity and pass band, from gentle signals."""

from dataclasses import replace

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import measure_sine
from station.analysis.records import Floats
from station.analysis.response import tone_amplitudes
from station.learning.probing.disagreements import refuse_other_rate
from station.learning.probing.probe import (
    CYCLES,
    GENTLE_SHARE,
    SHORTEST_CAPTURE,
    USUAL_CAPTURE,
    Probe,
)
from station.learning.probing.response import droop_hz, half_power_hz, plateau_gain
from station.steps.polarity import SHOWN_SHARE
from station.survey.facts import Channels, ChannelSurvey, UnfitBoardError, by_range
from station.survey.voltages import Span

_SWEEP_CAPTURE = 512
# An RC oscillator may move this far from the rate that was measured.
_CLOCK_ERROR = 0.01
# As shares of the sample rate. None falls on DC or on Nyquist.
_TOP_FREQUENCIES = (0.31, 0.39, 0.45, 0.56, 0.8)
# These are added for a board that still passes the last of those.
_UNDERSAMPLED_FREQUENCIES = (1.3, 1.7, 2.3, 3.3, 4.3)
_STILL_PASSED_GAIN = 0.6
_SWEEP_STEP = 2**0.5
# A level that falls by this share of itself while it is held is behind AC coupling.
_HOLD_S, _DECAYED_SHARE = 0.3, 0.03
_UNSEEN_HIGH_PASS_HZ = 1.0
# With no DC level to go by, less droop than this may be noise, and leaves no tail to wait for.
_LEAST_DROOP_HZ = 0.2


def measure_clock(probe: Probe, tone: Waveform) -> None:
    board, codes = probe.board, probe.capture(tone, probe.usual_samples)
    sines = measure_sine(codes, board.sample_rate_hz, converter=board.converter)
    if any("miscoded" in flags for flags in sines.flags):
        raise UnfitBoardError(
            "its samples make far more sense with the other sign convention or byte order. "
            "Check coding under [board] in the fixture, and the DAQ's options"
        )
    seen_hz = sines.frequency_hz[np.nan_to_num(sines.sinad_db, nan=-np.inf).argmax()]
    probe.survey.clock_ratio = float(tone.frequency_hz / seen_hz)
    refuse_other_rate(probe.survey.clock_ratio, board)


def sweep_channels(probe: Probe, tone: Waveform) -> None:
    """Add the frequencies and the channels to the survey. `tone` is one that the board passes."""
    sweep_hz = _frequencies_hz(probe, tone)
    groups = (_sweep(probe, names, sweep_hz) for names in by_range(probe.board))
    found = {each.name: each for group in groups for each in group}
    probe.survey.frequencies_hz = sweep_hz.tolist()
    probe.survey.channels = [found[name] for name in probe.board.channels]


def _frequencies_hz(probe: Probe, tone: Waveform) -> Floats:
    def makeable_hz(shares: Floats) -> Floats:
        wanted_hz = np.round(probe.rate_hz * shares, 3).tolist()
        tones = (replace(tone, frequency_hz=hz) for hz in wanted_hz)
        return np.array([t.frequency_hz for t in tones if probe.voltages.generator.can_make(t)])

    lowest = CYCLES / min(probe.survey.longest_capture, 4 * USUAL_CAPTURE)
    steps = np.arange(np.log(_TOP_FREQUENCIES[0] / lowest) // np.log(_SWEEP_STEP), 0, -1)
    sweep_hz = makeable_hz(np.append(_TOP_FREQUENCIES[0] / _SWEEP_STEP**steps, _TOP_FREQUENCIES))
    top = replace(tone, frequency_hz=float(sweep_hz[-1]))
    codes = probe.capture(top, SHORTEST_CAPTURE)
    peaks = tone_amplitudes(codes, top.frequency_hz, probe.rate_hz, _CLOCK_ERROR)
    if (2 * peaks * probe.board.lsbs_v).max() / top.amplitude_vpp < _STILL_PASSED_GAIN:
        return sweep_hz
    return np.append(sweep_hz, makeable_hz(np.array(_UNDERSAMPLED_FREQUENCIES)))


def _sweep(probe: Probe, names: list[str], sweep_hz: Floats) -> Channels:
    """Survey the channels of one range."""
    board, rows = probe.board, probe.rows(names)
    span = probe.voltages.nominal(names, GENTLE_SHARE)
    swings_lsb = span.vpp / board.lsbs_v[rows]
    fewest_samples = min(probe.usual_samples // 4, _SWEEP_CAPTURE)

    def cycles_of(waveform: Waveform) -> Codes:
        samples = round(CYCLES * probe.rate_hz / waveform.frequency_hz)
        return probe.capture(waveform, max(samples, fewest_samples))[rows]

    gains, means = [], []
    for frequency_hz in sweep_hz:
        probe.say(f"probing: the response at {frequency_hz:.0f} Hz")
        codes = cycles_of(span.sine(frequency_hz))
        peaks = tone_amplitudes(codes, frequency_hz, probe.rate_hz, _CLOCK_ERROR)
        gains.append(2 * peaks / swings_lsb)
        means.append(codes.mean(axis=1))
    # The highest frequencies hold the most cycles, and come longest after the first level.
    centre_codes = np.median(means[-len(_TOP_FREQUENCIES) :], axis=0)
    probe.say("probing: polarity and coupling")
    square = replace(span.sine(sweep_hz[0]), shape="square")
    squares = cycles_of(square) if probe.voltages.generator.can_make(square) else None
    steps = _step_levels(probe, span, min(fewest_samples, SHORTEST_CAPTURE))[:, rows] / swings_lsb
    channels = []
    for place, response in enumerate(np.transpose(gains)):
        own, (at_once, held) = board.ranges[rows[place]], steps[:, place]
        least_held = max((1 - _DECAYED_SHARE) * abs(at_once), SHOWN_SHARE * response[0])
        passes_dc = abs(held) > least_held
        gain = float(abs(held)) if passes_dc else plateau_gain(response)
        channel = ChannelSurvey(names[place], response.tolist(), gain)
        relative = response / max(gain, 1e-9)
        channel.corner_hz = half_power_hz(sweep_hz, relative)
        channel.offset_lsb = float(centre_codes[place] - own.converter.mid_code)
        if abs(at_once) > SHOWN_SHARE * gain:
            channel.polarity = int(np.sign(at_once))
        if passes_dc:
            channel.offset_lsb -= float(held * (span.centre_v - own.mid_scale_v) / own.lsb_v)
        else:
            swept_hz = half_power_hz(sweep_hz[::-1], relative[::-1])
            record = None if squares is None else squares[place]
            channel.high_pass_hz = swept_hz or _slow_high_pass_hz(probe, record)
        channels.append(channel)
    return channels


def _slow_high_pass_hz(probe: Probe, square: Codes | None) -> float | None:
    """Return a high pass that lies below the sweep, on a channel that has held no DC level."""
    if square is None:
        return _UNSEEN_HIGH_PASS_HZ
    found_hz = droop_hz(square.astype(float), probe.rate_hz)
    if probe.survey.dc_obstacle and (found_hz or 0) < _LEAST_DROOP_HZ:
        return None
    return found_hz or _UNSEEN_HIGH_PASS_HZ


def _step_levels(probe: Probe, span: Span, samples: int) -> Floats:
    """Return how far each channel moves for a step up across `span`: at once, and later."""
    generator, (low, high) = probe.voltages.generator, span.levels()
    if obstacle := generator.obstacle(high) or generator.obstacle(low):
        probe.survey.dc_obstacle = obstacle
        return np.zeros((2, len(probe.board.channels)))
    before = probe.capture(low, samples, _HOLD_S).mean(axis=1)
    at_once = probe.capture(high, samples).mean(axis=1)
    probe.bench.wait(_HOLD_S)
    later = probe.capture(high, samples).mean(axis=1)
    return np.array([at_once - before, later - before])
