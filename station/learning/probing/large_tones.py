"""Each channel's noise and the ends of its range, once it is safe to drive it that far."""

from dataclasses import replace

import numpy as np

from drivers.roles import Codes
from station.analysis import measure_sine
from station.learning.probing.disagreements import refuse_faulty_codes
from station.learning.probing.probe import CYCLES, GENTLE_SHARE, Probe
from station.survey.facts import Channels, names_of, pass_band_tone_hz
from station.survey.settle_times import quiet_wait_s
from station.survey.voltages import Span

_LARGE_SHARE, _OVERDRIVE_SHARE = 0.85, 1.04
# The sweep predicts a large sine's peak to within this share of the range.
_PEAK_ACCURACY = 0.004


def measure_noise(probe: Probe, channels: Channels) -> None:
    board, span = probe.board, probe.voltages.inside(channels, _LARGE_SHARE)
    settle_s = quiet_wait_s(probe.survey, channels, board, tail_share=GENTLE_SHARE)
    _, codes = _large_tone(probe, channels, span, settle_s)
    sines = measure_sine(codes, board.sample_rate_hz, converter=board.converter)
    refuse_faulty_codes(names_of(channels), codes, sines.problem, board)
    for place, channel in enumerate(channels):
        channel.noise_lsb = float(sines.noise_rms[place])
        channel.sinad_db = float(sines.sinad_db[place])
        channel.thd_dbc = float(np.nan_to_num(sines.thd_dbc[place], nan=-200, neginf=-200))


def measure_range(probe: Probe, channels: Channels) -> None:
    """Drive just past full scale, if that is safe, to see which codes can be reached."""
    board, converter = probe.board, probe.board.converter
    every_code = replace(probe.voltages, board=board.model_copy(update={"usable_codes": None}))
    span = every_code.around(channels, _OVERDRIVE_SHARE)
    tone_hz, codes = _large_tone(probe, channels, span)
    slack_lsb = _PEAK_ACCURACY * converter.codes
    for channel, record in zip(channels, codes, strict=True):
        own = board.ranges[board.channels.index(channel.name)]
        gain = np.interp(tone_hz, probe.survey.frequencies_hz, channel.gains)
        middle_v = span.centre_v if channel.high_pass_hz else own.mid_scale_v
        peaks_v = (np.array([span.low_v, span.high_v]) - middle_v) * gain
        peaks_lsb = np.sort((channel.polarity or own.polarity) * peaks_v / own.lsb_v)
        due_low, due_high = converter.mid_code + channel.offset_lsb + peaks_lsb
        lowest, highest = int(record.min()), int(record.max())
        channel.lowest_code = lowest if due_low < lowest - slack_lsb else None
        channel.highest_code = highest if due_high > highest + slack_lsb else None


def _large_tone(
    probe: Probe, channels: Channels, span: Span, settle_s: float = 0
) -> tuple[float, Codes]:
    rate_hz, generator = probe.board.sample_rate_hz, probe.voltages.generator
    # The odd factor keeps the samples from coming back to the same few voltages.
    tone = span.sine(0.9871 * generator.nearest_hz(pass_band_tone_hz(channels, rate_hz)))
    samples = max(probe.usual_samples, round(CYCLES * rate_hz / tone.frequency_hz))
    return tone.frequency_hz, probe.capture(tone, samples, settle_s)[probe.rows(names_of(channels))]
