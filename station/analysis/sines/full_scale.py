"""The size of a converter's step in a record that is not in its plain codes."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Converter
from station.analysis.flaws.code_size import code_size
from station.analysis.records import Floats
from station.doubts import Doubt

# Codes that were averaged or filtered swing by more than this. Volts seldom do.
_LEAST_SPAN_OF_CODES = 32
# A judgement: a step of 1/n is that of n codes averaged, up to this n, and beyond it of volts.
_MOST_AVERAGED = 64


def lsb_size(
    record: NDArray[Any], extremes: Floats, converter: Converter
) -> tuple[float, list[Doubt]]:
    """Return one LSB in the record's units, or NaN if the record does not show it."""
    low, high = extremes.tolist()
    span, is_outside = high - low, low < converter.min_code or high > converter.max_code
    if span > _LEAST_SPAN_OF_CODES and not (is_outside or low % 1 or high % 1):
        return 1.0, []
    step = code_size(record) or np.nan
    if not np.any(record % 1):
        unit = int(step) & -int(step)
        if unit > 1 and is_outside and span < unit * converter.codes:
            shift = unit.bit_length() - 1
            return unit, [Doubt(f"the codes are left-justified: their low {shift} bits are unused")]
        return 1.0, []

    is_average = step > 1 / _MOST_AVERAGED and np.isclose(1 / step, np.round(1 / step), rtol=1e-3)
    if span < step * converter.codes and not (is_average and span > _LEAST_SPAN_OF_CODES):
        return step, [
            Doubt(f"the samples are not codes. Their step, {step:.6g}, is taken as 1 LSB")
        ]
    if span > min(_LEAST_SPAN_OF_CODES, converter.codes / 4):
        return 1.0, []
    return np.nan, [Doubt("the samples are not codes and show no step, so full scale is unknown")]
