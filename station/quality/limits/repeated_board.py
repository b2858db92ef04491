"""Refuse a population that is one board, tested again and again under other serial numbers."""

from collections.abc import Iterator

import numpy as np

from station.analysis.records import Floats
from station.errors import InputError
from station.quality.limits.readings import Population
from station.runs import UID
from station.sequencer.same_board import is_repeat

# Boards differ by more than this many times what noise alone does to a reading.
_LEAST_RATIO = 2.5
# One reading, such as an offset that the board zeroes by itself, could be alike on all boards.
_FEWEST_TRAITS = 2


def require_different_boards(population: Population) -> None:
    runs = population.runs
    uids = {each.text for run in runs for each in run.measurements if each.name == UID}
    if len(uids) > len(runs) / 2:
        return
    if sum(map(is_repeat, runs)) > len(runs) / 2 or _differ_only_by_noise(population):
        raise InputError(
            f"The {len(runs)} boards differ no more than one board does from test to test, so "
            "limits from them would fail every other board. Check that the board in the fixture "
            "was changed each time, and test them again."
        )


def _differ_only_by_noise(population: Population) -> bool:
    ratios: dict[str, list[float]] = {}
    for name, values, noise in _repeatable_readings(population):
        if np.isfinite(values).all() and np.isfinite(noise).all() and noise.all():
            ratios.setdefault(name, []).extend(values.std(axis=0) / noise.mean(axis=0))
    if len(ratios) >= _FEWEST_TRAITS and max(map(max, ratios.values())) < _LEAST_RATIO:
        return True
    sampled = [
        population.readings(planned, name).values
        for planned in population.plan.steps
        if not planned.step.measures_board
        for name in planned.step.measured_quantities()
    ]
    measured = [each for each in sampled if np.isfinite(each).all() and each.any()]
    return len(measured) > _FEWEST_TRAITS and not any(np.ptp(v, axis=0).any() for v in measured)


def _repeatable_readings(population: Population) -> Iterator[tuple[str, Floats, Floats]]:
    """Yield the readings whose scatter on one board follows from its noise, with that scatter."""
    for planned in population.plan.steps:
        step = planned.step
        samples = step.longest_capture()
        if step.test == "dc":
            offset = population.readings(planned, "offset_lsb")
            yield "offset", offset.values, offset.uncertainties / 2
            if span_v := getattr(step, "span_v", 0):
                noise_pct = 100 * 2**0.5 * offset.uncertainties / 2 * planned.board.lsbs_v / span_v
                yield "gain", population.readings(planned, "gain_error_pct").values, noise_pct
        elif step.test == "sine":
            share = 10 ** (-population.readings(planned, "snr_db").values / 20) / samples**0.5
            amplitude = population.readings(planned, "amplitude_dbfs")
            yield "amplitude", amplitude.values, 20 / np.log(10) * share
