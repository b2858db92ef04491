"""Tell tones in honest noise from a record that its tones do not explain.

Nothing here knows any one way to scramble samples. Noise has a smooth spectrum, is Gaussian, and
is as large at one time as at another. A large error that is not all three has some other source.
"""

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.fit.residual import Residual
from station.analysis.flaws.code_size import code_size
from station.analysis.flaws.prediction import prediction_errors
from station.analysis.records import Floats
from station.analysis.sines.fitted_records import ToneRecords
from station.analysis.spectrum import MEDIAN_BIN_SHARE, detection_ratio
from station.analysis.thresholds import POOR_FIT_SHARE, SURE_SIGMAS
from station.doubts import Doubt

# The median of this many bins follows coloured noise, and passes over a line and its skirt.
_FLOOR_BINS = 33
# The excess kurtosis of random bits is -1.2. Noise with as much hum as noise in it has -0.4.
_GAUSSIAN_KURTOSIS = 0.75
# A judgement: a converter's own noise may change this much over its range, which is about 10 %.
_EVEN_SHARE = 0.01


def unexplained_doubts(
    records: ToneRecords, row: int, signal: float, error: float, *, is_chosen: bool = False
) -> list[Doubt]:
    """Return a doubt if a record's error is large, and is not noise.

    `signal` is the power of its tones, and `error` that of all else in the band. A tone that
    `is_chosen` by its frequency may have one other line beside it, of any size.
    """
    # Rounding alone distorts a tone of a code or two.
    if error < POOR_FIT_SHARE * signal or error < code_size(records.codes[row]) ** 2:
        return []
    residual = records.residual
    noise, noise_sigma = _smooth_power(residual, row)
    lines = error - noise - is_chosen * residual.worst_spur[0][row]
    has_lines = lines > max(POOR_FIT_SHARE * signal, noise / 2, SURE_SIGMAS * noise_sigma)
    # The samples show the shape of the noise only if little of it lies outside the band.
    if not has_lines and noise < residual.total_power[row] / 2:
        return []
    # Prediction whitens the error, so that its samples are independent and chance is known.
    errors = prediction_errors(residual.rest[row])
    if not (has_lines or _is_misshapen(errors, error > signal) or _is_uneven(errors)):
        return []
    tones = "one tone explains" if records.tone_powers.shape[1] == 1 else "two tones explain"
    sentence = (
        f"{tones} only {100 * signal / (signal + error):.0f} % of the record, and the "
        "rest is not noise. Check the stimulus, the converter's top bits, and how words, bytes and "
        "channels are read. A modulator's stream needs a band"
    )
    return [Doubt(sentence, "unexplained")]


def _smooth_power(residual: Residual, row: int) -> tuple[float, float]:
    """Return the mean square in the band without its lines, and how far chance moves that."""
    powers = residual.bin_powers(row)
    floor = median_filter(powers, _FLOOR_BINS, mode="mirror") / MEDIAN_BIN_SHARE
    return float(floor.sum()), float(np.linalg.norm(floor))


def _is_misshapen(errors: Floats, hides_tone: bool) -> bool:
    """Return whether an error has wild samples, or hides the tone and is as flat as random bits."""
    kurtosis = np.mean(errors**4) / np.mean(errors**2) ** 2 - 3
    limit = max(_GAUSSIAN_KURTOSIS, SURE_SIGMAS * np.sqrt(24 / len(errors)))
    # Chance raises the kurtosis far more readily than it lowers it.
    return bool(kurtosis > 2 * limit or (hides_tone and kurtosis < -limit))


def _is_uneven(errors: Floats) -> bool:
    """Return whether the size of an error follows the tone, or any other rhythm."""
    sizes = np.abs(errors)
    changes = Residual((sizes - sizes.mean())[None], None)
    by_chance = detection_ratio(len(sizes)) / changes.band.bins
    return bool(changes.worst_spur[0][0] > max(by_chance, _EVEN_SHARE) * changes.power[0])
