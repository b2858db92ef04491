"""The band of frequencies in which noise and distortion count."""

from dataclasses import dataclass

import numpy as np

from station.analysis.records import Complexes, Floats, Mask
from station.analysis.spectrum import power_of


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

    def holds(self, bins: Floats, margin_bins: float = 0.5) -> Mask:
        return (bins > self.first - margin_bins) & (bins < self.last + margin_bins)

    def energy(self, spectra: Complexes) -> Floats:
        return np.asarray(power_of(spectra[:, self.first : self.last + 1]).sum(axis=1))
