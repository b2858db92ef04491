"""Where a tone appears after sampling, when the sample clock is not exact."""

import numpy as np
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.records import Floats
from station.analysis.spectrum import FrequencyBand

CLOCK_TOLERANCE = 0.075
"""How far from its nominal frequency a tone is looked for. A clock 5 % off is well inside."""

# A microcontroller's trimmed RC oscillator is within this, so a line there is tried first.
_CLOSE_FRACTION = 0.02
# A tone between two bins shows in both.
_LEAST_REACH_BINS = 1.5
# A line 40 dB below its neighbour may be only that neighbour's spur, on a poor converter.
_WEAKEST_POWER_SHARE = 1e-4


def folded_hz(frequency_hz: float, sample_rate_hz: float) -> float:
    """Return the alias of a frequency in the first Nyquist zone."""
    return abs(frequency_hz - sample_rate_hz * round(frequency_hz / sample_rate_hz))


def unfolded_hz(alias_hz: Floats, near_hz: float, sample_rate_hz: float) -> Floats:
    """Return the frequencies nearest `near_hz` that have these aliases."""
    multiple_hz = sample_rate_hz * round(near_hz / sample_rate_hz)
    return multiple_hz + np.copysign(alias_hz, near_hz - multiple_hz)


def may_change_zone(frequency_hz: float, sample_rate_hz: float) -> bool:
    """Return whether a clock within its tolerance could put a tone in another Nyquist zone."""
    zones = 2 * frequency_hz / sample_rate_hz
    return int(zones * (1 - CLOCK_TOLERANCE)) != int(zones * (1 + CLOCK_TOLERANCE))


def bins_around(cycles: float, length: int, tolerance: float = CLOCK_TOLERANCE) -> FrequencyBand:
    """Return the bins where a tone of about `cycles` in a record of `length` samples may appear.

    The tolerance is a share of the tone's own frequency, which may be far more than its alias.
    """
    centre, reach = folded_hz(cycles, length), max(tolerance * cycles, _LEAST_REACH_BINS)
    first, last = int(np.ceil(centre - reach)), int(centre + reach)
    return FrequencyBand(max(first, 1), min(last, length // 2))


def expected_bins(rows: Floats, cycles: float) -> Floats:
    """Return the bin of each record's tone of about `cycles`.

    That is a line within 2 % of the expected alias if there is one, and otherwise the strongest
    that an error of the clock could explain.
    """
    length = spectrum.fft_size(rows.shape[1])
    spectra, stretch = rfft(rows, length), length / rows.shape[1]
    cycles *= stretch
    wide = bins_around(cycles, length)
    close = bins_around(folded_hz(cycles, length), length, _CLOSE_FRACTION)
    bins = spectrum.peak_bins(spectra, wide.first, wide.last)
    for row in np.flatnonzero(~close.holds(bins)):
        # The window keeps the stronger line's leakage from passing for a line.
        power = spectrum.power_of(spectrum.hann(spectra[row : row + 1]))[0]
        top = close.first + int(power[close.first : close.last + 1].argmax())
        is_line = power[top] >= power[top - 1 : top + 2].max()
        if is_line and power[top] > _WEAKEST_POWER_SHARE * power[round(bins[row])]:
            bins[row] = spectrum.peak_bins(spectra[row : row + 1], close.first, close.last)[0]
    return np.asarray(bins / stretch)
