"""Which stage of the filter is wrong, and by how much, with no netlist."""

import math

import numpy as np

from station.analysis.records import Floats
from station.causes import Cause
from station.golden.filter_model import LOG_GAIN, Fit
from station.golden.pole_model import COUPLING_NAME, Stage
from station.golden.poles import PoleTest

# The explanations that are tried, in the order of their fits.
_NOTHING, _CORNER, _FIRST_STAGE = range(3)

# These are empirical (table `stages`).
# Twice a plain check's, since a wrong stage lies far from where its fit starts.
_ROUNDS = 40
# The prior on the stage that is set free, in logarithms. The coupling's corner is linear,
# and may rise to many times its value.
_WRONG_SIGMA, _WRONG_COUPLING_SIGMA = 1.0, 100.0
# Setting the stage free must take this much off the sum of squares, which is 4.5 σ. The
# other stages may keep no more.
_SIGNIFICANT_COST = 20.0
# A gross fault also aliases or distorts. So it may leave this share of its squared distance with
# the other stages, and this share of its change to the frame unexplained.
_OTHERS_SHARE, _UNEXPLAINED_SHARE = 0.1, 0.1
# From the golden values, the fit of a gross fault can end in a false minimum. So each stage is also
# started this far to either side in log frequency, which is where a halved or doubled part puts it.
_START_SHIFTS = 0.0, -0.35, 0.35
# A fit to noise leaves 2 for each harmonic, and this is twice that.
_MOST_MISFIT = 4
# The three-sigma rule: a frequency or a Q is named if it has moved this far.
_NAMED_SIGMAS = 3.0
# A part that sets a stage's gain changes it by much more, and tolerances by less.
_NAMED_GAIN = 0.05
# A larger change is not given as a figure.
_MAX_FACTOR = 10


def wrong_stage(
    test: PoleTest, frame: Floats, frequency_hz: float | None, seems_clipped: bool
) -> tuple[Cause, tuple[Stage, ...]] | None:
    """Return the cause and the frame's stages, if one wrong stage explains the frame.

    Each stage in turn is set free while the others keep the golden spread. That also tells which
    stage a gross fault is in, when it has taken that stage past its neighbour's frequency or Q.
    The best stage must beat two rivals: that nothing is wrong, and that the whole corner has moved.
    A frame that seems clipped must fit within its noise, as a sharp filter can mimic a rail.
    """
    model, names = test.model, list(test.model.stage_columns)
    freed = [[], [_corner_direction(test)], *(_stage_directions(test, name) for name in names)]
    fit = _fit_each(test, frame, freed)
    index = int(fit.cost[_FIRST_STAGE:].argmin())
    best = _FIRST_STAGE + index
    parameters, residuals = fit.parameters[best], fit.residuals[best]
    has_other_stages = len(names) - model.coupled > 1
    misfits = (np.abs(fit.residuals / model.noise) ** 2).sum(axis=1)
    from_golden = fit.cost - misfits
    unfitted = 0 if seems_clipped else model.measure(frame[None], rounds=0).cost[0]
    if (
        fit.cost[_NOTHING] - fit.cost[best] < _SIGNIFICANT_COST
        or (has_other_stages and fit.cost[_CORNER] < fit.cost[best])
        or from_golden[best] > max(_SIGNIFICANT_COST, _OTHERS_SHARE * from_golden[_NOTHING])
        or misfits[best] > max(_MOST_MISFIT * len(residuals), _UNEXPLAINED_SHARE**2 * unfitted)
        or np.linalg.norm(residuals) > test.allowed_misfit(frame)
    ):
        return None
    stages = model.stages(parameters)
    golden, found = model.stages(model.typical)[index], stages[index]
    factors = {"frequency": max(found.harmonic / golden.harmonic, 1e-9)}
    if found.q and golden.q:
        factors["Q"] = found.q / golden.q
    sigmas = np.abs(np.log(list(factors.values()))) / test.sigmas[golden.name]
    changes = [
        _change(name, factor)
        for (name, factor), size in zip(factors.items(), sigmas, strict=True)
        if size >= min(_NAMED_SIGMAS, sigmas.max())
    ]
    gain = math.exp(parameters[LOG_GAIN] - model.typical[LOG_GAIN])
    if abs(gain - 1) > _NAMED_GAIN:
        changes.append(_change("gain", gain))
    kind, noun = f"filter stage {index + 1}", "stage"
    if golden.name == COUPLING_NAME:
        kind = noun = "AC coupling"
    place = f"{noun} at {stage_position(golden, frequency_hz)}"
    return Cause(kind, ", ".join(changes), place=place), stages


