"""How soon a signal reaches the samples, and how many of them the link carries at once."""

from time import perf_counter

from drivers import Waveform
from station.bench.settling import measure_settling
from station.learning.probing.probe import GENTLE_SHARE, Probe
from station.survey.facts import UnfitBoardError, by_range
from station.survey.voltages import unfit_generator

LONGEST_CAPTURE = 65536
"""No step needs more samples at once."""

# Longer captures are not tried once one takes this long.
_SLOW_CAPTURE_S = 0.6
# The first tone has one of these periods in samples: the first that the board passes.
_FIRST_PERIODS = (47.3, 7.3, 190.7)


def find_signal(probe: Probe) -> Waveform:
    """Return a tone that the board passes, and note how long it takes to arrive."""
    probe.say("probing: looking for a signal")
    bench, generator, samples = probe.bench, probe.voltages.generator, probe.survey.longest_capture
    # A meter's correction takes a capture of its own, which must fit an unknown buffer too.
    board = probe.board.model_copy(update={"max_samples": samples})
    span = probe.voltages.nominal(by_range(board)[0], GENTLE_SHARE)
    tones = [span.sine(board.sample_rate_hz / each) for each in _FIRST_PERIODS]
    if not any(map(generator.can_make, tones)):
        raise unfit_generator(generator.obstacle(tones[0]))
    for tone in filter(generator.can_make, tones):
        if switching_on := measure_settling(bench, tone, samples, board, 0):
            break
    else:
        raise UnfitBoardError(
            "no channel sees the generator's signal. Check the cable from the generator to "
            "the fixture, and that the board is seated and powered"
        )
    changing = measure_settling(bench, span.scaled(0.5).sine(tone.frequency_hz), samples, board, 0)
    probe.survey.arrival_s = max(switching_on.arrival_s, changing.arrival_s if changing else 0)
    return tone


def lengthen_captures(probe: Probe, tone: Waveform) -> bool:
    """Double the capture until it is as long as any step needs. Return False if one slips."""
    survey, board = probe.survey, probe.board
    most, elapsed_s = min(board.max_samples or LONGEST_CAPTURE, LONGEST_CAPTURE), 0.0
    probe.capture(tone, survey.longest_capture)
    _time_link(probe)
    while survey.longest_capture < most:
        if elapsed_s > _SLOW_CAPTURE_S and survey.longest_capture >= probe.usual_samples:
            break
        samples = min(2 * survey.longest_capture, most)
        probe.say(f"probing: a capture of {samples} samples")
        capture = probe.bench.capture_unsettled(tone, samples, 0, board)
        elapsed_s = perf_counter() - probe.bench.sampled_at_s
        if len(capture.slips):
            return False
        survey.longest_capture = samples
        _time_link(probe)
    return True


def _time_link(probe: Probe) -> None:
    """Note what the link added to the latest capture, which was the longest so far."""
    sample_s = (perf_counter() - probe.bench.sampled_at_s) / probe.survey.longest_capture
    probe.survey.link_s_per_sample = max(sample_s - 1 / probe.board.sample_rate_hz, 0)
