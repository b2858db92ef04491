"""What `measure_sine` returns."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from station.analysis.records import Floats, Mask, Texts


def _nothing() -> Any:
    """The default of the fields that 0.1.0 lacked, so that its calls still build a `Sine`."""
    return np.empty(0)


@dataclass(frozen=True)
class Sine:
    """The result of `measure_sine`.

    Every attribute has the leading axes of the input, and so is a scalar for a single record. A
    record with a `problem` is NaN throughout. Amplitudes are in the record's units. `enob_bits`
    and the dBFS figures are NaN without a converter to give the full scale.

    Attributes
    ----------
    frequency_hz, amplitude, offset : ndarray
        The fitted tone's frequency, peak amplitude and DC offset.
    amplitude_dbfs : ndarray
        The amplitude relative to a sine that spans all codes.
    sinad_db : ndarray
        The signal to noise and distortion ratio.
    snr_db : ndarray
        The signal to noise ratio, without the harmonics that THD counts.
    thd_dbc : ndarray
        The total harmonic distortion; NaN if none of its harmonics can be measured.
    sfdr_dbc, sfdr_dbfs : ndarray
        The spurious-free dynamic range, from the tone and from full scale.
    spur_hz : ndarray
        The frequency of the strongest spur, whether or not it is a harmonic.
    enob_bits : ndarray
        The effective number of bits, referred to full scale.
    noise_rms : ndarray
        The noise that `snr_db` counts.
    noise_density_per_rthz : ndarray
        `noise_rms` over the square root of the bandwidth.
    warnings : ndarray of tuple of str
        For each record, reasons to doubt the result, such as clipping.
    problem : ndarray of str
        Why the record could not be measured, or an empty string.
    flags : ndarray of tuple of str
        For each record, the words for what is wrong with it, such as ``"clipped"``.
    harmonics_dbc : ndarray
        Each harmonic that THD counts, from the second, along a last axis. One that falls on DC,
        on the tone or outside the band is NaN.
    harmonics_found : ndarray of bool
        False when they do not clear the noise, so that `thd_dbc` is only an upper bound.
    thd_n_dbc : ndarray
        Distortion and noise relative to the tone.
    noise_a_rms : ndarray
        `noise_rms` with the A-weighting of IEC 61672.
    dynamic_range_db, dynamic_range_a_db : ndarray
        A sine that spans all codes, over `noise_rms` and over `noise_a_rms`.
    frequency_drift_ppm, amplitude_drift_pct, baseline_drift : ndarray
        The span of the slow movement that the other figures leave out, or 0 if there is none.
    slips : ndarray of tuple of int
        For each record, the places where samples are lost, repeated or stale.
    """

    frequency_hz: Floats
    amplitude: Floats
    amplitude_dbfs: Floats
    offset: Floats
    sinad_db: Floats
    snr_db: Floats
    thd_dbc: Floats
    sfdr_dbc: Floats
    sfdr_dbfs: Floats
    spur_hz: Floats
    enob_bits: Floats
    noise_rms: Floats
    noise_density_per_rthz: Floats
    warnings: Texts
    problem: Texts
    flags: Texts = field(default_factory=_nothing)
    harmonics_dbc: Floats = field(default_factory=_nothing)
    harmonics_found: Mask = field(default_factory=_nothing)
    thd_n_dbc: Floats = field(default_factory=_nothing)
    noise_a_rms: Floats = field(default_factory=_nothing)
    dynamic_range_db: Floats = field(default_factory=_nothing)
    dynamic_range_a_db: Floats = field(default_factory=_nothing)
    frequency_drift_ppm: Floats = field(default_factory=_nothing)
    amplitude_drift_pct: Floats = field(default_factory=_nothing)
    baseline_drift: Floats = field(default_factory=_nothing)
    slips: Texts = field(default_factory=_nothing)
