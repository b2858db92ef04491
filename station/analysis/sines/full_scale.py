"""The size of a converter's step in a record that is not in its plain codes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Converter
from station.analysis.records import Floats
from station.doubts import Doubt

_TRIAL_SAMPLES = 2**16
# Codes that were averaged or filtered swing by more than this. Volts seldom do.
_LEAST_SPAN_OF_CODES = 32
_MOST_AVERAGED = 64


def lsb_size(
    record: NDArray[Any], extremes: Floats, converter: Converter
) -> tuple[float, list[Doubt]]:
    """Return one LSB in the record's units, or NaN if the record does not show it."""
    low, high = extremes.tolist()
    span, is_outside = high - low, low < converter.min_code or high > converter.max_code
    if span > _LEAST_SPAN_OF_CODES and not (is_outside or low % 1 or high % 1):
        return 1.0, []
    values = np.unique(record[:_TRIAL_SAMPLES]).astype(float)
    if not np.any(values % 1):
        unit = int(np.gcd.reduce(np.diff(values).astype(np.int64), initial=0))
        unit &= -unit
        if unit > 1 and is_outside and span < unit * converter.codes:
            shift = unit.bit_length() - 1
            return unit, [Doubt(f"the codes are left-justified: their low {shift} bits are unused")]
        return 1.0, []

    step = _grid_step(values)
    is_average = step > 1 / _MOST_AVERAGED and np.isclose(1 / step, np.round(1 / step), rtol=1e-3)
    if span < step * converter.codes and not (is_average and span > _LEAST_SPAN_OF_CODES):
        return step, [
            Doubt(f"the samples are not codes. Their step, {step:.6g}, is taken as 1 LSB")
        ]
    if span > min(_LEAST_SPAN_OF_CODES, converter.codes / 4):
        return 1.0, []
    return np.nan, [Doubt("the samples are not codes and show no step, so full scale is unknown")]


def _grid_step(values: Floats) -> float:
    """Return the step of which the gaps between sorted values are multiples, or else NaN."""
    gaps = np.sort(np.diff(values))
    if len(gaps) < 8:
        return np.nan
    step = gaps[0]
    # Values that were printed with few digits put an error on each gap, so the step is refined.
    for most_steps in (1.9, 4.5):
        small = gaps[gaps < most_steps * step]
        step = (
            small.sum()
            / np.maximum(np.round(small / np.median(small[small < 1.9 * step])), 1).sum()
        )
    multiples = gaps[: max(len(gaps) // 4, 8)] / step
    return float(step) if np.abs(multiples - np.round(multiples)).max() < 0.3 else np.nan
