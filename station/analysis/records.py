"""Array types, input checks and helpers that all the measurements share."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from station.doubts import Doubt

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Texts = NDArray[np.object_]

MIN_SAMPLES = 16
"""A fit of one tone takes four parameters, and needs a few times as many samples."""
CHUNK_SAMPLES = 2**17
"""A long record is read in pieces of this size, which stay in the processor's cache."""

# Gaussian noise has a deviation of this many times the median of its absolute values.
MAD_TO_SIGMA = 1.4826
ROUNDING_LSB: float = 12**-0.5
"""The rms error of an ideal quantiser."""

# SCPI instruments write 9.9e37 for an overload and 9.91e37 for "not a number".
OVERLOAD = 9.8e37


class UnmeasurableError(ValueError):
    """Raised when a record cannot give the measurement that was asked for.

    The message starts with a short name for the reason, such as ``flat`` or ``too short``.

    Examples
    --------
    >>> from station.analysis import UnmeasurableError, measure_pulse
    >>> try:
    ...     measure_pulse([7] * 256)
    ... except UnmeasurableError as error:
    ...     print(error)
    flat: every sample is stuck at 7
    """


def as_rows(samples: ArrayLike, minimum: int = MIN_SAMPLES) -> tuple[NDArray[Any], tuple[int, ...]]:
    """Return the records as the rows of a 2-D array, and the shape of their leading axes."""
    array = np.atleast_1d(samples)
    if array.dtype.kind not in "iuf":
        raise UnmeasurableError(f"not real numbers: the samples are of type {array.dtype}")
    length = array.shape[-1]
    if length == 0:
        raise UnmeasurableError("empty: the record has no samples")
    if length < minimum:
        raise UnmeasurableError(f"too short: {length} samples, and at least {minimum} are needed")
    return array.reshape(-1, length), array.shape[:-1]


def extremes_of(rows: NDArray[Any]) -> Floats:
    """Return each row's lowest value, and then each one's highest."""
    return np.array([rows.min(axis=1), rows.max(axis=1)], dtype=float)


def screen(rows: NDArray[Any], extremes: Floats | None = None) -> Texts:
    """Return, for each row, why nothing can be measured on it, or an empty string."""
    low, high = extremes_of(rows) if extremes is None else extremes
    finite = (low > -OVERLOAD) & (high < OVERLOAD)
    problems = np.full(len(rows), "", dtype=object)
    for row in np.flatnonzero(~finite):
        first = np.argmin(np.abs(rows[row].astype(float)) < OVERLOAD)
        problems[row] = Doubt(f"non-finite: sample {first} is {rows[row, first]:g}", "non-finite")
    for row in np.flatnonzero(finite & (low == high)):
        problems[row] = f"flat: every sample is stuck at {low[row]:g}"
    return problems


def single_record(samples: ArrayLike) -> Floats:
    """Return one record as floats, or raise the reason why it cannot be measured."""
    rows, leading = as_rows(samples)
    if leading:
        raise ValueError("this measurement takes one record at a time, as a 1-D array")
    if problem := screen(rows)[0]:
        raise UnmeasurableError(problem)
    return np.asarray(rows[0], dtype=float)


def scatter(values: ArrayLike, measured: Mask, leading: tuple[int, ...]) -> Floats:
    """Lay the results of the `measured` rows out over the leading axes, with NaN for the rest."""
    found = np.asarray(values, dtype=float)
    if not measured.all():
        padded = np.full((len(measured), *found.shape[1:]), np.nan)
        padded[measured] = found
        found = padded
    return found.reshape(leading + found.shape[1:])[()]


def check_sample_rate(sample_rate_hz: float) -> None:
    if not 0 < sample_rate_hz < np.inf:
        raise ValueError(f"the sample rate must be positive and finite, not {sample_rate_hz}")


def decibels(power_ratio: ArrayLike) -> Floats:
    """Return 10 log10 of a ratio, held within the ±320 dB that doubles can resolve."""
    return np.asarray(10 * np.log10(np.minimum(np.maximum(power_ratio, 1e-32), 1e32)))


def robust_rms(errors: Floats) -> float:
    """Return the rms of errors that are mostly Gaussian, which a few wild ones do not raise."""
    return MAD_TO_SIGMA * float(np.median(np.abs(errors)))


def row_medians(rows: Floats, counted: Mask) -> Floats:
    """Return the median of each row's `counted` values, or infinity for a row with none."""
    ordered, counts = np.sort(np.where(counted, rows, np.inf)), counted.sum(axis=1, keepdims=True)
    middles = np.hstack([np.maximum(counts - 1, 0) // 2, counts // 2])
    return np.asarray(np.take_along_axis(ordered, middles, axis=1).mean(axis=1))


def run_numbers(places: Ints) -> Ints:
    """Number the runs of neighbours among rising places, and return the run of each place."""
    return np.cumsum(np.diff(places, prepend=places[:1]) > 1)
