"""Tones whose codes were read with the wrong sign convention or byte order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import rfft

from station.analysis import spectrum
from station.analysis.converter import Converter
from station.analysis.miscoding import Codes, other_readings
from station.doubts import Doubt

_TRIAL_SAMPLES = 4096
# Enough for two tones under a Hann window.
_LINE_BINS = 10
# Miscoded values wrap round, and so span most of a word.
_LEAST_SPAN = 32
_PURER = 30
_MOST_IMPURITY = 0.05


def recoded(record: NDArray[Any], converter: Converter | None) -> tuple[Codes, Doubt] | None:
    """Return another reading of the codes, if it holds far purer tones than they do."""
    trial = record[:_TRIAL_SAMPLES]
    if np.any(trial % 1) or not _LEAST_SPAN <= float(record.max()) - float(record.min()) <= 2**32:
        return None
    codes = record.astype(np.int64)
    least, best = min(_impurity(trial) / _PURER, _MOST_IMPURITY), None
    for _, words, other in other_readings(codes, converter):
        if (impurity := _impurity(other[:_TRIAL_SAMPLES])) < least:
            cure = "The figures are of that reading. Correct the coding or the byte order"
            least = impurity
            best = other, Doubt(f"the codes make far more sense {words}. {cure}", "miscoded")
    return best


def _impurity(record: NDArray[Any]) -> float:
    """Return the share of a record's power that is outside its strongest lines."""
    power = np.sort(spectrum.power_of(spectrum.hann(rfft(record[None] - record.mean())))[0])
    lines = min(_LINE_BINS, len(power) // 3)
    return float(power[:-lines].sum() / power.sum()) if power.any() else 1.0
