"""Lots with a planted fault, described without a database."""

from datetime import timedelta

import numpy as np

from station.causes import Cause, SuspectPart
from station.history.standing import StageId
from station.quality.drops import worst_stretch
from station.quality.sites import compare_sites
from station.quality.stage_summary import summarise_stage
from station.runs import Outcome, Verdict
from station.store.columns import Column
from tests.quality.made_up import START, column_of, measured, run_of

CHANNELS = [f"ch{n}" for n in range(4)]
_C3, _C1 = SuspectPart("C3", "x1.5"), SuspectPart("C1", "x1.5")


def board(n, causes, **fields):
    """Return the nth board of a lot, which fails on each channel that has a cause."""
    values = [measured(2.0 * (channel in causes), channel=channel) for channel in CHANNELS]
    run = run_of(f"S{n + 1}", *values, started_at=START + timedelta(minutes=n), **fields)
    for channel, cause in causes.items():
        run.add_cause(channel, cause)
    return run


def wrong_c3(random):
    """Return the causes of a wrong C3, which not every channel shows alike, nor can name."""
    rankings = [((_C3,), (_C1,)), ((_C3, _C1),), ((_C1,), (_C3,)), ()]
    return {
        channel: Cause(
            str(random.choice(["peaking", "shape"])),
            suspects=rankings[random.choice(4, p=[0.8, 0.1, 0.05, 0.05])],
        )
        for channel in CHANNELS
    }


def lot_with_wrong_reel(seed, before, after, *, wrong=9, stray_rate=0.03):
    """Bob begins his shift as the wrong reel goes on. A few other boards have a missing code."""
    random, runs = np.random.default_rng(seed), []
    for n in range(before + wrong + after):
        causes = {}
        if before <= n < before + wrong:
            causes = wrong_c3(random)
        elif random.random() < stray_rate:
            causes = {str(random.choice(CHANNELS)): Cause("missing code", numbers=(33,))}
        runs.append(board(n, causes, operator="Ann" if n < before else "Bob"))
    return runs


def described(runs):
    def columns(sample):
        return [
            Column(
                *(each[0].step, each[0].channel, each[0].name, each[0].unit),
                np.array([one.value for one in each]),
                np.array([one.verdict == Verdict.FAIL for one in each]),
                *(each[0].low, each[0].high),
            )
            for each in zip(*(run.measurements for run in sample), strict=True)
        ]

    chosen = {run.run_id: run for run in runs}
    return summarise_stage(StageId(None, ""), list(map(Outcome.of, runs)), chosen, columns, set())


def sites_named(values, sites, failed=None):
    """Return the sites that differ, given a row of values for each measurement."""
    failed = np.zeros(len(sites), bool) if failed is None else failed
    runs = [run_of(str(n), site=int(site)) for n, site in enumerate(sites)]
    columns = [column_of(row, -9.0, 9.0) for row in values]
    found = compare_sites(runs, runs, columns, failed, worst_stretch(failed), set())
    return [each.id.site for each in found if each.differs]
