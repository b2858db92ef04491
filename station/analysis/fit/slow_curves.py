"""Telling slow movement from hum and noise, in a series of block means.

A series is a record's baseline, or a tone's amplitude or phase. Time runs from −1 to 1.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import dct
from scipy.linalg import orth

from station.analysis.records import Floats

_TAIL_TERMS = 5
_TAILS_TRIED = 96
_LONGEST_TAIL = 8.0
_HUM_STEP_CYCLES = 1 / 16
_HIGHEST_HUM_CYCLES = 24
_MAINS_TOLERANCE = 0.004
# Hum with fewer cycles than this would bias a tail's time constant.
_FEW_CYCLES = 5
_SIGNIFICANT_VARIANCES = 36
# A term that would change SINAD by under 0.07 dB is not worth a flag.
_LEAST_ERROR_SHARE = 0.015
_LOW_COSINES = slice(4, 28)
_MEDIAN_OF_CHI_SQUARE = 0.455


class CurveRules(NamedTuple):
    fixed_terms: int
    """The polynomial terms that the steady model has already: 1, or 2 for a phase."""
    highest_degree: int
    slowest_hum_cycles: float
    """A sinusoid with at least this many cycles in the record is no slow movement."""
    mains_cycles: Sequence[float]
    """Nor are these, however slow."""
    colour_margin: float
    """How far a term must stand above noise that is stronger at low frequencies."""
    fitted_cycles: Sequence[float] = ()
    """Of the lines that were fitted to the record, and so have taken a part of any movement."""


@dataclass(frozen=True)
class SlowCurve:
    """The form of a movement: a polynomial, or a tail that dies away."""

    times: Floats = field(compare=False, repr=False)
    """The blocks' times, over which the terms are orthonormal and have no mean."""
    fixed_terms: int = 1
    terms: int = 0
    time_constant: float | None = None
    hum_cycles: float | None = None
    """Of a sinusoid in the same series, which must be fitted too or the curve would take part."""

    def basis(self, times: Floats) -> Floats:
        return np.asarray(self._raw(times) @ self._to_orthonormal)

    def hum_basis(self, times: Floats) -> Floats:
        rad = np.pi * np.outer(times, [self.hum_cycles] if self.hum_cycles else [])
        return np.hstack([np.cos(rad), np.sin(rad)])

    def _raw(self, times: Floats) -> Floats:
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

    @cached_property
    def _to_orthonormal(self) -> Floats:
        triangle = np.linalg.qr(self._raw(self.times), mode="r")
        return np.asarray(np.linalg.inv(triangle)[:, self.fixed_terms :])


class Choice(NamedTuple):
    curve: SlowCurve
    coefficients: Floats
    is_ambiguous: bool = False
    """Whether a part of a cycle of mains was believed, though a curve explains as much."""


