"""What is wrong with the samples of one capture, given the stimulus that they should show."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.fft import rfft

from drivers import Waveform
from drivers.roles import Codes
from station.analysis import slips
from station.analysis.aliases import bins_around
from station.analysis.fit.steady import fit_tones
from station.analysis.flaws.repeats import Stretches
from station.analysis.glitches import rows_glitches, rows_noise_rms, without_glitches
from station.analysis.records import Complexes, Floats, Ints
from station.analysis.spectrum import peak_bins, power_of
from station.analysis.two_tone import PRODUCTS, strongest_two_bins

# A signal with fewer cycles than this moves too little between samples to need a model.
_SLOW_CYCLES = 4
_SLOW_RAD = 0.1
_HARMONICS = np.arange(1, 4)[:, None]
_SKIRT_BINS = 2
_END_FLOOR_LSB = 8


@dataclass
class CaptureFlaws:
    """Each property is worked out when it is first asked for."""

    codes: Codes
    waveform: Waveform
    sample_rate_hz: float

    @cached_property
    def carriers(self) -> Ints:
        """The channels with most of their power at the stimulus's frequency, the purest first."""
        if self.waveform.shape == "dc":
            return np.arange(0)
        power = power_of(self._spectra)
        is_near = np.zeros(power.shape[1], dtype=bool)
        for cycles in self._cycles:
            band = bins_around(cycles, self._length)
            is_near[max(band.first - _SKIRT_BINS, 1) : band.last + _SKIRT_BINS + 1] = True
        shares = power @ is_near / (power.sum(axis=1) + 1e-30)
        return np.argsort(-shares)[: np.count_nonzero(shares > 0.5)]

    @cached_property
    def tone_bins(self) -> Floats | None:
        """Where the stimulus's tones appear, unless it is absent or has too few cycles."""
        if not len(self.carriers) or min(self._cycles) < _SLOW_CYCLES:
            return None
        best = self.carriers[:1]
        row = self.codes[best] - self.codes[best].mean()
        if self.waveform.second_hz:
            return np.sort(strongest_two_bins(row)[0])
        band = bins_around(self._cycles[0], self._length)
        start_bins = peak_bins(self._spectra[best], band.first, band.last)
        return np.asarray(fit_tones(row, start_bins[:, None], _HARMONICS[:1]).bins[0])

    @cached_property
    def glitches(self) -> list[Ints]:
        """The places of each channel's glitches."""
        return rows_glitches(self._records, self._noise_rms, self._models)

    @cached_property
    def slips(self) -> Ints:
        """About where samples are lost, doubled or stale."""
        mended = self._records
        if any(map(len, self.glitches)):
            mended = np.array(list(map(without_glitches, mended, self.glitches, self._each_model)))
        is_square, carriers = self.waveform.shape == "square", self.carriers
        if self.waveform.shape == "dc":
            return slips.jumps(mended, self._noise_rms)
        if not len(carriers):
            return carriers
        rows = mended[carriers]
        if self.tone_bins is None:
            return carriers[:0] if is_square else slips.jumps(rows, self._noise_rms[carriers])

        rad, swings = 2 * np.pi * self.tone_bins / self._length, np.ptp(rows, axis=1)
        if self._models is not None:
            errors = rows - self._models[carriers]
            floors = _END_FLOOR_LSB + swings * min(rad.max(), 1) / 20
        else:
            errors, floors = slips.off_period(rows, 2 * np.pi / rad[0]), swings / 5
        if len(found := slips.stray_ends(errors, floors)):
            return found
        noise_rms = self._noise_rms[carriers]
        if self._length >= slips.FEWEST_BLOCKS * slips.block_samples(rad):
            return slips.phase_slips(rows, rad, noise_rms if is_square else None)
        return found if is_square or rad.max() > _SLOW_RAD else slips.jumps(rows, noise_rms)

    @cached_property
    def signal_and_rest_rms(self) -> tuple[Floats, Floats]:
        """Of each channel: its fitted tones, if there are any, and all else but its mean."""
        models = np.zeros_like(self._records) if self._models is None else self._models
        return models.std(axis=1), (self._records - models).std(axis=1)

    @cached_property
    def stretches(self) -> Stretches:
        noise_rms = self._noise_rms.copy()
        if self.waveform.shape == "square":
            # Ringing is the same in each period, so it is no noise.
            cycles = self._cycles[0] if self.tone_bins is None else self.tone_bins[0]
            lags = self._length / cycles * np.arange(1, max(cycles / 2, 2))
            lag = min(round(lags[np.abs(lags - np.round(lags)).argmin()]), self._length - 1)
            changes = np.abs(self._records[:, lag:] - self._records[:, :-lag])
            still = np.mean(changes == 0, axis=1) + 1 / self._length
            noise_rms = np.minimum(noise_rms, 1 / (2 * np.sqrt(np.pi) * still))
        elif self.waveform.shape != "dc" and self.tone_bins is not None:
            # Nor is what a model leaves of a clipped sine.
            at_top = self.codes == self.codes.max(axis=1, keepdims=True)
            noise_rms[at_top.mean(axis=1) > 0.1] = 0
        return Stretches.of(self.codes, noise_rms)

    @property
    def _length(self) -> int:
        return int(self.codes.shape[1])

    @property
    def _cycles(self) -> list[float]:
        tones_hz = filter(None, (self.waveform.frequency_hz, self.waveform.second_hz))
        return [tone_hz / self.sample_rate_hz * self._length for tone_hz in tones_hz]

    @cached_property
    def _records(self) -> Floats:
        return self.codes.astype(np.float64)

    @cached_property
    def _spectra(self) -> Complexes:
        """Single precision is twice as fast, and enough to tell where the tones are."""
        rows = (self.codes - self.codes[:, :1]).astype(np.float32)
        spectra = cast(Complexes, rfft(rows, overwrite_x=True))
        spectra[:, 0] = 0
        return spectra

    @cached_property
    def _models(self) -> Floats | None:
        if self.waveform.shape != "sine" or self.tone_bins is None:
            return None
        orders = np.array(PRODUCTS) if self.waveform.second_hz else _HARMONICS
        return fit_tones(self._records, self.tone_bins[None], orders, refine=False).waveform()

    @property
    def _each_model(self) -> list[Floats | None]:
        return [None] * len(self.codes) if self._models is None else list(self._models)

    @cached_property
    def _noise_rms(self) -> Floats:
        return rows_noise_rms(self._records, self._models)
