"""The average period of a record whose period is not a whole number of samples.

A frame cut from such a record is not periodic, and an FFT of it rings. So the frames are
averaged as the one Fourier series that fits them all best. The series can then be read on an
exact grid of any size, with no interpolation error and no loss at the record's ends.
"""

from dataclasses import dataclass

import numpy as np

from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import SHORTEST_STALE
from station.analysis.pulses.harmonics import Harmonics
from station.analysis.pulses.spikes import FEWEST_PERIODS, periodic_spikes
from station.analysis.records import Complexes, Floats, Mask, robust_rms

LEAST_ERROR_SHARE = 1e-4
"""An error under this share of the step changes no figure, so it is not looked into."""

# A fold converges in a few rounds. This only bounds one whose spikes come and go.
_MAX_ROUNDS = 12


@dataclass(frozen=True)
class Series:
    """A periodic waveform: the real part of Σ amplitudes[k] · exp(2πj k n / period_samples)."""

    amplitudes: Complexes
    period_samples: float

    @classmethod
    def of_frame(cls, frame: Floats) -> "Series":
        """Return the series through the samples of exactly one period."""
        amplitudes = np.fft.rfft(frame) / len(frame)
        amplitudes[1 : (len(frame) + 1) // 2] *= 2
        return cls(amplitudes, float(len(frame)))

    def frame(self, size: int, start_samples: float = 0.0) -> Floats:
        """Return the waveform at `size` even steps through one period."""
        harmonics = np.arange(len(self.amplitudes))
        turn = np.exp(2j * np.pi * harmonics * start_samples / self.period_samples)
        if 2 * len(harmonics) <= size:
            halves = self.amplitudes * turn * (size / 2)
            halves[0] *= 2
            return np.fft.irfft(halves, size)
        bins = np.zeros(size, dtype=complex)
        np.add.at(bins, harmonics % size, self.amplitudes * turn)
        return np.asarray(np.fft.ifft(bins).real * size)

    def up_to(self, count: int) -> "Series":
        """Return the first `count` terms."""
        return Series(self.amplitudes[:count], self.period_samples)

    def crossing_near(self, guess_samples: float, reach_samples: float, level: float) -> float:
        """Refine a rising crossing of `level` by Newton's method, staying near the guess."""
        rates = 2j * np.pi * np.arange(len(self.amplitudes)) / self.period_samples
        time = guess_samples
        for _ in range(3):
            shifted = self.amplitudes * np.exp(rates * time)
            if (slope := (shifted @ rates).real) > 0:
                time -= (shifted.sum().real - level) / slope
            time = min(max(time, guess_samples - reach_samples), guess_samples + reach_samples)
        return float(time % self.period_samples)


@dataclass(frozen=True)
class Fold:
    """The average period of a record, and how the record differs from it."""

    series: Series
    scatter_rms: float
    """The rms deviation of the periods from their average, without the spikes."""
    noise_rms: float
    """The noise alone: a median estimate, which the extra scatter on the edges does not raise."""
    is_spike: Mask
    cleaned: Floats
    """The record, with the average in place of each spike."""
    model: Floats
    """The average, at each sample of the record."""
    resolution: float
    """The size of one code, or 0 if the record shows none."""

    @property
    def spikes(self) -> int:
        """How many runs of samples were left out."""
        return int(np.count_nonzero(self.is_spike & ~np.roll(self.is_spike, 1)))

    @property
    def stale_samples(self) -> int:
        """How many samples at the start do not belong to the wave."""
        count = int(self.is_spike.argmin())
        return count if count >= SHORTEST_STALE else 0


def fold(record: Floats, period_samples: float, mended: Floats | None = None) -> Fold:
    """Average the periods of a record, refining the period and leaving spikes out.

    `mended` is the record without its `lone_spikes`. Starting from it keeps a spike out of the
    first average, where it would hide itself.
    """
    cleaned = record if mended is None else mended
    spikes = cleaned != record
    resolution = code_size(record)
    # On a quiet converter most samples agree exactly, and one code of flicker is no spike.
    least_noise = max(resolution / 2, LEAST_ERROR_SHARE * np.ptp(cleaned))
    time = np.arange(len(record)) - (len(record) - 1) / 2
    for _ in range(_MAX_ROUNDS):
        basis = Harmonics(len(record), period_samples)
        series = Series(basis.fit(cleaned), period_samples)
        model = basis.evaluate(series.amplitudes)

        # A Gauss-Newton step in the fundamental frequency, with the amplitudes projected out.
        effect = time * basis.evaluate(1j * np.arange(len(series.amplitudes)) * series.amplitudes)
        effect -= basis.evaluate(basis.fit(effect))
        step_rad = effect @ (cleaned - model) / (effect @ effect + np.finfo(float).tiny)
        model += step_rad * effect
        period_samples = 2 * np.pi / (2 * np.pi / period_samples + step_rad)

        residual = record - model
        if len(record) >= FEWEST_PERIODS * period_samples:
            spikes = periodic_spikes(residual, period_samples, least_noise)
        repaired = np.where(spikes, model, record)
        change = max(np.abs(step_rad * effect).max(), np.abs(repaired - cleaned).max())
        cleaned = repaired
        if change < 0.3 * np.median(np.abs(residual)) + 1e-9 * np.ptp(record):
            break

    freedom = max(len(record) - 2 * len(series.amplitudes), 1) / len(record)
    kept = residual[~spikes] / np.sqrt(freedom)
    return Fold(
        series=Series(Harmonics(len(record), period_samples).fit(cleaned), period_samples),
        scatter_rms=float(np.sqrt(np.mean(kept**2))),
        noise_rms=robust_rms(kept),
        is_spike=spikes,
        cleaned=cleaned,
        model=model,
        resolution=resolution,
    )