def choose_curve(
    series: Floats, times: Floats, rules: CurveRules, other_error: float, least_gain: float
) -> Choice:
    """Return the simplest curve that explains a series' slow movement, which may have no terms.

    `other_error` is the record's error that the series does not hold, as a sum of squares on the
    series' own scale. `least_gain` is what a term must explain, on that scale, whatever the noise.
    """
    highest_cycles = min(_HIGHEST_HUM_CYCLES, len(times) / 4)
    lines = np.pi * np.outer(times, [each for each in rules.fitted_cycles if each < highest_cycles])
    polynomial = legendre.legvander(times, rules.fixed_terms - 1)
    fixed = orth(np.hstack([polynomial, np.cos(lines), np.sin(lines)]))
    series = series - fixed @ (fixed.T @ series)
    most_terms = rules.highest_degree + 1 - rules.fixed_terms
    tails = [_best_time_constant(series, times, fixed, poles) for poles in (1, 2)]
    for mains_cycles in [each for each in rules.mains_cycles[:2] if each < _FEW_CYCLES]:
        hum = SlowCurve(times, hum_cycles=mains_cycles).hum_basis(times)
        tails.append(
            _best_time_constant(series, times, np.linalg.qr(np.hstack([fixed, hum]))[0], 1)
        )
    counts = {None: most_terms} | dict.fromkeys(tails, min(most_terms + 2, _TAIL_TERMS))
    bases = {}
    for time_constant, count in counts.items():
        basis = SlowCurve(times, rules.fixed_terms, count, time_constant).basis(times)
        bases[time_constant] = np.linalg.qr(basis - fixed @ (fixed.T @ basis))[0]
    white = np.median(dct(series, norm="ortho") ** 2) / _MEDIAN_OF_CHI_SQUARE
    still = Choice(SlowCurve(times, rules.fixed_terms), np.zeros(0))
    most_gain = max(np.sum((series @ basis) ** 2) for basis in bases.values())
    if most_gain < max(_SIGNIFICANT_VARIANCES * white, _LEAST_ERROR_SHARE * other_error) / 2:
        return still

    cycles = np.arange(rules.slowest_hum_cycles, highest_cycles, _HUM_STEP_CYCLES)
    cycles = np.append([each for each in rules.mains_cycles if each < cycles[-1]], cycles)
    hums = _sinusoids(cycles.tobytes(), times.tobytes())
    hums = hums - (hums.reshape(-1, len(times)) @ fixed @ fixed.T).reshape(hums.shape)
    fits = [fit for each in bases for fit in _nested_fits(series, bases[each], hums, each)]

    spectrum = dct(min(fits, key=lambda fit: fit.left_beside_hum).rest, norm="ortho") ** 2
    white = np.median(spectrum) / _MEDIAN_OF_CHI_SQUARE
    low = np.median(spectrum[_LOW_COSINES]) / _MEDIAN_OF_CHI_SQUARE
    by_chance = max(
        _SIGNIFICANT_VARIANCES * white, rules.colour_margin * (low - 2 * white), least_gain
    )

    def price(fit: _Fit) -> float:
        return float(max(by_chance, _LEAST_ERROR_SHARE * (other_error + fit.left)))

    def simplest(left_of: Callable[[_Fit], float]) -> _Fit:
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

    alone, beside = simplest(lambda fit: fit.left), simplest(lambda fit: fit.left_beside_hum)
    # Where both explain the series, hum is believed if it needs no curve, or if it is mains.
    hum_cycles = float(cycles[beside.hum])
    is_mains = hum_cycles in rules.mains_cycles
    detuning_cycles = _MAINS_TOLERANCE * hum_cycles if is_mains else _HUM_STEP_CYCLES / 2
    detuned = beside.left * (np.pi * detuning_cycles) ** 2 / 2
    is_as_good = beside.left_beside_hum < alone.left + by_chance + detuned
    is_better = beside.left_beside_hum < alone.left - price(alone)
    is_simpler = not beside.terms or (is_mains and beside.terms < alone.terms)
    has_hum = is_better or (is_as_good and is_simpler)
    best = beside if has_hum else alone
    if not best.terms:
        is_part_cycle = has_hum and hum_cycles < rules.slowest_hum_cycles
        return still._replace(is_ambiguous=bool(is_part_cycle and alone.terms and not is_better))
    curve = SlowCurve(
        times, rules.fixed_terms, best.terms, best.time_constant, hum_cycles if has_hum else None
    )
    columns = np.hstack([curve.basis(times), curve.hum_basis(times), fixed])
    return Choice(curve, np.linalg.lstsq(columns, series)[0][: best.terms])


class _Fit(NamedTuple):
    terms: int
    time_constant: float | None
    left: float
    left_beside_hum: float
    hum: int
    rest: Floats


@lru_cache(maxsize=4)
def _sinusoids(packed_cycles: bytes, packed_times: bytes) -> Floats:
    """Return a cosine and a sine for each number of cycles."""
    rad = np.pi * np.outer(np.frombuffer(packed_cycles), np.frombuffer(packed_times))
    return np.stack([np.cos(rad), np.sin(rad)], axis=1)


def _nested_fits(
    series: Floats, basis: Floats, hums: Floats, time_constant: float | None
) -> list[_Fit]:
    """Fit none of the terms, then one, and so on, each alone and beside its best sinusoid."""
    fits, rest = [], series
    overlaps, gram = hums @ basis, hums @ hums.transpose(0, 2, 1)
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
        fits.append(
            _Fit(terms, time_constant, float(rest @ rest), float(beside @ beside), best, beside)
        )
    return fits


def _best_time_constant(series: Floats, times: Floats, fixed: Floats, poles: int) -> float:
    trials = np.geomspace(2 * (times[1] - times[0]), _LONGEST_TAIL, _TAILS_TRIED)
    lapses = (times + 1) / trials[:, None]
    tails = np.stack([np.exp(-lapses) * lapses**power for power in range(poles)], axis=1)
    tails -= tails @ fixed @ fixed.T
    sums = (tails @ series)[:, :, None]
    gains = sums * np.linalg.solve(tails @ tails.transpose(0, 2, 1), sums)
    return float(trials[gains.sum(axis=(1, 2)).argmax()])
