"""Everything that `station stats` and the lot report say of a selection of runs."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from station.quality.capability import Capability, capability
from station.quality.control import Shift, find_shift
from station.quality.drops import Mask, SuspectFactor, suspects, worst_stretch
from station.quality.pareto import Bar, cause_pareto, channel_counts, failure_pareto
from station.quality.standing import tally, why_left_out
from station.quality.yields import Yield
from station.runs import Run, iso_time
from station.store import Selection, Store
from station.store.columns import Column, nothing_matches, read_columns


@dataclass(frozen=True)
class Statistic:
    column: Column
    capability: Capability
    shift: Shift | None

    @property
    def failed(self) -> int:
        return int(self.column.failed.sum())


@dataclass(frozen=True)
class Drop:
    """A stretch of the sample with a lower yield, and what failed inside it and outside."""

    stretch: slice
    inside: Yield
    outside: Yield
    channels: Counter[str]
    """How many boards inside it failed on each channel."""
    failures: tuple[list[Bar], list[Bar]]
    causes: tuple[list[Bar], list[Bar]]


@dataclass(frozen=True)
class Timing:
    """Means over the runs that count."""

    duration_s: float
    signal_s: float
    step_durations_s: dict[str, float]


@dataclass(frozen=True)
class Summary:
    runs: list[Run]
    """All that were selected, without their measurements."""
    left_out: dict[str, int]
    first_pass: Yield
    final: Yield
    still_failing: list[Run]
    sample: list[Run]
    """One run a board, in order, from which all that follows is drawn."""
    drop: Drop | None
    suspects: list[SuspectFactor]
    failures: list[Bar]
    causes: list[Bar]
    statistics: list[Statistic]
    timing: Timing | None

    def as_json(self) -> dict[str, Any]:
        return {
            "runs": len(self.runs),
            "virtual": any(run.virtual for run in self.runs),
            "left_out": self.left_out,
            "first_pass": self.first_pass.as_json(),
            "final": self.final.as_json(),
            "drop": self.drop and self._drop_json(self.drop),
            "suspects": [
                vars(each) | {"affected": each.affected.as_json(), "others": each.others.as_json()}
                for each in self.suspects
            ],
            "failures": [asdict(bar) for bar in self.failures],
            "causes": [asdict(bar) for bar in self.causes],
            "time": self.timing and asdict(self.timing),
            "measurements": [self._statistic_json(each) for each in self.statistics],
        }

    def _drop_json(self, drop: Drop) -> dict[str, Any]:
        inside = self.sample[drop.stretch]
        return {
            "first_serial": inside[0].serial,
            "last_serial": inside[-1].serial,
            "started_at": iso_time(inside[0].started_at),
            "inside": drop.inside.as_json(),
            "outside": drop.outside.as_json(),
        }

    def _statistic_json(self, statistic: Statistic) -> dict[str, Any]:
        shift = statistic.shift
        keys = "step", "channel", "name", "unit", "low", "high", "limits_changed"
        return {
            **{key: getattr(statistic.column, key) for key in keys},
            "failed": statistic.failed,
            "texts": dict(statistic.column.texts.most_common()),
            **asdict(statistic.capability),
            "drift": shift
            and {
                "serial": self.sample[shift.start].serial,
                "mean_before": shift.mean_before,
                "mean_after": shift.mean_after,
            },
        }


def summarise(store: Store, selection: Selection) -> Summary:
    """Raise `InputError` if no run matches."""
    runs = list(store.runs(selection, measurements=False))
    if not runs:
        raise nothing_matches(store)
    outcomes = store.outcomes(selection)
    boards = tally(outcomes, store.outcomes(selection, whole_history=True))
    by_id = {run.run_id: run for run in runs}
    # A lot of reworked boards has no first run, and is still worth describing.
    firsts = boards.firsts or tally(outcomes, outcomes).firsts
    sample = [by_id[each.run_id] for each in firsts]
    columns = read_columns(store, sample)
    failed = np.array([run.has_failures for run in firsts], np.bool_)
    stretch = worst_stretch(failed)
    return Summary(
        runs=runs,
        left_out=dict(Counter(filter(None, map(why_left_out, outcomes)))),
        first_pass=boards.first_pass,
        final=boards.final,
        still_failing=[by_id[each.run_id] for each in boards.still_failing if each.run_id in by_id],
        sample=sample,
        drop=_drop(stretch, sample, columns, failed) if stretch else None,
        suspects=suspects(sample, failed, stretch),
        failures=failure_pareto(columns, failed),
        causes=cause_pareto(sample, failed),
        statistics=[_statistic(column, len(columns)) for column in columns],
        timing=_timing([by_id[each.run_id] for each in boards.counted]) if boards.counted else None,
    )


def _drop(stretch: slice, sample: list[Run], columns: list[Column], failed: Mask) -> Drop:
    inside = np.zeros_like(failed)
    inside[stretch] = True
    return Drop(
        stretch,
        Yield.of(~failed[inside]),
        Yield.of(~failed[~inside]),
        channel_counts(columns, inside),
        (failure_pareto(columns, failed & inside), failure_pareto(columns, failed & ~inside)),
        (cause_pareto(sample, failed & inside), cause_pareto(sample, failed & ~inside)),
    )


def _statistic(column: Column, charts: int) -> Statistic:
    described = capability(column.values, column.low, column.high)
    shift = find_shift(column.values, described.sigma_within or 0.0, charts)
    return Statistic(column, described, shift)


def _timing(runs: Sequence[Run]) -> Timing:
    steps_s: dict[str, float] = {}
    for run in runs:
        for step, duration_s in run.step_durations_s.items():
            steps_s[step] = steps_s.get(step, 0.0) + duration_s / len(runs)
    duration_s, signal_s = np.mean([(run.duration_s, run.signal_s) for run in runs], axis=0)
    return Timing(float(duration_s), float(signal_s), steps_s)
