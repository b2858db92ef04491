"""The order and the poles of the filter that the golden frames have in common."""

import numpy as np

from station.analysis.pulses.equivalent_time import SHARP_GAIN
from station.analysis.records import Complexes, Floats, Ints
from station.golden.filter_model import (
    DUTY,
    STAGES,
    Fitter,
    harmonics_of,
    stage_columns,
)
from station.golden.waveform import duty

MAX_ORDER = 10
"""Five stages of second order, which is more than an anti-alias filter usually has."""

# These are empirical (tables `pooled` and `stages`).
# Later harmonics add time to every check, and next to nothing to what it knows.
MAX_HARMONICS = 48
# With a second harmonic below this share of the fundamental, the even ones are not the filter's.
_SYMMETRIC = 0.01
# A further pole must divide the misfit by this much. One that only fits some distortion or
# aliasing does not.
_WORTH_A_POLE = 4.0
# The search ends after this many orders that are not worth their poles.
_PATIENCE = 3
# The largest residual, as a share of the fundamental. A converter's distortion leaves less than
# this, and a digital filter more.
_MAX_MISFIT = 0.003
# Real poles that are closer together than this Q implies are known only as a pair.
_TWO_REAL_POLES_Q = 0.45
# The gain at a filter's corner is about 1 / √2.
_HALF_POWER = 0.7
# The fit's most rounds, and its longest step in a logarithm.
_ROUNDS, _MAX_STEP = 80, 0.7
# A weak prior, which only keeps parameters that the frames do not determine from diverging.
_LOOSE_PRECISION = 1e-2


def identify(
    frames: Floats, noise_rms: float, last_harmonic: int | None = None
) -> tuple[Ints, Floats, int] | None:
    """Return the harmonics to fit, the typical frame's parameters and its number of real poles.

    The order is the lowest that no higher one fits much better. None says that no filter fits.
    """
    every = np.arange(1, (frames.shape[-1] + 1) // 2)
    spectra = harmonics_of(frames, every)
    # Each frame starts at its own crossing, which would blur the average of the high harmonics.
    turns = np.angle(spectra[:, :1] * spectra[:, 0].mean().conj())
    typical = (spectra * np.exp(-1j * every * turns)).mean(axis=0)
    if abs(typical[0]) < noise_rms / _MAX_MISFIT:
        return None
    symmetric = abs(typical[1]) < _SYMMETRIC * abs(typical[0])
    harmonics = every[: last_harmonic : 2 if symmetric else 1][:MAX_HARMONICS]
    seen = typical[harmonics - 1]
    high_share = 0.5 if symmetric else duty(frames.mean(axis=0))
    allowed_misfit = _MAX_MISFIT * abs(seen[0]) / noise_rms + len(seen) ** 0.5
    # No order gets credit for fitting better than one frame's noise and aliases allow.
    hidden_cost = len(harmonics) + (_aliases(typical) / noise_rms) ** 2

    best, best_order, best_cost = np.empty(0), 0, np.inf
    fits: list[Floats] = []
    # Each harmonic gives two numbers, and half of them are left over to show a misfit.
    for order in range(1, min(MAX_ORDER, len(harmonics) - 1) + 1):
        fitter = Fitter(harmonics, np.full(len(harmonics), noise_rms), 0 * seen, order % 2)
        starts = fitter.matched(_starts(order, seen, harmonics, high_share, fits), seen[:1])
        precision = np.full(starts.shape[1], _LOOSE_PRECISION)
        precision[DUTY] = 1e16 if symmetric else _LOOSE_PRECISION
        rows = np.tile(seen, (len(starts), 1))
        fit = fitter.fit(rows, starts, np.diag(precision), _ROUNDS, _MAX_STEP)
        fits.append(fit.parameters[fit.cost.argmin()])
        cost = fit.cost.min() + hidden_cost
        if cost * _WORTH_A_POLE < best_cost:
            best, best_order, best_cost = fits[-1], order, cost
        is_final = best_cost < _WORTH_A_POLE * hidden_cost or order >= best_order + _PATIENCE
        if is_final and best_cost < allowed_misfit**2:
            break
    if best_cost >= allowed_misfit**2:
        return None
    return harmonics, *_in_stages(best)


def _aliases(spectrum: Complexes) -> float:
    """Estimate the root sum of squares of a frame's aliases, from the top fifth of its band."""
    top = np.arange(4 * len(spectrum) // 5, len(spectrum))
    # The pulse step fills in a sharper edge, which removes its aliases. A softer one keeps them.
    most = SHARP_GAIN * abs(spectrum[0]) / (top + 1)
    return float(np.linalg.norm(np.minimum(np.abs(spectrum[top]), most)))


def _starts(
    order: int, seen: Complexes, harmonics: Ints, high_share: float, lower: list[Floats]
) -> Floats:
    """Return first guesses: Butterworth filters, and the fits of lower order with a new stage."""
    square = np.abs(np.sin(np.pi * harmonics * high_share)) / harmonics
    passed = np.abs(seen) * square[0] >= _HALF_POWER * square * abs(seen[0])
    # A harmonic that the duty cycle nearly removes says nothing of the filter.
    passed &= square * harmonics > 0.5 * square[0]
    corner = np.log(harmonics[passed][-1] + 1)
    angles = np.pi * (np.arange(order // 2) + 0.5) / order
    log_qs = -np.log(2 * np.sin(angles))
    stages = [
        [log_corner] * (order % 2) + [value for log_q in log_qs for value in (log_corner, log_q)]
        for log_corner in (corner, corner + 0.5)
    ]
    if order % 2 and order > 1:
        stages.append([corner, *lower[-1][STAGES:]])
    if order > 2:
        stages.append([*lower[-2][STAGES:], corner + 0.5, np.log(0.6)])
    starts = np.hstack([np.zeros((len(stages), STAGES)), stages])
    starts[:, DUTY] = high_share
    return starts


def _in_stages(parameters: Floats) -> tuple[Floats, int]:
    """Return the parameters in the order of a cascade, and the number of real poles.

    That is real poles by rising frequency, and then pairs by rising Q.
    """
    order = len(parameters) - STAGES
    real, pairs = [], []
    for log_frequency, *log_q in (parameters[each] for each in stage_columns(order, order % 2)):
        if not log_q:
            real.append(log_frequency)
        elif log_q[0] < np.log(_TWO_REAL_POLES_Q):
            apart = np.arccosh(0.5 / np.exp(log_q[0]))
            real += [log_frequency - apart, log_frequency + apart]
        else:
            pairs.append((log_frequency, log_q[0]))
    pairs.sort(key=lambda pair: pair[1])
    return np.concatenate([parameters[:STAGES], sorted(real), *pairs]), len(real)
