"""Two channels as one complex signal, I + jQ, whose spectrum has a side for each sign."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.fft import fft

from station.analysis import spectrum
from station.analysis.fit.steady import RESOLUTION_BINS, fit_tones
from station.analysis.records import UnmeasurableError, decibels
from station.analysis.sine import SineFit
from station.doubts import Doubt, flags_of, kind_of


@dataclass(frozen=True)
class IqSine:
    """Frequencies are signed. SINAD and SFDR count the image, and SNR and THD do not.

    With I = cos θ, the other channel is Q = (1 + gain mismatch) · sin(θ + phase error).
    """

    frequency_hz: float
    amplitude: float
    amplitude_dbfs: float
    sinad_db: float
    snr_db: float
    thd_dbc: float
    sfdr_dbc: float
    spur_hz: float
    image_dbc: float
    gain_mismatch_pct: float
    phase_error_deg: float
    flags: tuple[str, ...]
    warnings: tuple[str, ...]


def combine_iq(fit: SineFit, sample_rate_hz: float) -> IqSine:
    """Return the figures of I + jQ from the fit of those two records, or raise the reason."""
    sine, tones, powers = fit.sine, fit.records.fit, fit.powers
    for name, problem in zip("IQ", sine.problem, strict=True):
        if problem:
            raise UnmeasurableError(Doubt(f"{problem}, in {name}", kind_of(problem)))
    bins, bin_hz = tones.bins[:, 0], sample_rate_hz / tones.length
    if np.ptp(bins) > RESOLUTION_BINS:
        raise UnmeasurableError("not one signal: the tones of I and Q differ in frequency")

    in_phase, quadrature = 2 * tones.amplitudes[:, 0]
    ratio = quadrature / in_phase
    if {"slipped", "wander"} & {*sine.flags[0], *sine.flags[1]}:
        # Each record was mended by itself, which may have turned one against the other.
        raw = np.array(fit.records.codes, float)
        plain = fit_tones(raw, bins[:1, None], np.ones((1, 1), int), refine=False).amplitudes
        ratio = plain[1, 0] / plain[0, 0]
    sign = 1 if ratio.imag <= 0 else -1
    # A perfect pair has 1 here.
    balance = 1j * (ratio if sign > 0 else ratio.conjugate())
    signal, image = np.abs(in_phase * np.array([1 + balance, 1 - balance]) / 2) ** 2

    spur, spur_bins = max(_worst_spur(fit), (image, -sign * bins.mean()))
    # The power of a complex signal is that of its two parts together.
    parts = [powers.error.sum() + image, powers.noise.sum(), powers.distortion.sum(), spur, image]
    error_dbc, noise_dbc, thd_dbc, spur_dbc, image_dbc = decibels(np.array(parts) / signal)
    warnings = tuple(dict.fromkeys([*sine.warnings[0], *sine.warnings[1]]))
    return IqSine(
        frequency_hz=sign * bins.mean() * bin_hz,
        amplitude=signal**0.5,
        amplitude_dbfs=sine.amplitude_dbfs[0] + decibels(signal / sine.amplitude[0] ** 2),
        sinad_db=-error_dbc,
        snr_db=-noise_dbc,
        thd_dbc=thd_dbc,
        sfdr_dbc=-spur_dbc,
        spur_hz=spur_bins * bin_hz,
        image_dbc=image_dbc,
        gain_mismatch_pct=100 * (abs(balance) - 1),
        phase_error_deg=float(np.angle(balance, deg=True)),
        flags=flags_of(warnings),
        warnings=warnings,
    )


def _worst_spur(fit: SineFit) -> tuple[float, float]:
    """Return the power and the signed bin of the strongest line but DC, the tone and its image."""
    tones, band = fit.records.fit, fit.records.residual.band
    is_tone = np.arange(tones.amplitudes.shape[1]) == 0
    rest = fit.records.rows - replace(tones, amplitudes=tones.amplitudes * is_tone).waveform()
    # The conjugate has the negative frequencies where the search expects them.
    sides = fft(rest[0] + np.array([[1j], [-1j]]) * rest[1])[:, band.first : band.last + 1]
    powers, bins = spectrum.worst_spur(sides, spectrum.power_of(sides), tones.length, band.first)
    # The search counts a real line's mirror image too, which only one at Nyquist lacks.
    powers /= np.where(bins > tones.length / 2 - 0.25, 1, 2)
    side = powers.argmax()
    return powers[side], -bins[side] if side else bins[side]
