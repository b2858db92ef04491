"""The inspection that every capture passes before anything is judged or written from it.

It raises `StationError` for what is no fault of the converter or its front end, and so must not
become a FAIL, or go unseen in a PASS.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from drivers import Waveform
from drivers.roles import ArrivalRate, Codes
from station.analysis.aliases import CLOCK_TOLERANCE, folded_hz, may_change_zone, unfolded_hz
from station.analysis.flaws.repeats import Hashes
from station.bench.capture_flaws import CaptureFlaws
from station.bench.signal_level import gains_seen, level_codes, overdrive, silent_channels
from station.causes import DEAD_GAIN
from station.config.board import Board
from station.errors import StationError

_CHECK_BUFFER = "Check that its firmware takes new samples for every capture"
# With fewer cycles, harmonics that the fit lacks pull the frequency.
_CLOCK_CYCLES = 6
# A judgement: a level that is within this share of its step has arrived, for any limit on gain.
_ARRIVED_SHARE = 2e-3
# Half of them give the noise that the first is held against.
_FEWEST_TO_COMPARE = 16


class OverdriveError(StationError):
    """Every channel gets far more than was sent, so no more may be applied."""


class LateSignalError(StationError):
    """A capture began before its stimulus had arrived, for which a slow board may be to blame."""


class WrongRateError(StationError):
    """The board streams at another rate than its own, which fails it and spoils every step."""

    def __init__(self, rate_hz: float, nominal_hz: float) -> None:
        super().__init__(
            f"the board sends {rate_hz:.4g} samples a second, not {nominal_hz:g}. "
            "If every board does, correct sample_rate_hz in the fixture"
        )
        self.error_pct = 100 * (rate_hz / nominal_hz - 1)


@dataclass
class SeenSamples:
    """What a site remembers of its captures, so that it knows old samples when they come again."""

    this_run: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))
    last_run: Hashes = field(default_factory=lambda: np.zeros(0, np.uint64))

    def begin_run(self) -> None:
        if len(self.this_run):
            self.last_run, self.this_run = self.this_run, self.this_run[:0]


class Inspector:
    """Lasts for one run of one board. Each `board` is the whole one, with its ranges at present."""

    def __init__(self, seen: SeenSamples) -> None:
        seen.begin_run()
        self.defer: Callable[[Callable[[], None]], None] = lambda check: check()
        """Runs the slow checks, which the board's safety does not need, at once or in order."""
        self.clock_ratio: float | None = None
        """The board's sample rate over its nominal one, from the latest sine that showed it."""
        self._clock_shown_by: tuple[Waveform, int] | None = None
        """That sine and its length. More captures of the same are not worth the time."""
        self._seen = seen
        self._waveform = self._earlier = Waveform("dc")
        """The stimulus in hand, and the one before it."""
        self._scale_proved_hz = np.inf
        self._proved_channels: set[int] = set()
        """Those that have shown about the gain that they should."""

    @property
    def _earlier_v(self) -> float:
        return self._earlier.offset_v

    def receive(self, capture: CaptureFlaws) -> None:
        """Refuse codes that are not new."""
        if capture.waveform != self._waveform:
            self._waveform, self._earlier = capture.waveform, self._waveform
        self.defer(partial(self._refuse_repeats, capture))

    def _refuse_repeats(self, capture: CaptureFlaws) -> None:
        stretches, seen = capture.stretches, self._seen
        earlier, seen.this_run = seen.this_run, np.concatenate([seen.this_run, stretches.landmarks])
        if stretches.repeat(earlier):
            raise StationError(f"the board repeated samples of an earlier capture. {_CHECK_BUFFER}")
        if stretches.repeat(seen.last_run):
            raise StationError(f"the board repeated samples of the test before. {_CHECK_BUFFER}")
        if stretches.repeat_themselves():
            raise StationError(f"the board repeated samples within one capture. {_CHECK_BUFFER}")

    def shows_stimulus(self, capture: CaptureFlaws, board: Board) -> bool:
        """Return whether any channel shows what was applied, and not what came before it."""
        codes, waveform = capture.codes, capture.waveform
        if waveform.shape != "dc":
            return not silent_channels(codes, board, waveform)[capture.carriers].all()
        due, before = level_codes(board, waveform.offset_v), level_codes(board, self._earlier_v)
        margins = np.maximum(np.abs(due - before) / 4, board.converter.codes / 50)
        return bool((np.abs(codes.mean(axis=1) - due) < margins).any())

    def refuse_overdrive(self, capture: CaptureFlaws, board: Board, may_be_early: bool) -> None:
        """Refuse too much signal, unless an early capture shows no more than the last stimulus."""
        waveform, level_v = capture.waveform, capture.waveform.offset_v
        # Behind AC coupling, a change of level shows in full, and may be twice the level itself.
        if (
            waveform.shape == "dc"
            and abs(level_v - self._earlier_v) > abs(level_v)
            and board.mid_scale_v == 0
        ):
            return
        gains = gains_seen(capture.codes, board, waveform)
        # Once the scale has been right at a lower frequency, more gain is the filter's peaking.
        may_peak = waveform.shape == "sine" and waveform.frequency_hz > self._scale_proved_hz
        # Once other channels have proved the bench, too much gain is this channel's own fault.
        live = np.flatnonzero(gains > DEAD_GAIN).tolist()
        is_own_fault = self._proved_channels and self._proved_channels.isdisjoint(live)
        how = "" if is_own_fault else overdrive(gains)
        if how and not (may_peak and capture.tone_bins is not None):
            may_linger = self._may_be_earlier_signal(capture, board)
            if may_linger and may_be_early:
                return
            raise OverdriveError(
                f"{how}, so the test could pass its safe voltage. Check load_ohm and the "
                "termination, full_scale_vpp in the fixture, and the step's board_gain"
                + (". Or raise settle_s, if this is the signal from before" if may_linger else "")
            )
        if right := np.flatnonzero(np.abs(gains - 1) < 0.25).tolist():
            self._proved_channels.update(right)
            self._scale_proved_hz = min(self._scale_proved_hz, waveform.frequency_hz)

    def _may_be_earlier_signal(self, capture: CaptureFlaws, board: Board) -> bool:
        gains = gains_seen(capture.codes, board, self._earlier)
        return bool(np.isfinite(gains).any()) and not overdrive(gains)

    def accept(self, capture: CaptureFlaws, board: Board, expect_signal: bool) -> None:
        """Refuse silence and slips, and learn what a sound capture shows of the board."""
        waveform = capture.waveform
        if expect_signal and silent_channels(capture.codes, board, waveform).all():
            passes = (
                "DC, as an AC-coupled one does not" if waveform.shape == "dc" else "this frequency"
            )
            raise StationError(
                "no channel sees the generator's signal. Check the cable from the generator to "
                f"the fixture, that the board is seated, and that it passes {passes}"
            )
        self.defer(partial(_refuse_slips, capture, board))
        if expect_signal and waveform.shape == "dc" and self._is_arriving(capture, board):
            raise LateSignalError(
                "the level was still arriving when the capture began. Raise the step's settle_s, "
                "which `station check` measures, or the board's settle_samples"
            )
        self._measure_clock(capture, board.sample_rate_hz)

    def _is_arriving(self, capture: CaptureFlaws, board: Board) -> bool:
        """Return whether every channel starts nearer the last level than it ends."""
        codes, length = capture.codes, capture.codes.shape[1]
        if length < _FEWEST_TO_COMPARE:
            return False
        steps = level_codes(board, capture.waveform.offset_v) - level_codes(board, self._earlier_v)
        start, end = codes[:, : length // 16], codes[:, length // 2 :]
        moved = (end.mean(axis=1) - start.mean(axis=1)) * np.sign(steps)
        return bool((moved > 8 * end.std(axis=1) + _ARRIVED_SHARE * np.abs(steps) + 1).all())

    def _measure_clock(self, capture: CaptureFlaws, nominal_hz: float) -> None:
        waveform, length = capture.waveform, capture.codes.shape[1]
        if (
            waveform.shape != "sine"
            or waveform.second_hz
            or self._clock_shown_by == (waveform, length)
        ):
            return
        if capture.tone_bins is None:
            return
        tone_hz, (bins,) = waveform.frequency_hz, capture.tone_bins
        is_clear = folded_hz(tone_hz, nominal_hz) / nominal_hz * length >= _CLOCK_CYCLES
        if is_clear and not may_change_zone(tone_hz, nominal_hz):
            seen_hz = unfolded_hz(bins * nominal_hz / length, tone_hz, nominal_hz)
            self.clock_ratio = float(tone_hz / seen_hz)
            self._clock_shown_by = waveform, length


def _refuse_slips(capture: CaptureFlaws, board: Board) -> None:
    # With no other channel to share it, a small jump in a level may be the board's popcorn noise.
    is_lone_level = capture.waveform.shape == "dc" and len(capture.codes) == 1
    if is_lone_level and np.ptp(capture.codes) < _ARRIVED_SHARE * board.converter.codes:
        return
    if not len(capture.slips):
        return
    if (place := int(capture.slips[0])) == 0:
        raise LateSignalError(
            "the first samples of a capture do not belong to the rest. Check that the firmware "
            "empties its buffer before it starts, or raise the step's settle_s"
        )
    raise StationError(
        f"samples were lost, doubled or stale near sample {place} of {capture.codes.shape[1]}. "
        "Check the firmware's buffer, and that the link keeps up with the sample rate"
    )


def check_rate(arrivals: ArrivalRate | None, board: Board) -> None:
    if arrivals and arrivals.is_off(board.sample_rate_hz, CLOCK_TOLERANCE):
        raise WrongRateError(arrivals.hz, board.sample_rate_hz)


def check_codes(codes: Codes, board: Board, samples: int) -> None:
    """Refuse codes that the board cannot have meant."""
    if codes.shape != (len(board.channels), samples):
        raise StationError(
            f"the DAQ's driver gave samples of shape {codes.shape}, "
            f"not {(len(board.channels), samples)}. Correct the driver"
        )
    if codes.min() < board.converter.min_code or codes.max() > board.converter.max_code:
        raise StationError(
            f"the board sent codes from {codes.min()} to {codes.max()}, which {board.bits} "
            f"{board.coding} bits cannot hold. Check its firmware, and [board] in the fixture"
        )
