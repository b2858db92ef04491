"""The histogram step's captures: sweeps of the whole range, and close-ups of single codes."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import Histogram, UnmeasurableError
from station.analysis.aliases import CLOCK_TOLERANCE
from station.analysis.close_ups import CloseUp
from station.analysis.sweeps.cycles import Stimulus, Swing, find_cycles
from station.analysis.sweeps.order import SweepFit, fitted_records
from station.analysis.sweeps.tally import Tally, tally_codes
from station.config.board import Board
from station.steps.base import Bench

# A slow stimulus walks through the codes, which fills them more evenly than chance would.
CYCLES = 2
# The sweep runs faster by this share, so that a capture holds two whole cycles. The second is
# for a clock that has proved to be no crystal, and may wander.
_SPARE, _RETUNED_SPARE = 1e-3, 5e-3
_MOST_WASTED_SHARE = 0.02

# Wide enough to hold its code though the generator's offset moves with its range.
_CLOSE_UP_SHARE = 0.02
# Some generators make nothing smaller.
SMALLEST_VPP = 0.1
# A short first close-up clears a code that chance made look empty or wide. Proof takes more.
_FIRST_SAMPLES_PER_LSB, _PROOF_SAMPLES_PER_LSB = 8, 48
_FEWEST_CLOSE_UP_SAMPLES = 256
# Two whole cycles on any clock.
_CLOSE_UP_CYCLES = 2.15
# Close-ups may take this share of the sweeps' samples, or if that is more, what proves two codes.
_CLOSE_UP_ALLOWANCE = 0.5
_LEAST_ALLOWED_SAMPLES_PER_LSB = 300


def sweep_frequency_hz(board: Board, samples: int) -> float:
    return round(CYCLES * (1 + _SPARE) * board.sample_rate_hz / samples, 6)


class Sweeps:
    """Captures of two whole cycles each, by the board's own clock."""

    def __init__(
        self, bench: Bench, waveform: Waveform, samples: int, settle_s: float, most: int
    ) -> None:
        self._bench, self._samples, self._settle_s = bench, samples, settle_s
        self._nominal = self._waveform = waveform
        self._captures: list[Codes] = []
        self._most, self._fitted = most, fitted_records(samples)
        self._fits: dict[int, SweepFit] = {}

    def __len__(self) -> int:
        return len(self._captures)

    @property
    def left(self) -> int:
        return self._most - len(self)

    def tally(self, channel: int) -> Tally:
        tally = self._tally(channel, self._captures)
        return replace(tally, fit=self._fit(channel)) if len(self) >= self._fitted else tally

    def take(self, count: int) -> None:
        """Take this many more captures, or all that are left."""
        for _ in range(min(count, self.left)):
            if len(self) >= self._fitted:
                for channel in range(len(self._bench.fixture.board.channels)):
                    self._bench.meanwhile(partial(self._fit_ahead, channel))
            codes = self._bench.acquire(self._waveform, self._samples, self._settle_s)
            self._captures.append(codes)
            self._follow_clock(codes)

    def _tally(self, channel: int, captures: list[Codes]) -> Tally:
        codes = np.stack([capture[channel] for capture in captures])
        return tally_codes(codes, self._bench.fixture.board.converter)

    def _fit(self, channel: int) -> SweepFit:
        """Return the fit and the flaws so far. They are kept, being most of the analysis."""
        stimulus: Stimulus = "sine" if self._nominal.shape == "sine" else "ramp"
        if not (fit := self._fits.get(channel)):
            first = self._tally(channel, self._captures[: self._fitted])
            board = self._bench.fixture.board
            fit = first.fit_sweep(stimulus, board.converter, board.code_range)
        fit = self._fits[channel] = fit.searched(
            [each[channel] for each in self._captures], stimulus
        )
        return fit

    def _fit_ahead(self, channel: int) -> None:
        with suppress(UnmeasurableError):
            self._fit(channel)

    def _follow_clock(self, codes: Codes) -> None:
        for record in codes:
            if not (cycles := find_cycles(record, Swing.of(record))):
                continue
            held = self._samples / cycles.period_samples
            frequency_hz = self._waveform.frequency_hz * CYCLES * (1 + _RETUNED_SPARE) / held
            # No clock is that far off, so this channel is faulty and another must tell.
            if abs(frequency_hz / self._nominal.frequency_hz - 1) > CLOCK_TOLERANCE:
                continue
            if cycles.length < (1 - _MOST_WASTED_SHARE) * self._samples:
                self._waveform = replace(self._waveform, frequency_hz=round(frequency_hz, 6))
                if len(self) == 1 and held < CYCLES:
                    # Only one of its cycles was whole, so the first capture is made up for.
                    self._most += 1
            return


