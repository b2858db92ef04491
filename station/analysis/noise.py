"""The noise of a steady input, with its hum, drift, jumps and spikes each apart."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.fft import rfft

from station.analysis.converter import Converter
from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.glitches import Outliers
from station.analysis.flaws.search import FlawSearch
from station.analysis.idle.drift import fit_drift
from station.analysis.idle.hum import find_hum, hidden_hum_rms
from station.analysis.idle.jumps import find_jumps
from station.analysis.records import OVERLOAD, ROUNDING_LSB, Floats, Ints, as_rows, single_record
from station.analysis.spectrum import HANN_NOISE_BINS, hann, power_of
from station.doubts import Doubt, Flag, flags_of
from station.text import first_few

# Data sheets take the peak-to-peak noise to be this many σ, which holds 99.9 % of the samples.
_NOISE_FREE_SIGMAS = 6.6
# Hum hides small jumps, and jumps and drift hide weak hum, so each is sought without the others.
_ROUNDS = 3
# A converter's filter spreads a jump over the samples beside it, which then belong to no level.
_BLURRED = np.arange(-2, 2)
# More than the neighbours that a spike is held against.
_MIRRORED = 8


@dataclass(frozen=True)
class Noise:
    """The result of `measure_noise`, in the record's units. `docs/measurements.md` defines it."""

    mean: float
    noise_rms: float
    noise_pp: float
    short_term_rms: float
    """From one sample to the next, which leaves out any slow wander."""
    hum_rms: float | None
    hum_hz: tuple[float, ...]
    """The lines as they appear. With none, `hum_rms` is the most that the noise could hide."""
    drift_per_sample: float
    drift_per_s: float | None
    jump_samples: Ints
    spikes: Ints
    effective_bits: float | None
    noise_free_bits: float | None
    dynamic_range_db: float | None
    course: Floats
    """The level at each sample, with its drift and jumps."""
    mended: Floats
    """The record without its spikes."""
    warnings: tuple[Doubt, ...]

    @property
    def jumps(self) -> int:
        return len(self.jump_samples)

    @property
    def flags(self) -> tuple[Flag, ...]:
        return flags_of(self.warnings)


def measure_noise(
    samples: ArrayLike, sample_rate_hz: float | None, converter: Converter | None
) -> Noise:
    """Measure one record. Hum needs the sample rate, and the figures in bits need the converter."""
    raw = as_rows(samples)[0][0].astype(float)
    # A quiet converter may well stay on one code.
    record = raw if abs(raw[0]) < OVERLOAD and raw.min() == raw.max() else single_record(raw)
    outliers = _spikes(record)
    record, step = outliers.mend(record), code_size(record)
    is_noise = np.ones(len(record), dtype=bool)
    is_noise[outliers.glitches] = False
    mean = float(record[is_noise].mean())
    centred = record - mean

    hum, hum_hz, hum_unknowns = np.zeros(len(record)), list[float](), 0
    for _ in range(_ROUNDS):
        jumps = find_jumps(centred - hum, step)
        course = fit_drift(centred - hum, jumps)
        if sample_rate_hz:
            hum, hum_hz, hum_unknowns = find_hum(centred - course.wave, sample_rate_hz)
        if not hum_hz:
            break
    rest = centred - course.wave - hum
    is_noise[(jumps[:, None] + _BLURRED).ravel()] = False
    noise = rest[is_noise]
    rms = math.sqrt(noise.var() * len(record) / (len(record) - course.unknowns - hum_unknowns))
    hum_rms = hidden_hum_rms(rest, sample_rate_hz) if sample_rate_hz else None
    if hum_hz:
        hum_rms = math.sqrt(max(np.mean(hum**2) - rms**2 * hum_unknowns / len(record), 0))
    return Noise(
        mean,
        rms,
        float(np.ptp(noise)),
        math.sqrt(np.mean(np.diff(noise) ** 2) / 2),
        hum_rms,
        tuple(hum_hz),
        course.slope,
        course.slope * sample_rate_hz if sample_rate_hz else None,
        jumps,
        outliers.glitches,
        *_resolution(rms, converter),
        course.wave + mean,
        record,
        _doubts(record[is_noise], outliers.glitches, converter),
    )


def noise_spectrum(record: Floats, sample_rate_hz: float, points: int) -> tuple[Floats, Floats]:
    """Return frequencies and the density at each, in rms for each √Hz, under a Hann window.

    The bins are averaged in bands that widen with frequency, so the power is kept.
    """
    power = power_of(hann(rfft(record - record.mean())[None]))[0]
    edges = np.unique(np.geomspace(1, len(power), points + 1).round().astype(int))
    means = np.add.reduceat(power, edges[:-1]) / np.diff(edges)
    densities = np.sqrt(2 * means / (HANN_NOISE_BINS * len(record) * sample_rate_hz))
    return (edges[:-1] + edges[1:] - 1) / 2 * sample_rate_hz / len(record), densities


def _spikes(record: Floats) -> Outliers:
    """A steady input has no edge at its ends, so those are mirrored and searched like the rest."""
    found = FlawSearch(np.pad(record, _MIRRORED, "reflect")[None], "dc").outliers[0]
    places = found.glitches - _MIRRORED
    is_inside = (places >= 0) & (places < len(record))
    return Outliers(places[is_inside], found.glitch_errors[is_inside])


def _resolution(
    rms_lsb: float, converter: Converter | None
) -> tuple[float | None, float | None, float | None]:
    """Return the effective bits, the noise-free bits and the dynamic range in dB."""
    if not converter:
        return None, None, None
    return (
        converter.bits - math.log2(max(rms_lsb, 1)),
        converter.bits - math.log2(max(_NOISE_FREE_SIGMAS * rms_lsb, 1)),
        20 * math.log10(converter.codes / 8**0.5 / max(rms_lsb, ROUNDING_LSB)),
    )


def _doubts(record: Floats, spikes: Ints, converter: Converter | None) -> tuple[Doubt, ...]:
    doubts = []
    if len(spikes):
        places = first_few(spikes.tolist(), 6)
        doubts.append(Doubt(f"the spikes at samples {places} are left out", "glitch"))
    if converter and (count := np.isin(record, (converter.min_code, converter.max_code)).sum()):
        words = f"clipping: {count} samples are at the limit, which hides noise. Move the input"
        doubts.append(Doubt(words, "clipped"))
    if not np.ptp(record):
        doubts.append(Doubt("every sample is the same, so any noise is under one code"))
    return tuple(doubts)
