"""Measure how long the signal takes to settle after the generator or a relay has changed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import perf_counter

import numpy as np

from drivers import Waveform
from station.analysis.baseline import baseline_movement
from station.analysis.records import MIN_SAMPLES
from station.bench.capture_flaws import CaptureFlaws
from station.bench.signal_level import gains_seen, overdrive
from station.bench.site_bench import SiteBench
from station.config.board import Board
from station.config.fixture import Fixture
from station.survey.generator_range import GeneratorRange

# Captures start at about these times after the first.
_CAPTURE_TIMES_S = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4, 0.6, 1.0, 1.5, 2.5, 4.0)
_SHORTEST_WATCH_S = 0.15
_LONGEST_SILENCE_S = 1.5
_LONGEST_LINGERING_S = 0.6
_MOST_SAMPLES = 8192
_FEWEST_CYCLES = 5
# A capture that only looks at the bench takes about this long, if the board is slow.
_BRIEF_S = 0.5
# Each is a request, which takes 30 ms at 9600 baud whatever the board's rate.
_MOST_POLLED_SAMPLES = 16
_TONE_SAMPLES, _TONE_CYCLES = 1024, 7
FEWEST_LEVEL_SAMPLES, _FEWEST_TONE_SAMPLES = 8, 64
# A gross error is over this share of the converter's range, and a slight one just over the noise.
_GROSS_SHARE = 3e-3


@dataclass(frozen=True)
class Settling:
    """The result of `measure_settling`."""

    needed_s: float
    """From the change to the first capture that is like all later ones."""
    first_error: str
    """How the first capture differs from the last: "gross", "slight", or not at all."""
    arrival_s: float = 0.0
    """From the change to the first capture with no gross error. 0 if that is the very first."""


def brief_samples(fixture: Fixture, wanted: int, fewest: int) -> int:
    """Return `wanted`, or fewer if the board would take long over them or cannot hold them."""
    most = int(_BRIEF_S * fixture.board.sample_rate_hz)
    if not fixture.has_sample_clock:
        most = min(most, _MOST_POLLED_SAMPLES)
    return max(min(wanted, most, fixture.board.max_samples or most), fewest)


def quick_tone(fixture: Fixture, generator: GeneratorRange) -> tuple[float, int]:
    """Return a low frequency, and a brief capture that holds a few cycles of it."""
    samples = brief_samples(fixture, _TONE_SAMPLES, _FEWEST_TONE_SAMPLES)
    return generator.nearest_hz(_TONE_CYCLES * fixture.board.sample_rate_hz / samples), samples


def comparable_stimulus(waveform: Waveform, samples: int, fixture: Fixture) -> tuple[Waveform, int]:
    """Return a stimulus of the same swing and a length whose captures can be compared."""
    fewest = FEWEST_LEVEL_SAMPLES if waveform.shape == "dc" else _FEWEST_TONE_SAMPLES
    samples = brief_samples(fixture, min(samples or _TONE_SAMPLES, _MOST_SAMPLES), fewest)
    if waveform.shape == "dc":
        return waveform, samples
    lowest_hz = round(_FEWEST_CYCLES * fixture.board.sample_rate_hz / samples, 3)
    frequency_hz = max(waveform.frequency_hz, lowest_hz)
    tone = replace(waveform, shape="sine", frequency_hz=frequency_hz, edge_s=None, dither_vpp=0)
    return tone, samples


def measure_settling(
    bench: SiteBench,
    waveform: Waveform,
    samples: int,
    board: Board,
    first_wait_s: float,
    has_arrived: Callable[[CaptureFlaws], bool] | None = None,
) -> Settling | None:
    """Apply `waveform`, and capture from `first_wait_s` on until the captures agree.

    Return None if the signal never arrives.
    """
    has_arrived = has_arrived or (lambda each: bench.inspector.shows_stimulus(each, board))
    captures = [bench.capture_unsettled(waveform, samples, first_wait_s, board, may_be_early=True)]
    first_s, times_s = bench.sampled_at_s, [0.0]
    for due_s in _CAPTURE_TIMES_S:
        if (left_s := first_s + due_s - perf_counter()) < 0 and due_s < _SHORTEST_WATCH_S:
            continue
        bench.wait(max(left_s, 0))
        captures.append(bench.capture_unsettled(waveform, samples, 0, board, may_be_early=True))
        times_s.append(bench.sampled_at_s - first_s)
        is_too_strong = overdrive(gains_seen(captures[-1].codes, board, waveform))
        if is_too_strong and due_s < _LONGEST_LINGERING_S:
            continue
        bench.inspector.refuse_overdrive(captures[-1], board, may_be_early=False)
        if not has_arrived(captures[-1]):
            if due_s >= _LONGEST_SILENCE_S:
                return None
        elif due_s >= _SHORTEST_WATCH_S and not _difference(captures[-2], captures[-1], board):
            break
    errors = [_difference(each, captures[-1], board) for each in captures]
    if not errors[0]:
        return Settling(first_wait_s, "")

    def end_of(*kinds: str) -> float:
        after = [place + 1 for place, error in enumerate(errors) if error in kinds]
        return first_wait_s + times_s[after[-1]] if after else 0.0

    return Settling(end_of("gross", "slight"), errors[0], end_of("gross"))


def _difference(capture: CaptureFlaws, settled: CaptureFlaws, board: Board) -> str:
    """Return how a capture differs from a settled one: "gross", "slight", or "" for not at all."""
    (signal, rest), (final_signal, noise) = capture.signal_and_rest_rms, settled.signal_and_rest_rms
    errors = np.sqrt(np.maximum(rest**2 - noise**2, 0))
    shifts, samples = np.abs(signal - final_signal), capture.codes.shape[1]
    if capture.waveform.shape == "dc":
        is_idle = capture.waveform.offset_v == board.mid_scale_v
        if is_idle and samples >= MIN_SAMPLES and baseline_movement(capture.codes).any():
            tail = np.abs(baseline_movement(capture.codes))
            # A step that measures the idle level waits for such a tail by itself.
            errors = np.sqrt(np.maximum(errors**2 - tail**2, 0)) * (tail < 0.9 * rest)
        else:
            shifts = np.abs(capture.codes.mean(axis=1) - settled.codes.mean(axis=1))
    if (np.maximum(errors / 3, shifts) > _GROSS_SHARE * board.converter.codes + 3 * noise).any():
        return "gross"
    # A few samples tell their own noise only roughly.
    noise = noise * (1 + 2 * FEWEST_LEVEL_SAMPLES / samples)
    is_slight = (errors > noise + 0.5) | (shifts > noise + 0.5 + 1e-3 * final_signal)
    return "slight" if is_slight.any() else ""