def close_up_ramps(sweep: Waveform, board: Board, most_samples: int) -> dict[int, Waveform]:
    """Return the small ramps at the middle of the sweep, by their samples: short, and long."""
    wanted_vpp = max(_CLOSE_UP_SHARE * sweep.amplitude_vpp, SMALLEST_VPP)
    amplitude_vpp = min(round(wanted_vpp, 3), sweep.amplitude_vpp)
    ramps = {}
    for per_lsb in (_FIRST_SAMPLES_PER_LSB, _PROOF_SAMPLES_PER_LSB):
        wanted = int(per_lsb * amplitude_vpp / board.lsbs_v.min())
        samples = min(max(wanted, _FEWEST_CLOSE_UP_SAMPLES), most_samples)
        frequency_hz = round(_CLOSE_UP_CYCLES * board.sample_rate_hz / samples, 6)
        ramps[samples] = Waveform("triangle", frequency_hz, amplitude_vpp, sweep.offset_v)
    return ramps


@dataclass
class _Aim:
    """A straight line from a channel's codes back to the generator's volts."""

    input_v: float
    code: float
    codes_per_v: float


class CloseUps:
    """Small ramps, each across one code. They stay inside the voltages of the sweep."""

    def __init__(
        self, bench: Bench, sweep: Waveform, samples: int, settle_s: float, sweeps: int
    ) -> None:
        self._bench, self._sweep, self._settle_s = bench, sweep, settle_s
        self._ranges = bench.fixture.board.ranges
        self._ramps = close_up_ramps(sweep, bench.fixture.board, samples)
        self._aims: dict[int, _Aim] = {}
        span_lsb = self._ramps[min(self._ramps)].amplitude_vpp / bench.fixture.board.lsbs_v.min()
        self._samples_left = max(
            _CLOSE_UP_ALLOWANCE * sweeps * samples, _LEAST_ALLOWED_SAMPLES_PER_LSB * span_lsb
        )
        if not bench.can_make(
            replace(self._ramps[min(self._ramps)], offset_v=sweep.offset_v + 1e-3)
        ):
            self._samples_left = 0  # With no offset, a ramp cannot be aimed.
        self.by_channel: list[list[CloseUp]] = [[] for _ in self._ranges]

    @property
    def left(self) -> int:
        """How many more codes could get a short close-up."""
        return max(math.ceil(self._samples_left / min(self._ramps)), 0)

    def take(self, channel: int, code: int, histogram: Histogram) -> None:
        """Ramp across a channel's code: briefly the first time, and then for longer."""
        is_again = any(each.aimed_at == code for each in self.by_channel[channel])
        samples = max(self._ramps) if is_again else min(self._ramps)
        ramp = self._ramps[samples]
        by_sweep = self._aim_by_sweep(channel, histogram)
        aim = self._aims.setdefault(channel, by_sweep)
        # The last digit is given up, so that rounding cannot pass the sweep's own extremes.
        room_v = max((self._sweep.amplitude_vpp - ramp.amplitude_vpp) / 2 - 1e-4, 0)
        wanted_v = aim.input_v + (code - aim.code) / aim.codes_per_v
        shift_v = round(float(np.clip(wanted_v - self._sweep.offset_v, -room_v, room_v)), 4)
        ramp = replace(ramp, offset_v=self._sweep.offset_v + shift_v)

        codes = self._bench.acquire(ramp, samples, self._settle_s, expect_signal=False)
        self._samples_left -= samples
        for each, (record, own) in enumerate(zip(codes, self._ranges, strict=True)):
            aimed_at = code if each == channel else None
            self.by_channel[each].append(
                CloseUp.of(record, ramp.amplitude_vpp / own.lsb_v, aimed_at)
            )
        if self.by_channel[channel][-1].is_centred_on(code):
            return
        # The ramp was off, so the next is aimed from where this one landed.
        aim.input_v, aim.code = ramp.offset_v, float(np.median(codes[channel]))
        if abs(shift_v) > ramp.amplitude_vpp / 2:
            # A histogram cannot show that a channel inverts, and the fixture may not say so.
            slope = (aim.code - by_sweep.code) / shift_v
            aim.codes_per_v = float(np.copysign(aim.codes_per_v, slope))

    def _aim_by_sweep(self, channel: int, histogram: Histogram) -> _Aim:
        own, centre_v = self._ranges[channel], self._sweep.offset_v
        gain, mid_code = 1 + (histogram.gain_error_pct or 0) / 100, own.converter.mid_code
        code = mid_code + gain * (own.ideal_code(centre_v) - mid_code)
        code += histogram.offset_error_lsb or 0
        return _Aim(centre_v, code, gain * own.polarity / own.lsb_v)
