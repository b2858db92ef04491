"""Fit one tone to each of the cores that take a record's samples in turn."""

from typing import NamedTuple

import numpy as np

from station.analysis.records import Complexes, Floats, Ints
from station.analysis.spectrum import folded_bins

MOST_CORES = 64

# Only a bound on the time taken. The frequency is already good to a small part of a bin.
_MOST_ROUNDS = 5
# The normal equations square a matrix's condition, so doubles resolve no less than about this.
_SINGULAR = 1e-10


class CoreFit(NamedTuple):
    """Arrays are over the cores, from the one that took the first sample."""

    offsets: Floats
    phasors: Complexes
    """A core's tone is Re(phasor · exp(j · rad · time)), at the times when it ought to sample."""
    offset_sigma: float
    phasor_sigma: float
    """Like `offset_sigma`, the standard deviation of the least certain core's."""
    tone: Complexes
    """Over the samples: the tone that all the cores share is the real part of this."""
    rest: Floats
    """Over the samples: what the fit leaves."""


def spur_bins(tone_bins: float, length: int, cores: int) -> tuple[Floats, Floats]:
    """Return where unlike offsets make lines, and where unlike gains and delays make images."""
    shifts_rad = 2 * np.pi * np.arange(1, cores) / cores
    images_rad = shifts_rad + 2 * np.pi * tone_bins / length
    return folded_bins(shifts_rad, length), folded_bins(images_rad, length)


def fit_cores(record: Floats, rad: float, cores: int, harmonics: Ints) -> CoreFit:
    """Fit an offset and a tone for each core, with a frequency and `harmonics` that they share.

    `rad` is the frequency to start from, in radians a sample.
    """
    length = len(record) // cores * cores
    # From here on, arrays are over the cores and then over each one's samples.
    samples = record[:length].reshape(-1, cores).T
    times = np.arange(length).reshape(-1, cores).T - (length - 1) / 2
    for _ in range(_MOST_ROUNDS):
        turning = np.exp(1j * rad * times)
        own = np.stack([np.ones_like(times), turning.real, -turning.imag], axis=2)
        inverse = np.linalg.pinv(own.mT @ own, _SINGULAR, hermitian=True)
        # One core alone may see the tone at too few phases to place it.
        _, real, imaginary = np.linalg.lstsq(own.reshape(length, 3), samples.ravel())[0]
        tone, size = (real + 1j * imaginary) * turning, np.hypot(real, imaginary)
        retuning = -tone.imag / size * times / length
        overtones = (turning[:, :, None] ** harmonics).view(float)
        columns = np.dstack([samples, retuning, overtones])

        # What the cores share is fitted to whatever their own terms cannot explain.
        explained = inverse @ (own.mT @ columns)
        left = (columns - own @ explained).reshape(length, -1)
        products = left.T @ left
        shared = np.linalg.lstsq(products[1:, 1:], products[1:, 0], _SINGULAR)[0]
        weights = np.append(1, -shared)
        rest = left @ weights
        step_rad = shared[0] / size / length
        rad += step_rad
        # Stop once a step moves the tone by less than the noise.
        if abs(shared[0]) < rest.std():
            break

    offsets, real, imaginary = (explained @ weights).T
    phasors = real + 1j * imaginary
    variance = rest @ rest / max(length - 3 * cores - len(shared), 1)
    sigmas = np.sqrt(variance * np.diagonal(inverse, axis1=1, axis2=2).max(axis=0))
    return CoreFit(offsets, phasors, sigmas[0], sigmas[1:].max(), tone.ravel(), rest)