def stage_position(stage: Stage, frequency_hz: float | None) -> str:
    """Return, for example, "6.0 kHz, Q 1.9". `frequency_hz` is the square wave's."""
    at = f"{_two_digits(stage.harmonic)} times the square wave's frequency"
    if frequency_hz:
        hz = float(f"{stage.harmonic * frequency_hz:.2g}")
        thousands = int(np.clip(math.log10(hz) // 3, 0, 3))
        at = f"{_two_digits(hz / 1000**thousands)} {('Hz', 'kHz', 'MHz', 'GHz')[thousands]}"
    return f"{at}, Q {_two_digits(stage.q)}" if stage.q else at


def _fit_each(test: PoleTest, frame: Floats, freed: list[list[Floats]]) -> Fit:
    """Return the frame's best fit with each list of directions set free.

    The starts lie along the first direction of the list.
    """
    still = np.zeros(len(test.model.typical))
    firsts = [np.sign(each[0]) * test.model.units if each else still for each in freed]
    shifts = np.array([shift * first for first in firsts for shift in _START_SHIFTS])
    priors = np.repeat([_prior(test, each) for each in freed], len(_START_SHIFTS), axis=0)
    fit = test.model.measure(np.tile(frame, (len(priors), 1)), priors, _ROUNDS, shifts)
    costs = fit.cost.reshape(len(freed), -1)
    rows = np.arange(len(freed)) * len(_START_SHIFTS) + costs.argmin(axis=1)
    return Fit(*(each[rows] for each in fit))


def _stage_directions(test: PoleTest, name: str) -> list[Floats]:
    """Return the changes of parameters, each of one σ, that a wrong stage may make."""
    sigma = _WRONG_COUPLING_SIGMA if name == COUPLING_NAME else _WRONG_SIGMA
    return list(np.diag(sigma * test.model.units)[test.model.stage_columns[name]])


def _corner_direction(test: PoleTest) -> Floats:
    """Return the change that moves the frequency of every stage of the low pass by one factor."""
    direction = np.zeros(len(test.model.typical))
    for name, (frequency, *_) in test.model.stage_columns.items():
        if name != COUPLING_NAME:
            direction[frequency] = _WRONG_SIGMA
    return direction


def _prior(test: PoleTest, free: list[Floats]) -> Floats:
    """Return the precision of the golden spread, widened along each of the `free` directions."""
    first = test.model.first_tested
    covariance = test.covariance + sum(np.outer(each[first:], each[first:]) for each in free)
    precision = test.model.precision.copy()
    precision[first:, first:] = np.linalg.inv(covariance)
    return precision


def _change(name: str, factor: float) -> str:
    if factor > _MAX_FACTOR:
        return f"{name} over {_MAX_FACTOR} times as high"
    if factor > 2:
        return f"{name} {factor:.1f} times as high"
    percent = 100 * abs(factor - 1)
    return f"{name} {percent:.{0 if percent >= 2 else 1}f} % {'high' if factor > 1 else 'low'}"


def _two_digits(value: float) -> str:
    return f"{value:#.2g}" if value < 9.95 else f"{float(f'{value:.2g}'):.0f}"
