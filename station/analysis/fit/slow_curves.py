"""Choose how much slow movement to fit to a series of block means, and tell it from hum and noise.

A series is a record's baseline, or a tone's amplitude or phase. Time runs from −1 to 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import dct
from scipy.linalg import orth

from station.analysis.records import Floats, robust_rms
from station.analysis.thresholds import SURE_SIGMAS

# A term that would change SINAD by under 0.07 dB is not worth a flag.
_LEAST_ERROR_SHARE = 0.015
# A pole, the correction of its time constant, a slope, and two terms for a second pole.
_TAIL_TERMS = 5
# From two blocks to four records, these time constants are 7 % apart.
_TAILS_TRIED = 96
# Hum is tried at these steps, which leave under 0.4 % of its power, up to a frequency that no
# curve of the highest degree can mimic.
_HUM_STEP_CYCLES, _HIGHEST_HUM_CYCLES = 1 / 16, 24
# Mains stays within 0.2 Hz of 50 Hz, unless the grid is in trouble.
_MAINS_TOLERANCE = 0.004
# The cosines that show how strong the noise is at low frequencies: past those that a curve takes
# most of, and enough for a median.
_LOW_COSINES = slice(4, 28)


class CurveRules(NamedTuple):
    """What counts as slow movement in one series. By default, any polynomial that shows does."""

    fixed_terms: int
    """The polynomial terms that the steady model has already: 1, or 2 for a phase."""
    highest_degree: int
    has_tails: bool = False
    slowest_hum_cycles: float = _HIGHEST_HUM_CYCLES
    """Periodic interference counts as noise, from this many cycles in the record."""
    mains_cycles: Sequence[float] = ()
    """Mains counts as noise however slow it is."""
    colour_margin: float = 0.0
    """How far a term must stand above noise that is stronger at low frequencies."""
    fitted_cycles: Sequence[float] = ()
    """The cycles of each line that was already fitted, and so has absorbed some movement."""


@dataclass(frozen=True)
class SlowCurve:
    """The form of a movement: a polynomial, or a tail that dies away."""

    blocks: int
    """The terms are orthonormal over this many blocks, and have no mean."""
    fixed_terms: int = 1
    terms: int = 0
    time_constant: float | None = None
    hum_cycles: float | None = None
    """The cycles of any hum in the series. Unless it is fitted too, the curve absorbs some."""

    def basis(self, times: Floats) -> Floats:
        if not self.terms:
            return np.zeros((len(times), 0))
        return np.asarray(self.raw_basis(times) @ _to_orthonormal(self))

    def hum_basis(self, times: Floats) -> Floats:
        return _sinusoid_columns(times, [self.hum_cycles] if self.hum_cycles else [])

    def raw_basis(self, times: Floats) -> Floats:
        count = self.fixed_terms + self.terms
        if self.time_constant is None:
            return np.asarray(legendre.legvander(times, count - 1))
        # The powers of time correct the time constant, and add a second pole.
        lapse = (times + 1) / self.time_constant
        tail = [np.exp(-lapse) * lapse**power for power in range(_TAIL_TERMS)]
        if self.fixed_terms == 1:
            tail.insert(2, times)
        fixed = [times**power for power in range(self.fixed_terms)]
        return np.stack((fixed + tail)[:count], axis=1)


class Choice(NamedTuple):
    curve: SlowCurve
    coefficients: Floats = np.zeros(0)
    is_ambiguous: bool = False
    """Whether the movement was taken for part of a mains cycle, though drift fits as well."""


class _Fit(NamedTuple):
    """What one curve leaves of a series: alone, and beside the sinusoid that fits best."""

    terms: int
    time_constant: float | None
    left: float
    left_beside_hum: float
    hum_cycles: float
    rest: Floats


def choose_curve(
    series: Floats, times: Floats, rules: CurveRules, other_error: float, least_gain: float
) -> Choice:
    """Return the simplest curve that explains a series' slow movement, which may have no terms.

    `other_error` is the record's error that the series does not hold, as a sum of squares on the
    series' own scale. `least_gain` is what a term must explain, on that scale, whatever the noise.
    """
    highest_cycles = min(_HIGHEST_HUM_CYCLES, len(times) / 4)
    lines = tuple(each for each in rules.fitted_cycles if each < highest_cycles)
    fixed = _fixed_basis(times.tobytes(), rules.fixed_terms, lines)
    series = series - fixed @ (fixed.T @ series)
    bases = _candidate_bases(series, times, fixed, rules)
    still = Choice(SlowCurve(len(times), rules.fixed_terms))
    most_gain = max(np.sum((series @ basis) ** 2) for basis in bases.values())
    white = robust_rms(dct(series, norm="ortho")) ** 2
    if most_gain < max(SURE_SIGMAS**2 * white, _LEAST_ERROR_SHARE * other_error) / 2:
        return still

    # A sinusoid of no cycles stands for no hum.
    cycles = np.arange(rules.slowest_hum_cycles, highest_cycles, _HUM_STEP_CYCLES)
    cycles = np.r_[[each for each in rules.mains_cycles if each < highest_cycles], cycles, 0]
    hums = _sinusoids(cycles.tobytes(), times.tobytes())
    hums = hums - (hums.reshape(-1, len(times)) @ fixed @ fixed.T).reshape(hums.shape)
    fits = [fit for each in bases for fit in _nested_fits(series, bases[each], hums, cycles, each)]

    cosines = dct(min(fits, key=lambda fit: fit.left_beside_hum).rest, norm="ortho")
    white, low = robust_rms(cosines) ** 2, robust_rms(cosines[_LOW_COSINES]) ** 2
    by_chance = max(SURE_SIGMAS**2 * white, rules.colour_margin * (low - 2 * white), least_gain)

    def price(fit: _Fit) -> float:
        return float(max(by_chance, _LEAST_ERROR_SHARE * (other_error + fit.left)))

    alone = _simplest(fits, lambda fit: fit.left, price)
    beside = _simplest(fits, lambda fit: fit.left_beside_hum, price)
    # Where both explain the series, hum is preferred if it needs no curve, or if it is mains.
    is_mains = beside.hum_cycles in rules.mains_cycles
    detuning_cycles = _MAINS_TOLERANCE * beside.hum_cycles if is_mains else _HUM_STEP_CYCLES / 2
    detuned = beside.left * (np.pi * detuning_cycles) ** 2 / 2
    is_as_good = beside.left_beside_hum < alone.left + by_chance + detuned
    is_better = beside.left_beside_hum < alone.left - price(alone)
    is_simpler = not beside.terms or (is_mains and beside.terms < alone.terms)
    has_hum = is_better or (is_as_good and is_simpler)
    best, hum_cycles = (beside, beside.hum_cycles) if has_hum else (alone, None)
    if not best.terms:
        is_part_cycle = has_hum and beside.hum_cycles < rules.slowest_hum_cycles
        return still._replace(is_ambiguous=bool(is_part_cycle and alone.terms and not is_better))
    curve = SlowCurve(len(times), rules.fixed_terms, best.terms, best.time_constant, hum_cycles)
    columns = np.hstack([curve.basis(times), curve.hum_basis(times), fixed])
    return Choice(curve, np.linalg.lstsq(columns, series)[0][: best.terms].astype(float))


def _candidate_bases(
    series: Floats, times: Floats, fixed: Floats, rules: CurveRules
) -> dict[float | None, Floats]:
    """Return the orthonormal terms of the polynomial and of each likely tail, by time constant."""
    most_terms, tails = rules.highest_degree + 1 - rules.fixed_terms, []
    if rules.has_tails:
        tails = [_best_time_constant(series, times, fixed, poles) for poles in (1, 2)]
        # Hum of a few cycles would bias the time constant, so each kind of mains is tried too.
        for cycles in [each for each in rules.mains_cycles[:2] if each < _TAIL_TERMS]:
            with_hum = np.linalg.qr(np.hstack([fixed, _sinusoid_columns(times, [cycles])]))[0]
            tails.append(_best_time_constant(series, times, with_hum, 1))
    counts = {None: most_terms} | dict.fromkeys(tails, min(most_terms + 2, _TAIL_TERMS))
    bases = {}
    for time_constant, count in counts.items():
        basis = SlowCurve(len(times), rules.fixed_terms, count, time_constant).basis(times)
        bases[time_constant] = np.linalg.qr(basis - fixed @ (fixed.T @ basis))[0]
    return bases


def _simplest(
    fits: list[_Fit], left_of: Callable[[_Fit], float], price: Callable[[_Fit], float]
) -> _Fit:
    """Return the first fit that no further terms improve by their price."""
    ranked = sorted(fits, key=lambda fit: (fit.terms, left_of(fit)))
    return next(
        fit
        for fit in ranked
        if all(
            left_of(fit) - left_of(other) <= price(fit) * (other.terms - fit.terms)
            for other in ranked
            if other.terms > fit.terms
        )
    )


def _nested_fits(
    series: Floats, basis: Floats, hums: Floats, cycles: Floats, time_constant: float | None
) -> list[_Fit]:
    """Fit none of the terms, then one, and so on, each alone and beside its best sinusoid."""
    fits, rest = [], series
    overlaps, gram = hums @ basis, hums @ hums.mT
    ridge = 1e-9 * len(series) * np.eye(2)
    for terms in range(basis.shape[1] + 1):
        if terms:
            newest, overlap = basis[:, terms - 1], overlaps[:, :, terms - 1]
            rest = rest - newest * (newest @ rest)
            gram = gram - overlap[:, :, None] * overlap[:, None, :]
        sums = hums @ rest
        amplitudes = np.linalg.solve(gram + ridge, sums[:, :, None])[:, :, 0]
        best = int((amplitudes * sums).sum(axis=1).argmax())
        hum = amplitudes[best] @ (hums[best] - overlaps[best, :, :terms] @ basis[:, :terms].T)
        beside = rest - hum
        lefts = float(rest @ rest), float(beside @ beside)
        fits.append(_Fit(terms, time_constant, *lefts, cycles[best], beside))
    return fits


def _best_time_constant(series: Floats, times: Floats, fixed: Floats, poles: int) -> float:
    """Return the time constant of the tail that explains most of a series."""
    trials = np.geomspace(2 * (times[1] - times[0]), 8, _TAILS_TRIED)
    lapses = (times + 1) / trials[:, None]
    tails = np.stack([np.exp(-lapses) * lapses**power for power in range(poles)], axis=1)
    tails -= tails @ fixed @ fixed.T
    sums = (tails @ series)[:, :, None]
    gains = sums * np.linalg.solve(tails @ tails.mT, sums)
    return float(trials[gains.sum(axis=(1, 2)).argmax()])


def _sinusoid_columns(times: Floats, cycles: Sequence[float]) -> Floats:
    rad = np.pi * np.outer(times, cycles)
    return np.hstack([np.cos(rad), np.sin(rad)])


@lru_cache(maxsize=4)
def _sinusoids(packed_cycles: bytes, packed_times: bytes) -> Floats:
    """Return a cosine and a sine for each number of cycles."""
    rad = np.pi * np.outer(np.frombuffer(packed_cycles), np.frombuffer(packed_times))
    return np.stack([np.cos(rad), np.sin(rad)], axis=1)


@lru_cache(maxsize=8)
def _fixed_basis(packed_times: bytes, terms: int, cycles: tuple[float, ...]) -> Floats:
    """Return orthonormal columns for all that the steady model has already fitted."""
    times = np.frombuffer(packed_times)
    return orth(np.hstack([legendre.legvander(times, terms - 1), _sinusoid_columns(times, cycles)]))


@lru_cache(maxsize=64)
def _to_orthonormal(curve: SlowCurve) -> Floats:
    """Return the weights that make a curve's raw terms orthonormal."""
    times = (2 * np.arange(curve.blocks) + 1) / curve.blocks - 1
    triangle = np.linalg.qr(curve.raw_basis(times), mode="r")
    return np.asarray(np.linalg.inv(triangle)[:, curve.fixed_terms :])
