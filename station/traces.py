"""Spectra, histograms and INL curves, reduced to what it takes to draw them again."""

from collections.abc import Iterable

import numpy as np

from station.analysis import Converter, Histogram, Linearity
from station.analysis.histogram import Stimulus
from station.analysis.noise import Noise, noise_spectrum
from station.analysis.records import Floats
from station.analysis.spectrum import display_spectrum_db
from station.runs import Trace

_STORED_POINTS = 512


def spectrum_trace(
    record: Floats,
    sample_rate_hz: float,
    converter: Converter | None,
    *,
    tones_hz: Iterable[float],
    spur_hz: float,
    points: int = _STORED_POINTS,
) -> Trace:
    """Return the spectrum in dBFS, or without a converter in dB against its highest line."""
    levels_db = display_spectrum_db(record, converter.codes / 2 if converter else 1.0, points)
    facts = {
        "sample_rate_hz": sample_rate_hz,
        "unit": "dBFS" if converter else "dBc",
        "tones_hz": [float(tone_hz) for tone_hz in tones_hz],
        "spur_hz": float(spur_hz) if np.isfinite(spur_hz) else None,
    }
    if np.iscomplexobj(record):
        facts["is_two_sided"] = True
    if not converter:
        levels_db -= levels_db.max()
    return Trace("spectrum", levels_db.astype(np.float16), facts)


def noise_trace(
    noise: Noise, sample_rate_hz: float | None, scale: float, unit: str, points: int = 256
) -> Trace:
    """Return the lowest and highest sample in each stretch, its course, and then the spectrum.

    All are about the mean, and `scale` turns them into `unit`.
    """
    record, course = (scale * (each - noise.mean) for each in (noise.mended, noise.course))
    starts = np.linspace(0, len(record), min(points, len(record)), endpoint=False).astype(int)
    bounds = [each.reduceat(record, starts) for each in (np.minimum, np.maximum)]
    frequencies_hz, densities = noise_spectrum(record - course, sample_rate_hz or 1.0, points)
    facts = {
        "sample_rate_hz": sample_rate_hz,
        "samples": len(record),
        "points": len(starts),
        "unit": unit,
        "hum_hz": list(noise.hum_hz),
    }
    curves = [*bounds, course[starts], frequencies_hz, densities]
    return Trace("noise", np.concatenate(curves).astype(np.float32), facts)


def histogram_trace(histogram: Histogram, stimulus: Stimulus) -> Trace:
    """Return the counts, from which DNL and INL follow exactly."""
    counts = histogram.cycle_counts
    facts = {
        "stimulus": stimulus,
        "first_code": histogram.first_code,
        "tested_codes": list(histogram.tested_codes),
        "missing_codes": histogram.missing_codes[:256].tolist(),
    }
    return Trace("histogram", counts.astype(np.min_scalar_type(counts.max())), facts)


def linearity_trace(linearity: Linearity, points: int = _STORED_POINTS // 2) -> Trace:
    """Return the lowest and highest INL in each group of codes, then the same of any DNL."""
    curves = [linearity.inl_lsb[:-1]]
    if linearity.dnl_min_lsb is not None:
        curves.append(np.diff(linearity.inl_lsb))
    points = min(points, len(curves[0]))
    starts = np.linspace(0, len(curves[0]), points, endpoint=False).astype(int)
    bounds = [each.reduceat(curve, starts) for curve in curves for each in (np.minimum, np.maximum)]
    facts = {
        "tested_codes": list(linearity.tested_codes),
        "points": points,
        "inl_uncertainty_lsb": linearity.inl_uncertainty_lsb,
        "dnl_uncertainty_lsb": linearity.dnl_uncertainty_lsb,
        "fits_model": linearity.fits_model,
    }
    return Trace("linearity", np.concatenate(bounds).astype(np.float32), facts)
