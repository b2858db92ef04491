"""Find what keeps a frame of one period from being band-limited, as an FFT shift needs it to be.

The shared Hampel test is not used here. A frame has no other periods to compare with, and most of
it is edges and ringing, so that test finds only half as many spikes of a tenth of the step.
"""

import numpy as np

from station.analysis.records import MIN_SAMPLES, Complexes, Floats, Texts

HARMLESS_GAIN = 0.05
"""With less gain than this near Nyquist, interpolation errs by under 0.5 % of the step."""

# White noise gives a largest difference of this many medians in under one frame in 10,000.
_NOISE_MEDIANS = 14


def frame_flags(frames: Floats, spectra: Complexes) -> Texts:
    """Return a tuple of flags for each row of `frames`. `spectra` has their FFTs as columns."""
    flags, size = np.empty(len(frames), dtype=object), frames.shape[1]
    flags.fill(())
    if size < MIN_SAMPLES:
        return flags
    # Harmonic k of an ideal square wave is 1 / k of its first.
    orders = np.arange(len(spectra))[-(len(spectra) // 5) :]
    top = (np.abs(spectra[orders]) * orders[:, None]).max(axis=0)
    rows = np.flatnonzero(top > HARMLESS_GAIN * np.abs(spectra[1]))
    # The first harmonic of a narrow pulse is small beside its step.
    rows = rows[top[rows] > HARMLESS_GAIN * np.ptp(frames[rows], axis=1) * size / np.pi]

    # Noise reaches Nyquist too, but is spread over the frame. A fast edge or a spike is not.
    wrapped = np.pad(frames[rows], ((0, 0), (3, 3)), mode="wrap")
    roughness = np.abs(np.diff(wrapped[:, 1:-1], 4))
    # A quiet converter's median is 0, though it flickers.
    usual = np.maximum(np.median(roughness, axis=1), 1e-3 * np.ptp(wrapped, axis=1))
    is_local = roughness.max(axis=1) > _NOISE_MEDIANS * usual
    places = roughness.argmax(axis=1)[:, None] + np.arange(7)
    slopes = np.diff(np.take_along_axis(wrapped, places, axis=1))
    # A spike goes out and comes back, and the wave on both sides goes on as before.
    slopes -= (slopes[:, [1]] + slopes[:, [4]]) / 2
    out_and_back = np.minimum(np.abs(slopes[:, 2]), np.abs(slopes[:, 3]))
    is_spike = (slopes[:, 2] * slopes[:, 3] < 0) & (
        out_and_back > 3 * np.maximum(np.abs(slopes[:, 2] + slopes[:, 3]), np.abs(slopes[:, 1]))
    )
    for row, spike in zip(rows[is_local], is_spike[is_local], strict=True):
        flags[row] = ("glitch",) if spike else ("aliased",)
    return flags
