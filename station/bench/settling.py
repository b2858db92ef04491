"""Measure how long the signal takes to settle after the generator or a relay has changed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from time import monotonic

import numpy as np

from drivers import Waveform
from station.analysis.baseline import baseline_movement
from station.bench.capture_flaws import CaptureFlaws
from station.bench.signal_level import gains_seen, overdrive
from station.bench.site_bench import SiteBench
from station.config.board import Board

# Captures start at about these times after the first.
_CAPTURE_TIMES_S = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.25, 0.4, 0.6, 1.0, 1.5, 2.5, 4.0)
_SHORTEST_WATCH_S = 0.15
_LONGEST_SILENCE_S = 1.5
_LONGEST_LINGERING_S = 0.6
_MOST_SAMPLES = 8192
_FEWEST_CYCLES = 5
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


def comparable_stimulus(waveform: Waveform, samples: int, board: Board) -> tuple[Waveform, int]:
    """Return a stimulus of the same swing and a length whose captures can be compared."""
    samples = min(samples or _MOST_SAMPLES // 8, _MOST_SAMPLES, board.max_samples or _MOST_SAMPLES)
    if waveform.shape == "dc":
        return waveform, samples
    lowest_hz = round(_FEWEST_CYCLES * board.sample_rate_hz / samples, 3)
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
        if (left_s := first_s + due_s - monotonic()) < 0 and due_s < _SHORTEST_WATCH_S:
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
    shifts = np.abs(signal - final_signal)
    if capture.waveform.shape == "dc":
        tail = np.abs(baseline_movement(capture.codes))
        if capture.waveform.offset_v == board.mid_scale_v and tail.any():
            # A step that measures the idle level waits for such a tail by itself.
            errors = np.sqrt(np.maximum(errors**2 - tail**2, 0)) * (tail < 0.9 * rest)
        else:
            shifts = np.abs(capture.codes.mean(axis=1) - settled.codes.mean(axis=1))
    if (np.maximum(errors / 3, shifts) > _GROSS_SHARE * board.converter.codes + 3 * noise).any():
        return "gross"
    is_slight = (errors > noise + 0.5) | (shifts > noise + 0.5 + 1e-3 * final_signal)
    return "slight" if is_slight.any() else ""
