"""The spectrum of what a fit leaves. Arrays are over records, and bins are the record's own."""

from functools import cached_property

import numpy as np
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.records import Floats, Mask
from station.analysis.spectrum import HANN_NOISE_BINS, MEDIAN_BIN_SHARE, FrequencyBand

# Chance seldom leaves a band of five bins or more this far below white noise around it.
_FAR_NOISIER = 10


def hann_window(length: int) -> Floats:
    """Return the window, scaled to keep a tone's amplitude."""
    return np.asarray(1 - np.cos(2 * np.pi * np.arange(length) / length))


class Residual:
    """What fits leave. With no `band`, all but DC counts. `windowed` rows get a Hann window."""

    def __init__(self, rest: Floats, band: FrequencyBand | None, windowed: Mask | None = None):
        self.rest, self.length = rest, rest.shape[1]
        self.band = band or FrequencyBand(1, self.length // 2)
        self._is_whole, self._size = band is None, spectrum.fft_size(self.length)
        self._stretch = self._size / self.length
        self._inside = slice(
            round(self.band.first * self._stretch), round(self.band.last * self._stretch) + 1
        )
        self._scale = np.full(len(rest), 2 / (self.length * self._size))
        self.windowed = np.zeros(len(rest), dtype=bool) if windowed is None else windowed
        if windowed is not None:
            rest = np.where(windowed[:, None], rest * hann_window(self.length), rest)
            self._scale[windowed] /= HANN_NOISE_BINS
        self._spectra = rfft(rest, self._size)
        self._power = spectrum.power_of(self._spectra)

    @cached_property
    def total_power(self) -> Floats:
        """The mean square, in the band or not."""
        return np.asarray(np.einsum("ij,ij->i", self.rest, self.rest) / self.length)

    @cached_property
    def power(self) -> Floats:
        """The mean square in the band."""
        if self._is_whole:
            return self.total_power
        return np.asarray(self._power[:, self._inside].sum(axis=1) * self._scale)

    @cached_property
    def median_bin(self) -> Floats:
        """The noise in one bin of the band, which lines do not raise."""
        middle = np.median(self._power[:, self._inside], axis=1)
        return np.asarray(middle * self._scale * self._stretch / MEDIAN_BIN_SHARE)

    def bin_powers(self, row: int) -> Floats:
        """Return one record's mean square in each bin of the transform, within the band."""
        return np.asarray(self._power[row, self._inside] * self._scale[row])

    def weighted_power(self, weights: Floats) -> Floats:
        """Return the mean square in the band, with a weight for each bin of the transform."""
        return np.asarray(self._power[:, self._inside] @ weights[self._inside] * self._scale)

    @cached_property
    def worst_spur(self) -> tuple[Floats, Floats]:
        """The mean square and the bin of the strongest line in the band."""
        inside = self._inside
        power, bins = spectrum.worst_spur(
            self._spectra[:, inside], self._power[:, inside], self._size, inside.start
        )
        return power * self._stretch**2, bins / self._stretch

    def around(self, bins: Floats, reach: int) -> Floats:
        """Return the mean square in each bin within `reach` of `bins`, along a new last axis."""
        places = (bins * self._stretch + 0.5).astype(int)[..., None] + np.arange(-reach, reach + 1)
        # The spectrum is mirrored at both ends.
        places %= self._size
        places = np.minimum(places, self._size - places)
        rows = np.arange(len(bins)).reshape(-1, *[1] * bins.ndim)
        return np.asarray(self._power[rows, places] * (self._scale[rows] * self._stretch))

    def noise_near(self, bins: Floats) -> Floats:
        """Return the noise in one bin near `bins`, which lines elsewhere do not raise."""
        nearby = np.sort(self.around(bins, 32), axis=-1)
        return np.asarray(nearby[..., nearby.shape[-1] // 2] / MEDIAN_BIN_SHARE)

    def is_shaped(self) -> Mask:
        """Return where most bins are far noisier than those of the band, as from a modulator."""
        usual_bin = np.median(self._power, axis=1) * self._scale * self._stretch
        return np.asarray(usual_bin > _FAR_NOISIER * self.power / self.band.bins)

    def leaks(self) -> Mask:
        """Return where strong noise outside the band leaks into it, as from a modulator."""
        outside = self.total_power / (self.length / 2) > _FAR_NOISIER * self.power / self.band.bins
        if not outside.any():
            return np.asarray(outside)
        windowed = Residual(self.rest, self.band, outside)
        return np.asarray(outside & (windowed.power < self.power / 1.1))
