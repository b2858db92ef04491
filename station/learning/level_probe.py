"""Finding out what a board is like from DC levels, where tones are of no use."""

from collections.abc import Callable
from time import monotonic

from drivers import Waveform
from station.bench.readings import Reading, gentle_levels, read_levels
from station.bench.settling import comparable_stimulus, measure_settling
from station.bench.site_bench import SiteBench
from station.causes import DEAD_GAIN
from station.config.fixture import Fixture
from station.learning import disagreements
from station.survey.facts import ChannelSurvey, Survey, UnfitBoardError, by_range
from station.survey.proposals import LEVEL_SHARE
from station.survey.voltages import Span, Voltages

# Probing with tones takes about 40,000 samples, which is seven minutes at this rate.
_SLOWEST_FOR_TONES_HZ = 100
# The board's buffer is not probed, so no step takes more than the smallest usual one.
_LONGEST_CAPTURE = 256


def tone_obstacle(fixture: Fixture, voltages: Voltages) -> str:
    """Return why a board is probed and tested with levels alone, or nothing."""
    if not voltages.generator.makes_tones:
        return "the generator makes only DC"
    if not fixture.unopened_daq().has_sample_clock:
        return "polled readings have no sample clock"
    is_slow = fixture.board.sample_rate_hz < _SLOWEST_FOR_TONES_HZ
    if is_slow and not any(each.ac_coupled for each in fixture.board.ranges):
        return "tones would take minutes at this sample rate"
    return ""


def survey_levels(bench: SiteBench, voltages: Voltages, say: Callable[[str], None]) -> Survey:
    board = voltages.board
    longest = min(board.max_samples or _LONGEST_CAPTURE, _LONGEST_CAPTURE)
    survey = Survey("", "", 1.0, 0.0, longest, False, 0.0, [], [])
    for levels in (gentle_levels, _wide_levels):
        say("probing: gain, offset and noise")
        found = {each.name: _channel(each) for each in read_levels(bench, voltages, levels)}
        survey.channels = [found[name] for name in board.channels]
        if all(each.gain < DEAD_GAIN for each in survey.channels):
            raise UnfitBoardError(
                "no channel follows the generator's level. Check the cable from the generator to "
                "the fixture, and that the board is seated, is powered and passes DC"
            )
        disagreements.refuse_other_scale(survey, board)
    say("probing: how long a level takes to settle")
    for names in by_range(board):
        for wanted in _wide_levels(voltages.nominal(names, 1)):
            level, samples = comparable_stimulus(wanted, longest, bench.fixture)
            if settling := measure_settling(bench, level, samples, board, 0):
                survey.arrival_s = max(survey.arrival_s, settling.needed_s)
    bench.capture_unsettled(level, samples, 0, board)
    sample_s = (monotonic() - bench.sampled_at_s) / samples
    survey.link_s_per_sample = max(sample_s - 1 / board.sample_rate_hz, 0)
    return survey


def _wide_levels(span: Span) -> list[Waveform]:
    wide = span.scaled(LEVEL_SHARE)
    return [Waveform("dc", offset_v=round(each, 6)) for each in (wide.low_v, wide.high_v)]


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
