"""What is wrong with the samples of one capture, given the stimulus that they should show."""

from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from scipy.fft import rfft

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.aliases import bins_around
from station.analysis.fit.probes import FUNDAMENTAL, ORDERS, probe_places
from station.analysis.fit.steady import fit_tones
from station.analysis.flaws.glitches import GLITCH_CODES, GLITCH_SIGMAS, SHORTEST_STALE
from station.analysis.flaws.repeats import Stretches
from station.analysis.flaws.search import FlawSearch
from station.analysis.records import Complexes, Floats, Ints
from station.analysis.spectrum import peak_bins, power_of
from station.analysis.two_tone import strongest_two_bins

# With fewer cycles, a tone's peak in the spectrum merges with its mirror image. Its nominal
# frequency is then within half a bin on any believable clock.
_FEWEST_CYCLES = 4
# A tone between two bins has nine tenths of its power within this many.
_SKIRT_BINS = 2
# For speed alone. A longer stale stretch is astray throughout these samples too.
_LONGEST_STRAY_END = 384
# A judgement of what is no departure at an end: for a sine, an error of its timing by this many
# samples, and for other waves this share of their swing.
_STRAY_SAMPLES, _STRAY_SHARE = 0.1, 0.2
# A square wave's harmonics pull its fitted period by a share that falls as the cycles squared. At
# one cycle that share would be about 0.12, and this leaves a margin.
_HARMONIC_PULL = 0.2


