"""The slow movement of a record's tones and baseline, where it is significant."""

from itertools import product
from typing import NamedTuple

import numpy as np

from station.analysis.fit.moving import MovingTones
from station.analysis.fit.residual import Residual
from station.analysis.fit.slow_curves import CurveRules, SlowCurve, choose_curve
from station.analysis.fit.steady import CLEAR_BINS
from station.analysis.records import Floats, Mask
from station.analysis.spectrum import FrequencyBand, folded_bins
from station.analysis.thresholds import MOST_ROUNDS, SHORTEST_FIT
from station.doubts import Doubt

# In fewer than two cycles, a moving baseline cannot be told from the tone.
_FEWEST_CYCLES = 1.9
# Mains, and the ripple that a rectifier makes of it.
_MAINS_HZ = (50, 60, 100, 120)
# This follows about three cycles of wander in a record. Quicker movement counts as noise.
_HIGHEST_DEGREE = 10
# Movement this slow against the tone cannot mimic a harmonic, and so leaves INL alone.
_CYCLES_PER_DEGREE = 3
# For one driven tone and for two, these orders give a hundred or two products to look at.
_HIGHEST_ORDERS = {1: 64, 2: 7}
# How far a curve must stand above noise that rises towards DC. Flicker noise is a converter's own
# and must count, though it looks like drift, so the baseline's margin is the wider. Both are found
# by trial, on the flicker and the rumble of tests/analysis/test_real_tones.py.
_BASELINE_COLOUR_MARGIN, _TONE_COLOUR_MARGIN = 200, 25
_LEFT_OUT = "SINAD and SFDR leave that out"


class Movement(NamedTuple):
    """The drift over a record, peak to peak. The amplitude's is of the tone that moves most."""

    frequency_rad: tuple[float, ...] = (0.0, 0.0)
    """Of each driven tone, in radians a sample."""
    amplitude_pct: float = 0.0
    baseline: float = 0.0
    may_be_hum: bool = False
    """Whether the baseline's movement could be mains hum, and so still counts as noise."""

    def doubts(self) -> list[Doubt]:
        doubts = []
        moving = {"frequency": any(self.frequency_rad), "amplitude": self.amplitude_pct}
        if words := " and ".join(name for name, moves in moving.items() if moves):
            doubts.append(Doubt(f"the tone wanders in {words}. {_LEFT_OUT}", "wander"))
        if self.baseline:
            doubts.append(Doubt(f"the baseline is still moving. {_LEFT_OUT}", "unsettled"))
        return doubts


def fit_movement(
    tones: MovingTones,
    record: Floats,
    is_sound: Mask,
    duration_s: float,
    band: FrequencyBand | None,
) -> Movement:
    """Give `tones` the curves that the sound samples call for, and return how far they move.

    Hum and flicker noise are errors, and are not taken for movement. Movement is weighed against
    the error in the `band`, or else against all of it.
    """
    cycles = tones.driven_rad.min() * tones.length / (2 * np.pi)
    if cycles < _FEWEST_CYCLES or len(tones.block_times) < SHORTEST_FIT:
        return Movement()
    rules = [_rules(tones, index, duration_s) for index in range(len(tones.curves))]
    may_be_hum = _choose_curves(tones, record, is_sound, rules, band)
    return _extent(tones)._replace(may_be_hum=may_be_hum)


def follow_input(tones: MovingTones, record: Floats, is_sound: Mask) -> None:
    """Give one tone the curves that follow the converter's input, with any slow hum in it."""
    cycles = tones.driven_rad[0] * tones.length / (2 * np.pi)
    degree = int(min(cycles / _CYCLES_PER_DEGREE, tones.length / SHORTEST_FIT, _HIGHEST_DEGREE))
    # A fit that has lost the tone may have no amplitude, or a frequency below zero.
    if degree > 0 and tones.amplitudes[0]:
        rules = [CurveRules(1, degree), CurveRules(1, degree), CurveRules(2, degree + 1)]
        _choose_curves(tones, record, is_sound, rules, None)


