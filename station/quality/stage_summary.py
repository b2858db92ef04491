"""The statistics of one product in one stage. Nothing here is ever pooled with another's."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Mask
from station.history.standing import StageId, Tally, has_verdict, tally
from station.history.yields import Yield
from station.quality.capability import Capability, capability
from station.quality.drops import has_recovered, worst_stretch
from station.quality.factors import SuspectFactor, suspects
from station.quality.pareto import Bar, cause_pareto, failure_pareto, has_bad_part, main_faults
from station.quality.shifts import Shift, find_shift
from station.quality.sites import SiteSummary, compare_sites
from station.runs import WHOLE_BOARD, Outcome, Run
from station.store.columns import Column


@dataclass(frozen=True)
class Statistic:
    column: Column
    capability: Capability
    shift: Shift | None

    @property
    def failed(self) -> int:
        return int(self.column.failed.sum())

    def at(self, site: SiteSummary) -> "Statistic":
        """Return the same figures for one site's boards."""
        whole = self.column
        own = replace(whole, values=whole.values[site.tested], failed=whole.failed[site.tested])
        return Statistic(own, capability(own.values, own.low, own.high), None)


@dataclass(frozen=True)
class Drop:
    """A stretch of the sample with a lower yield."""

    stretch: slice
    inside: Yield
    outside: Yield
    recovered: bool
    """False also where too few boards follow it to tell."""


@dataclass(frozen=True)
class MeanTimes:
    """Means over the runs that came to their end."""

    duration_s: float
    signal_s: float
    step_durations_s: dict[str, float]


@dataclass(frozen=True)
class StageSummary:
    id: StageId
    boards: Tally
    sample: list[Run]
    """Each board's first run, in the order of testing. The fields below describe these runs."""
    failed: Mask
    channels: set[str]
    faults: list[Bar]
    """Unlike `failures` and `causes`, these count a board only once."""
    failures: list[Bar]
    causes: list[Bar]
    drop: Drop | None
    suspects: list[SuspectFactor]
    sites: list[SiteSummary]
    statistics: list[Statistic]
    timing: MeanTimes | None


def summarise_stage(
    stage: StageId,
    history: Sequence[Outcome],
    chosen: Mapping[str, Run],
    read_columns: Callable[[Sequence[Run]], list[Column]],
    undecided: Container[str],
) -> StageSummary:
    """Describe those runs of a stage's `history` that are among the `chosen`, by run ID.

    `undecided` holds the boards that have no verdict over all their stages. A board that lacks one
    here but has failed another stage counts as failed.
    """
    outcomes = [each for each in history if each.run_id in chosen]
    runs = [chosen[each.run_id] for each in outcomes]
    boards = tally(outcomes, history)
    boards = replace(boards, no_verdict=[b for b in boards.no_verdict if b.serial in undecided])
    # A lot of reworked boards has no first run, and is still worth describing.
    firsts = boards.firsts or tally(outcomes, outcomes).firsts
    sample = [chosen[each.run_id] for each in firsts]
    columns = read_columns(sample)
    failed = np.array([run.has_failures for run in firsts], np.bool_)
    stretch = worst_stretch(failed)
    no_verdict = {board.serial for board in boards.no_verdict}
    return StageSummary(
        id=stage,
        boards=boards,
        sample=sample,
        failed=failed,
        channels={column.channel for column in columns} - {WHOLE_BOARD},
        faults=main_faults(sample, columns, failed),
        failures=failure_pareto(columns, failed),
        causes=cause_pareto(sample, failed),
        drop=_drop(failed, stretch) if stretch else None,
        suspects=suspects(sample, failed, stretch, has_bad_part(sample)),
        sites=compare_sites(runs, sample, columns, failed, stretch, no_verdict),
        statistics=[statistic_of(column, len(columns)) for column in columns],
        timing=mean_times(runs),
    )


def mean_times(runs: Sequence[Run]) -> MeanTimes | None:
    if not (runs := [run for run in runs if run.purpose == "production" and has_verdict(run)]):
        return None
    steps_s: dict[str, float] = {}
    for run in runs:
        for step, duration_s in run.step_durations_s.items():
            steps_s[step] = steps_s.get(step, 0.0) + duration_s / len(runs)
    duration_s, signal_s = np.mean([(run.duration_s, run.signal_s) for run in runs], axis=0)
    return MeanTimes(float(duration_s), float(signal_s), steps_s)


def _drop(failed: Mask, stretch: slice) -> Drop:
    inside, outside = Yield.of(~failed[stretch]), Yield.of(~np.delete(failed, stretch))
    return Drop(stretch, inside, outside, has_recovered(failed, stretch))


def statistic_of(column: Column, charts: int) -> Statistic:
    """Describe one column. The false alarms of a shift are shared among all the `charts`."""
    described = capability(column.values, column.low, column.high)
    shift = find_shift(column.values, described.sigma_within or 0.0, charts)
    return Statistic(column, described, shift)