@dataclass
class CaptureFlaws:
    """Each property is worked out when it is first asked for."""

    codes: Codes
    waveform: Waveform
    sample_rate_hz: float
    has_clock: bool = True

    def searched(self) -> dict[str, object]:
        """Return the slow properties by name, for a copy in another process to `adopt`."""
        return {"stretches": self.stretches, "slips": self.slips, "glitches": self.glitches}

    def adopt(self, properties: dict[str, object]) -> None:
        vars(self).update(properties)

    @property
    def _is_untimed_wave(self) -> bool:
        """Polled samples of a wave come in no order, so only their swing means anything."""
        return not self.has_clock and self.waveform.shape != "dc"

    @cached_property
    def carriers(self) -> Ints:
        """The channels with most of their power at the stimulus's frequency, the purest first."""
        if self.waveform.shape == "dc":
            return np.arange(0)
        if self._is_untimed_wave:
            return np.arange(len(self.codes))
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
        if self._is_untimed_wave or not len(self.carriers) or min(self._cycles) < _FEWEST_CYCLES:
            return None
        best = self.carriers[:1]
        row = self.codes[best] - self.codes[best].mean()
        if self.waveform.second_hz:
            return np.sort(strongest_two_bins(row)[0])
        band = bins_around(self._cycles[0], self._length)
        start_bins = peak_bins(self._spectra[best], band.first, band.last)
        return np.asarray(fit_tones(row, start_bins[:, None], FUNDAMENTAL).bins[0])

    @cached_property
    def glitches(self) -> list[Ints]:
        """The places of each channel's glitches."""
        if self._is_untimed_wave:
            return [np.arange(0)] * len(self.codes)
        return [each.glitches for each in self._search.outliers]

    @cached_property
    def slips(self) -> Ints:
        """About where samples are lost, doubled or stale. A stale start is at 0."""
        if self.waveform.shape == "dc":
            return self._search.slips(np.arange(len(self.codes)))
        if self._is_untimed_wave or not len(self.carriers):
            return np.arange(0)
        if len(ends := self._stray_ends()):
            return ends
        return self._search.slips(self.carriers)

    @cached_property
    def signal_and_rest_rms(self) -> tuple[Floats, Floats]:
        """Of each channel: its fitted tones, if there are any, and all else but its mean."""
        if self._is_untimed_wave:
            # Samples may miss the peaks by a hundredth or so, which is as good as noise.
            swings = np.ptp(self.codes, axis=1)
            return swings / 8**0.5, swings / 100
        records = self.codes.astype(float)
        models = np.zeros_like(records)
        if self.waveform.shape == "sine" and (bins := self.tone_bins) is not None:
            models = fit_tones(records, bins[None], ORDERS[len(bins)], refine=False).waveform()
        return models.std(axis=1), (records - models).std(axis=1)

    @cached_property
    def stretches(self) -> Stretches:
        noise_rms = self._search.noise_rms.copy()
        if self.waveform.shape == "square":
            # Ringing is the same in each period, so it is no noise.
            cycles = self._cycles[0] if self.tone_bins is None else self.tone_bins[0]
            lags = self._length / cycles * np.arange(1, max(cycles / 2, 2))
            lag = min(round(lags[np.abs(lags - np.round(lags)).argmin()]), self._length - 1)
            still = np.mean(self.codes[:, lag:] == self.codes[:, :-lag], axis=1) + 1 / self._length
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
    def _spectra(self) -> Complexes:
        """Single precision is twice as fast, and enough to tell where the tones are."""
        rows = (self.codes - self.codes[:, :1]).astype(np.float32)
        spectra = cast(Complexes, rfft(rows, overwrite_x=True))
        spectra[:, 0] = 0
        return spectra

    @cached_property
    def _search(self) -> FlawSearch:
        bins = self._cycles if self.tone_bins is None else self.tone_bins
        shape = self.waveform.shape
        if shape == "sine" and len(self.carriers) and min(bins) > 1:
            return FlawSearch(self.codes, shape, 2 * np.pi * np.array(bins) / self._length)
        rad = () if self.tone_bins is None else 2 * np.pi * self.tone_bins / self._length
        return FlawSearch(self.codes, shape if shape == "dc" or shape == "square" else "ramp", rad)

    def _stray_ends(self) -> Ints:
        """Return the first or last place, if every channel departs from its signal at that end.

        That shows old samples and a stimulus that is still arriving, even with no break after them.
        """
        length, reach = self._length, min(self._length // 8, _LONGEST_STRAY_END)
        if self.tone_bins is None or reach < SHORTEST_STALE:
            return np.arange(0)
        inner = length // 4 + probe_places(length // 2)
        places = np.r_[:reach, length - 1 : length - 1 - reach : -1, inner]
        rows, rad = self.codes[self.carriers], 2 * np.pi * self.tone_bins / length
        swings = np.ptp(rows[:, inner], axis=1)
        if self.waveform.shape == "sine":
            errors = self._search.residuals[self.carriers[:, None], places]
            floors = GLITCH_CODES + swings / 2 * min(rad.max(), 1) * _STRAY_SAMPLES
        else:
            # Each sample should lie among those that are about one period nearer the middle.
            period = 2 * np.pi / rad[0]
            slack = 1 + round(_HARMONIC_PULL * period / self.tone_bins[0] ** 2)
            others = places + np.where(places < length // 2, 1, -1) * round(period)
            alike = rows.take(others + np.array([[-slack], [0], [slack]]), axis=1, mode="clip")
            errors = rows[:, places] - rows[:, places].clip(alike.min(axis=1), alike.max(axis=1))
            floors = _STRAY_SHARE * swings
        first, last, usual = np.hsplit(np.abs(errors), [reach, 2 * reach])
        # Nine tenths of Gaussian noise lie within 1.645 σ. A median would miss a square's edges.
        limits = GLITCH_SIGMAS * np.sort(usual)[:, len(inner) * 9 // 10] / 1.645 + floors
        # For each end, channel and length, whether most of the samples that far in are astray.
        counts = (np.array([first, last]) > limits[:, None]).cumsum(axis=2)
        shares = counts / np.arange(1, reach + 1)
        is_astray = (shares[..., SHORTEST_STALE - 1 :] > 1 / 2).all(axis=1).any(axis=1)
        return np.compress(is_astray, [0, length - 1])
