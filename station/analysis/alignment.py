"""Sub-sample alignment of periodic frames by FFT phase shift."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from station.analysis.pulses.frame_flaws import frame_flags
from station.analysis.records import (
    OVERLOAD,
    Complexes,
    Floats,
    Ints,
    Texts,
    as_rows,
    scatter,
    screen,
)

# Newton's method converges quadratically, so after a step this small the error is about 1e-8
# of a sample.
_LAST_STEP_SAMPLES = 1e-4
# If every round has to bisect, this many leave an error of 1e-12 of a sample.
_MAX_ROUNDS = 40


@dataclass(frozen=True)
class Alignment:
    """The result of `align_frames`.

    Every attribute has the leading axes of the input. A frame with a `problem` is all NaN.

    Attributes
    ----------
    aligned : ndarray
        The frames, each shifted to start at its rising crossing.
    shift_samples : ndarray
        The delay, under one sample, that moves the crossing onto the next sample.
    crossing_samples : ndarray
        Where the crossing was, counted from the frame's first sample.
    problem : ndarray of str
        Why the frame could not be aligned, or an empty string.
    flags : tuple of str
        For each frame, ``aliased`` if an edge is too fast for the shift to be exact, and
        ``glitch`` if it has a spike, which the shift spreads over its neighbours.
    """

    aligned: Floats
    shift_samples: Floats
    crossing_samples: Floats
    problem: Texts
    flags: Any = ()


def align_frames(frames: ArrayLike, *, level: float = 0.0) -> Alignment:
    """Align periodic frames on their rising crossing by an FFT phase shift.

    Each frame is shifted, to a fraction of a sample, so that its first sample lies on the
    crossing. The shift is a linear phase across the frame's FFT, with no window.

    Parameters
    ----------
    frames : array_like
        One frame or many, with time along the last axis. A frame is exactly one period of a
        band-limited signal.
    level : float, optional
        The level whose rising crossing becomes the first sample.

    Returns
    -------
    Alignment
        The aligned frames and their shifts. A frame that is flat, is not finite or never
        crosses `level` gets a `problem`, and the others are still aligned.

    Raises
    ------
    UnmeasurableError
        If the frames are not real numbers, or have fewer than 4 samples.

    Examples
    --------
    A sine that rises through zero at sample 10.25 needs a delay of 0.75 samples:

    >>> import numpy as np
    >>> from station.analysis import align_frames
    >>> n = np.arange(64)
    >>> result = align_frames(np.sin(2 * np.pi * (n - 10.25) / 64))
    >>> print(f"{result.crossing_samples:.3f} {result.shift_samples:.3f}")
    10.250 0.750
    >>> np.allclose(result.aligned, np.sin(2 * np.pi * n / 64), atol=1e-6)
    True
    """
    rows, leading = as_rows(frames, minimum=4)
    size = rows.shape[1]
    crosses = (rows < level).any(axis=1) & (rows > level).any(axis=1)
    measured = crosses & (np.abs(rows.sum(axis=1, dtype=float)) < OVERLOAD)
    problems = np.full(len(rows), "", dtype=object)
    for row in np.flatnonzero(~measured):
        problems[row] = screen(rows[[row]])[0] or f"no crossing: the frame never crosses {level:g}"
    centred = np.subtract(rows if measured.all() else rows[measured], level, dtype=float)

    # Rotate each frame to start at the first sample after the crossing.
    after = _first_after_edge(centred)
    twice = np.concatenate([centred, centred], axis=1)
    rotated = np.lib.stride_tricks.sliding_window_view(twice, size, axis=1)[
        np.arange(len(after)), after
    ]
    spectra = np.fft.rfft(rotated).T.copy()
    flags = np.empty(len(rows), dtype=object)
    flags.fill(())
    flags[measured] = frame_flags(rotated, spectra)
    shift = _refine_shift(spectra, size, guess=rotated[:, 0] / (rotated[:, 0] - rotated[:, -1]))

    turn = np.exp(-2j * np.pi * shift / size)
    phase = turn.copy()
    for harmonic in spectra[1:]:
        harmonic *= phase
        phase *= turn
    # irfft drops the imaginary part of the Nyquist bin, which keeps that bin real.
    aligned = np.fft.irfft(spectra.T, size)
    aligned += level
    return Alignment(
        aligned=scatter(aligned, measured, leading),
        shift_samples=scatter(shift, measured, leading),
        crossing_samples=scatter((after - shift) % size, measured, leading),
        problem=problems.reshape(leading)[()],
        flags=flags.reshape(leading)[()],
    )


def rising_crossings(centred: Floats) -> Floats:
    """Return the main rising zero crossing of each oversampled frame, by linear interpolation."""
    after = _first_after_edge(centred)
    a, b = (centred[np.arange(len(centred)), index] for index in (after - 1, after))
    return np.asarray((after - b / (b - a)) % centred.shape[1])


def _first_after_edge(centred: Floats) -> Ints:
    """Return the index of the sample that follows each frame's main rising crossing.

    With the areas above and below zero scaled to cancel, the running sum is lowest where the
    most area lies below before it and above after it. Noise and ringing cross zero too, but
    enclose little.
    """
    above = np.maximum(centred, 0)
    area_above = above.sum(axis=1, keepdims=True)
    area_below = area_above - centred.sum(axis=1, keepdims=True)
    above *= area_below / area_above - 1
    above += centred
    last_below = np.cumsum(above, axis=1, out=above).argmin(axis=1)
    # Samples that are exactly zero tie for lowest; the crossing follows the last negative one.
    rows = np.arange(len(centred))
    while (on_level := centred[rows, last_below] == 0).any():
        last_below[on_level] -= 1
    return np.asarray((last_below + 1) % centred.shape[1])


def _refine_shift(spectra: Complexes, size: int, guess: Floats) -> Floats:
    """Solve for the delay that makes each frame's first sample zero, by Newton's method.

    `spectra` has one column for each frame.
    """
    series = spectra.copy()
    series[0] /= 2
    if size % 2 == 0:
        series[-1] /= 2
    shift = guess.copy()
    low, high = np.zeros_like(shift), np.ones_like(shift)
    pending = np.arange(len(shift))
    for _ in range(_MAX_ROUNDS):
        here = shift[pending]
        turn = np.exp(-2j * np.pi * here / size)
        value, derivative = series[-1].copy(), np.zeros_like(turn)
        for coefficient in series[-2::-1]:
            derivative *= turn
            derivative += value
            value *= turn
            value += coefficient
        slope = (derivative * turn).imag * (2 * np.pi / size)

        low, high = np.where(value.real > 0, here, low), np.where(value.real > 0, high, here)
        with np.errstate(divide="ignore", invalid="ignore"):
            newton = here - value.real / slope
        # On a flat or noisy edge Newton's step can leave the bracket; bisection cannot.
        inside = (newton >= low - 1e-12) & (newton <= high + 1e-12)
        shift[pending] = np.where(inside, newton, (low + high) / 2)
        unsettled = ~inside | (np.abs(newton - here) > _LAST_STEP_SAMPLES)
        if not unsettled.any():
            break
        if not unsettled.all():
            pending, low, high = pending[unsettled], low[unsettled], high[unsettled]
            series = series[:, unsettled]
    return np.asarray(np.clip(shift, 0, 1))
