"""Measure `subtract_generator` against known converters: `python benchmarks/subtraction.py`.

The arguments are the converters in each row, and the first seed. The generator has −70 dBc, in
harmonics of random phase that fall by half from the fourth on.
"""

import sys
from collections import Counter
from unittest import mock

import harness  # noqa: F401
import numpy as np

from station.steps import linearity
from tests import converters as made
from tests.steps.divider_bench import (
    DividerBench,
    Sar,
    SigmaDelta,
    linearity_step,
    sine_step,
    true_thd_dbc,
)

BENCHES = {
    "Divider of 4": {},
    "Divider of 2": {"ratio": 2},
    "It lags by 10°, and is 2 % off": {"lag_deg": 10, "ratio": 4.08},
    "AC coupling at 100 Hz": {"coupling_hz": 100},
    "A unipolar input": {"is_unipolar": True},
    "Harmonics that move by 1 %": {"movement": 0.01},
}


def unit_capacitors(random):
    return Sar(random, edges=made.segmented_edges(16, random))


def inl_cells(randoms, kind, flaws):
    """Return the worst error of any code's INL, and how often the extremes are as sure as said."""
    worst, covered = [], []
    for random in randoms:
        bench, results = DividerBench(kind(random), random, **flaws), []

        def kept(*arguments, results=results, measure=linearity.linearity_of):
            results.append(measure(*arguments))
            return results[-1]

        with mock.patch.object(linearity, "linearity_of", kept):
            bench.test(linearity_step(), inl_max_lsb={"high": 5})
        (found,) = results
        truth = made.true_inl(bench.converter.edges, found.codes[[0, -1]] - [0, 1])
        worst.append(np.abs(found.inl_lsb - truth).max())
        misses = np.abs([found.inl_min_lsb - truth.min(), found.inl_max_lsb - truth.max()])
        covered.append(np.mean(misses <= 2 * found.inl_uncertainty_lsb))
    return f"{np.mean(worst):.2f}, {max(worst):.2f}", f"{np.mean(covered):.0%}"


def thd_cells(randoms, kind, flaws, levels_dbc):
    """Return the worst error of a THD that is given, the bounds, the cover, and the verdicts."""
    errors_db, covered, verdicts = [], [], Counter()
    for random in randoms:
        board = kind(random, random.uniform(*levels_dbc))
        bench = DividerBench(board, random, **flaws)
        finding, verdict = bench.test(sine_step(), thd_dbc={"high": -90})
        error_db = finding.values["thd_dbc"] - true_thd_dbc(board)
        reach_db = finding.values["thd_uncertainty_db"]
        errors_db += [abs(error_db)] if reach_db else []
        covered.append(abs(error_db) <= reach_db if reach_db else error_db >= 0)
        verdicts[str(verdict)] += 1
    worst = f"{max(errors_db):.1f}" if errors_db else "-"
    return worst, str(len(covered) - len(errors_db)), f"{np.mean(covered):.0%}", str(dict(verdicts))


def main(count=20, seed=1000):
    def randoms():
        nonlocal seed
        seed += count
        return map(np.random.default_rng, range(seed - count, seed))

    def row(*cells):
        print(f"| {' | '.join(cells)} |", flush=True)

    for name, flaws in BENCHES.items():
        row("INL", name, *inl_cells(randoms(), Sar, flaws))
        for kind in (Sar, SigmaDelta):
            row(f"THD, {kind.bits} bits", name, *thd_cells(randoms(), kind, flaws, (-95, -80)))
    row("INL", "63 unit capacitors", *inl_cells(randoms(), unit_capacitors, {}))
    for kind in (Sar, SigmaDelta):
        for levels_dbc in ((-80, -80), (-95, -95), (-120, -100)):
            cells = thd_cells(randoms(), kind, {}, levels_dbc)
            row(f"THD, {kind.bits} bits", f"{levels_dbc} dBc", *cells)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
