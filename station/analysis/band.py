"""In-band noise and distortion, for oversampled converters."""

from dataclasses import dataclass

import numpy as np
from scipy.fft import rfft

from station.analysis.records import Complexes, Floats, Ints, Mask
from station.analysis.spectrum import hann, power_of
from station.analysis.tones import ToneFit, fit_tones

_HANN_NOISE_BINS = 1.5
_TAPER_ROUNDS = 16


@dataclass(frozen=True)
class FrequencyBand:
    """The bins from `first` to `last`, both included."""

    first: int
    last: int

    @classmethod
    def between(cls, low_hz: float, high_hz: float, bin_hz: float, length: int) -> "FrequencyBand":
        first, last = max(np.ceil(low_hz / bin_hz), 1), min(high_hz / bin_hz, length // 2)
        if not last - first >= 4:
            raise ValueError(
                f"the band {low_hz:g} to {high_hz:g} Hz must run upwards, start below "
                f"{length // 2 * bin_hz:g} Hz and be at least {5 * bin_hz:g} Hz wide"
            )
        return cls(int(first), int(last))

    @property
    def bins(self) -> int:
        return self.last - self.first + 1

    def holds(self, bins: Floats) -> Mask:
        return (bins > self.first - 0.5) & (bins < self.last + 0.5)

    def energy(self, spectra: Complexes) -> Floats:
        return np.asarray(power_of(spectra[:, self.first : self.last + 1]).sum(axis=1))


def residual_in_band(
    rows: Floats, fit: ToneFit, orders: Ints, spare: int, band: FrequencyBand
) -> tuple[ToneFit, Complexes, Floats]:
    """Return the fit, the spectrum of its residual, and the residual's mean square in the band.

    No window is used by default, so that the ends of a record count fully. But strong noise outside
    the band, as from a sigma-delta modulator, then leaks into it. Only such records are fitted
    again under a Hann window.
    """
    length = rows.shape[1]
    spectra = rfft(rows - fit.waveform())
    plain = band.energy(spectra)
    shaped = power_of(spectra).mean(axis=1) > 10 * plain / band.bins
    leaks = shaped & (band.energy(hann(spectra)) / _HANN_NOISE_BINS < plain / 1.1)
    if leaks.any():
        taper = 1 - leaks[:, None] * np.cos(2 * np.pi * np.arange(length) / length)
        for _ in range(_TAPER_ROUNDS):
            model = fit.waveform()
            fit = fit_tones(
                model + taper * (rows - model), fit.bins[:, :1], orders, spare=spare, white=False
            )
        spectra = rfft(taper * (rows - fit.waveform()))
    return fit, spectra, 2 * band.energy(spectra) / length**2 / np.where(leaks, _HANN_NOISE_BINS, 1)
