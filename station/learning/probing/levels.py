"""Finding out what a board is like from DC levels, where tones are of no use."""

from time import perf_counter

import numpy as np

from drivers import Waveform
from station.bench.readings import Reading, gentle_levels, read_levels
from station.bench.settling import comparable_stimulus, measure_settling
from station.causes import DEAD_GAIN
from station.learning.probing.disagreements import refuse_other_scale
from station.learning.probing.probe import Probe
from station.learning.probing.response import half_power_hz
from station.survey.facts import ChannelSurvey, UnfitBoardError, by_range
from station.survey.proposals import LEVEL_SHARE
from station.survey.voltages import Span

# Probing with tones takes about 5,000 samples at the least, which is a minute at this rate.
_SLOWEST_FOR_TONES_HZ = 100
# No step gains by a wait that is shorter than a poll or a relay takes.
_SHORTEST_WAIT_S = 0.03
# Shares of the sample rate. So many polls find a tone's peaks to about 1 %.
_POLLED_SHARES, _POLLS = (0.0113, 0.0271, 0.0651, 0.163, 0.397), 48


def tone_obstacle(probe: Probe) -> str:
    """Return why a board is probed with levels, or nothing."""
    if not probe.voltages.generator.makes_tones:
        return "the generator makes only DC"
    if not probe.bench.fixture.has_sample_clock:
        return "polled readings have no sample clock"
    is_slow = probe.board.sample_rate_hz < _SLOWEST_FOR_TONES_HZ
    if is_slow and not any(each.ac_coupled for each in probe.board.ranges):
        return "tones would take minutes at this sample rate"
    return ""


def survey_levels(probe: Probe) -> None:
    """The board's buffer is not probed, so no step will take more than the smallest usual one."""
    bench, voltages, survey, board = probe.bench, probe.voltages, probe.survey, probe.board
    for levels in (gentle_levels, _wide_levels):
        probe.say("probing: gain, offset and noise")
        found = {each.name: _channel(each) for each in read_levels(bench, voltages, levels)}
        survey.channels = [found[name] for name in board.channels]
        if all(each.gain < DEAD_GAIN for each in survey.channels):
            raise UnfitBoardError(
                "no channel follows the generator's level. Check the cable from the generator to "
                "the fixture, and that the board is seated, is powered and passes DC"
            )
        refuse_other_scale(survey, board)
    probe.say("probing: how long a level takes to settle")
    for names in by_range(board):
        pair = _wide_levels(voltages.nominal(names, 1))
        samples = comparable_stimulus(pair[0], survey.longest_capture, bench.fixture)[1]
        survey.arrival_s = max(survey.arrival_s, _settling_s(probe, pair, samples))
    paces_s = []
    for _ in range(2):
        bench.capture_unsettled(pair[-1], samples, 0, board)
        # A board that streams may have just sent a sample when it is asked.
        paces_s.append((perf_counter() - bench.sampled_at_s - 1 / board.sample_rate_hz) / samples)
    survey.link_s_per_sample = max(min(paces_s) - 1 / board.sample_rate_hz, 0)
    if not bench.fixture.has_sample_clock and voltages.generator.makes_tones:
        _sweep_polled(probe)


def _settling_s(probe: Probe, pair: list[Waveform], samples: int) -> float:
    """Return the wait that a step from either level to the other needs."""
    bench, board = probe.bench, probe.board

    def needed_s(first_wait_s: float) -> float:
        found = [measure_settling(bench, level, samples, board, first_wait_s) for level in pair]
        return max((each.needed_s for each in found if each), default=0.0)

    # That is known only to the length of a capture, so shorter waits are tried.
    wait_s = needed_s(0)
    while wait_s > _SHORTEST_WAIT_S and needed_s(wait_s / 2) <= wait_s / 2:
        wait_s /= 2
    return wait_s


def _sweep_polled(probe: Probe) -> None:
    """Find each corner roughly, from the peaks of a few tones."""
    voltages, survey, board = probe.voltages, probe.survey, probe.board
    span = voltages.nominal(by_range(board)[0], LEVEL_SHARE)
    tones = [span.sine(share * board.sample_rate_hz) for share in _POLLED_SHARES]
    tones = [each for each in tones if voltages.generator.can_make(each)]
    survey.frequencies_hz = [each.frequency_hz for each in tones]
    for tone in tones:
        probe.say(f"probing: the response at {tone.frequency_hz:.3g} Hz")
        gains = np.ptp(probe.capture(tone, _POLLS), axis=1) * board.lsbs_v / tone.amplitude_vpp
        for channel, gain in zip(survey.channels, gains.tolist(), strict=True):
            channel.gains.append(gain)
    for channel in survey.channels if tones else ():
        relative = np.array(channel.gains) / channel.gain
        channel.corner_hz = half_power_hz(np.array(survey.frequencies_hz), relative)


def _wide_levels(span: Span) -> list[Waveform]:
    return span.scaled(LEVEL_SHARE).levels()


def _channel(reading: Reading) -> ChannelSurvey:
    own, gain = reading.own, reading.gain
    middle = own.mid_scale_v * own.units_per_v
    offset = reading.read[0] + gain * (middle - reading.sent[0]) - middle
    return ChannelSurvey(
        reading.name,
        [],
        abs(gain),
        offset_lsb=float(own.polarity * offset / own.lsb),
        polarity=own.polarity if gain > 0 else -own.polarity,
        noise_lsb=reading.noise_lsb,
    )