def _choose_curves(
    tones: MovingTones,
    record: Floats,
    is_sound: Mask,
    rules: list[CurveRules],
    band: FrequencyBand | None,
) -> bool:
    """Choose and fit each curve. Return whether the baseline's movement was left in, as hum.

    One movement shows in the other series too, so only the largest is taken up in each round.
    """
    times = tones.block_times
    tried: list[tuple[int, SlowCurve]] = []
    # Each curve changes once or twice.
    for _ in range(2 * MOST_ROUNDS):
        rest = (record - tones.waveform()) * is_sound
        error = len(times) * (Residual(rest[None], band).power[0] if band else np.mean(rest**2))
        errors, values = tones.block_errors(rest), tones.curve_values(times)
        powers = np.append(1, np.tile(2 * np.abs(tones.amplitudes[: tones.driven]) ** 2, 2))
        product_powers = _high_product_powers(tones, rest)
        changes = []
        for index, (old, *_) in enumerate(tones.curves):
            other_error = max(error / powers[index] - len(times) * errors[index].var(), 0)
            least_gain = 2 * product_powers[index] * len(times) / powers[index]
            series = values[index] + errors[index]
            choice = choose_curve(series, times, rules[index], other_error, least_gain)
            new = choice.curve
            if not index:
                may_be_hum = choice.is_ambiguous
            moved = new.basis(times) @ choice.coefficients - values[index]
            change = powers[index] * len(times) * moved.var()
            is_new = new != old and (change > error / 100 or new.terms != old.terms)
            if is_new and (index, new) not in tried:
                changes.append((change, index, choice))
        if not changes:
            break
        _, index, tones.curves[index] = max(changes, key=lambda change: change[0])
        tried.append((index, tones.curves[index].curve))
        _restart(tones, errors)
        tones.fit(record, is_sound)
    return may_be_hum


def _rules(tones: MovingTones, index: int, duration_s: float) -> CurveRules:
    """Return the rules that tell drift from the converter's own errors, for one curve."""
    mains_cycles = np.multiply(_MAINS_HZ, duration_s)
    # A curve of high degree could mimic a line that is a few bins away.
    degree = int(np.clip(tones.gaps_bins(index).min(), 2, _HIGHEST_DEGREE))
    if not index:
        return CurveRules(
            fixed_terms=1,
            highest_degree=min(degree, 3),
            has_tails=True,
            slowest_hum_cycles=0.9,
            mains_cycles=mains_cycles[mains_cycles > 0.15].tolist(),
            colour_margin=_BASELINE_COLOUR_MARGIN,
            fitted_cycles=np.unique(tones.gaps_bins(0).round(6)).tolist(),
        )
    return CurveRules(
        fixed_terms=1 if index <= tones.driven else 2,
        highest_degree=degree,
        has_tails=True,
        slowest_hum_cycles=2,
        mains_cycles=mains_cycles[mains_cycles > 0.5].tolist(),
        colour_margin=_TONE_COLOUR_MARGIN,
    )


def _high_product_powers(tones: MovingTones, rest: Floats) -> list[float]:
    """Return, for each curve, the power that a product of high order could have beside its line.

    Code errors make many such products, which are not fitted. One that folds to within a few bins
    of a tone or of DC looks like movement, so the others show how strong it may be.
    """
    highest = _HIGHEST_ORDERS[tones.driven]
    orders = np.array([*product(range(-highest, highest + 1), repeat=tones.driven)])
    rad = orders[np.abs(orders).sum(axis=1) > 3] @ tones.driven_rad
    bins = folded_bins(rad, tones.length)
    own_bins = np.append(0, tones.driven_rad) * tones.length / (2 * np.pi)
    is_near = np.abs(bins - own_bins[:, None]) <= CLEAR_BINS + 1
    if not is_near.any():
        return [0.0] * len(tones.curves)
    clear = bins[None, ~is_near.any(axis=0)]
    strongest = Residual(rest[None], None).around(clear, 1).sum(axis=2).max(initial=0)
    baseline, *others = (strongest * is_near.any(axis=1)).tolist()
    return [baseline, *others, *others]


def _restart(tones: MovingTones, errors: Floats) -> None:
    """Take the mean amplitude, phase and frequency from the blocks, if the fit had lost them.

    A tone whose phase moves by radians is beyond the reach of Gauss-Newton.
    """
    driven, times = tones.driven, tones.block_times
    for tone, (gains, phases_rad) in enumerate(
        zip(*errors[1:].reshape(2, driven, -1), strict=True)
    ):
        if np.ptp(phases_rad) > 1 and tones.curves[1 + driven + tone].curve.terms:
            turn_rad, phase_rad = np.polyfit(times, phases_rad, 1)
            tones.amplitudes[tone] *= (1 + gains.mean()) * np.exp(1j * phase_rad)
            tones.amplitudes[driven:] = 0
            tones.driven_rad[tone] += turn_rad * 2 / tones.length


def _extent(tones: MovingTones) -> Movement:
    """Return how far the fitted curves move."""
    times, driven = np.linspace(-1, 1, 1025), tones.driven
    values = np.array(tones.curve_values(times))
    slopes_rad = np.gradient(values[1 + driven :], times, axis=1, edge_order=2) * 2 / tones.length
    spans = np.ptp(values, axis=1)
    return Movement(tuple(np.ptp(slopes_rad, axis=1)), 100 * spans[1 : 1 + driven].max(), spans[0])
