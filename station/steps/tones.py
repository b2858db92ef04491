"""Choosing and capturing test tones for a board whose clock is not exact."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Annotated

import numpy as np
from pydantic import Field

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import coherent_frequency
from station.analysis.aliases import CLOCK_TOLERANCE, folded_hz, may_change_zone
from station.analysis.records import Floats
from station.analysis.response import tone_amplitudes
from station.analysis.sines.cores import spur_bins
from station.analysis.sines.sampling import WANDER_BINS
from station.analysis.spectrum import FrequencyBand
from station.analysis.two_tone import PRODUCTS
from station.config.board import Board
from station.config.model import under_key
from station.steps.base import Bench

Band = Annotated[list[float], Field(min_length=2, max_length=2)] | None

_FARTHEST_MOVE = 0.3
# Just under the one bin that a coherent frequency guarantees.
_CLEAR_BINS = 0.9
_NUDGES_BINS = sorted(np.arange(-20, 20.5, 0.5).tolist(), key=abs)
_PROBE_SAMPLES, _PROBE_CYCLES = 1024, 43
# How far an RC oscillator may move between two captures.
_DRIFT_TOLERANCE = 2e-3


def coherent_hz(key: str, target_hz: float, board: Board, samples: int) -> float:
    """Return the coherent frequency for the setting `key`, in its Nyquist zone, or refuse it."""
    rate_hz = board.sample_rate_hz
    multiple_hz = rate_hz * round(target_hz / rate_hz)
    if not 0 < (alias_hz := abs(target_hz - multiple_hz)) < rate_hz / 2:
        raise ValueError(
            f"{key}: {target_hz:g} Hz is a multiple of half the sample rate, {rate_hz / 2:g} Hz, "
            "where no tone can be measured. Move it"
        )
    with under_key(key):
        alias_hz = coherent_frequency(alias_hz, rate_hz, samples)
    found_hz = multiple_hz + float(np.copysign(alias_hz, target_hz - multiple_hz))
    if abs(found_hz / target_hz - 1) > _FARTHEST_MOVE:
        raise ValueError(
            f"{key}: with {samples} samples, the nearest coherent frequency to {target_hz:g} Hz is "
            f"{found_hz:.4g} Hz. Take more samples"
        )
    return found_hz


def check_band(band_hz: Band, tones_hz: Iterable[float], board: Board, samples: int) -> None:
    if not band_hz:
        return
    low_hz, high_hz = band_hz
    FrequencyBand.between(as_pair(band_hz), board.sample_rate_hz / samples, samples)
    for tone_hz in tones_hz:
        if not low_hz < (alias_hz := folded_hz(tone_hz, board.sample_rate_hz)) < high_hz:
            raise ValueError(f"band_hz: the band must hold the tone, {alias_hz:g} Hz")


def true_rate_hz(bench: Bench) -> float:
    """Return the board's sample rate as measured so far, or else its nominal one."""
    return bench.fixture.board.sample_rate_hz * (bench.clock_ratio or 1)


def amplitude_meter(bench: Bench, frequency_hz: float) -> Callable[[Codes], Floats]:
    """Return what measures a tone's peak in each record, and no longer needs the bench."""
    if not bench.fixture.has_sample_clock:
        return lambda records: np.ptp(records, axis=1) / 2
    rate_hz = true_rate_hz(bench)
    tolerance = CLOCK_TOLERANCE if bench.clock_ratio is None else _DRIFT_TOLERANCE
    return lambda records: tone_amplitudes(records, frequency_hz, rate_hz, tolerance)


def tone_gains(peaks_lsb: Floats, board: Board, amplitude_vpp: float) -> Floats:
    """Return each channel's gain, which is 1 if a tone reads as the fixture says that it will."""
    return 2 * peaks_lsb * board.lsbs_v / amplitude_vpp


def capture_tones(
    bench: Bench,
    wanted: Waveform,
    samples: int,
    settle_s: float,
    *,
    harmonics: int = 1,
    cores: int = 1,
    expect_signal: bool = True,
) -> tuple[Waveform, Codes]:
    """Capture one or two tones, and return the waveform that was applied with its codes.

    A clock that is off can put a tone on DC or on Nyquist, or hide its `harmonics` or products
    under it, or under the spurs of interleaved `cores`. The frequency is then moved by the fewest
    bins that clear it.
    """
    nominal_hz = bench.fixture.board.sample_rate_hz
    # Neither two tones, nor one that could be on either side of Nyquist, show the clock.
    hides_clock = wanted.second_hz or may_change_zone(wanted.frequency_hz, nominal_hz)
    if hides_clock and bench.clock_ratio is None:
        _probe_clock(bench, wanted, settle_s)

    def placed() -> Waveform:
        return _cleared(wanted, true_rate_hz(bench), samples, harmonics, cores)

    waveform, was_known = placed(), bench.clock_ratio is not None
    codes = bench.acquire(waveform, samples, settle_s, expect_signal=expect_signal)
    if not was_known and placed() != waveform:
        waveform = placed()
        codes = bench.acquire(waveform, samples, settle_s, expect_signal=expect_signal)
    return waveform, codes


def _probe_clock(bench: Bench, like: Waveform, settle_s: float) -> None:
    board = bench.fixture.board
    samples = min(_PROBE_SAMPLES, board.max_samples or _PROBE_SAMPLES)
    # A board that passes only a higher Nyquist zone leaves the clock unknown.
    probe_hz = round(board.sample_rate_hz * max(_PROBE_CYCLES / _PROBE_SAMPLES, 7 / samples), 3)
    probe = replace(like, frequency_hz=probe_hz, second_hz=None)
    bench.acquire(probe, samples, settle_s, expect_signal=False)


def _cleared(
    wanted: Waveform, rate_hz: float, samples: int, harmonics: int, cores: int
) -> Waveform:
    bin_hz = rate_hz / samples
    tones_hz = np.array([each for each in (wanted.frequency_hz, wanted.second_hz) if each])
    orders = np.array(PRODUCTS) if wanted.second_hz else np.arange(1, harmonics + 1)[:, None]
    for nudge_bins in _NUDGES_BINS:
        moved_hz = tones_hz + nudge_bins * bin_hz
        bins = np.array([folded_hz(each, rate_hz) for each in orders @ moved_hz]) / bin_hz
        tones, products = bins[: len(tones_hz)], bins[len(tones_hz) :]
        gaps = [tones, samples / 2 - tones, np.diff(tones), products, products[:, None] - tones]
        spurs = np.concatenate(spur_bins(tones[0], samples, cores))
        gaps += [products[:, None] - spurs, (spurs - tones[0]) * _CLEAR_BINS / (WANDER_BINS + 1)]
        is_clear = all(np.abs(each).min(initial=np.inf) >= _CLEAR_BINS for each in gaps)
        if is_clear and moved_hz.min() > 0:
            if not nudge_bins:
                break
            first_hz, *second_hz = np.round(moved_hz, 6).tolist()
            return replace(wanted, frequency_hz=first_hz, second_hz=next(iter(second_hz), None))
    return wanted


def as_pair(band_hz: Band) -> tuple[float, float] | None:
    return (band_hz[0], band_hz[1]) if band_hz else None
