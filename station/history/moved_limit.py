"""The yield that one stage would have had with one limit moved, by the rules of `rejudge`."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from station.analysis.records import Floats
from station.config.limits import Limit
from station.errors import InputError
from station.history.ledger import Chosen, Count
from station.history.rejudge import judged_again, stored_plan, with_verdicts
from station.history.standing import has_verdict, tally
from station.runs import Run, Verdict
from station.sequencer.plan import Plan
from station.store import Selection, Store
from station.store.columns import Column

# A step may doubt a value that is just inside its limit. So passes are judged again, the nearest
# first, until this many together have all stayed passes.
_RUNS_AT_ONCE = 50


@dataclass(frozen=True)
class Move:
    """An end that is None stays, for each run, where it was."""

    step: str
    name: str
    channels: Collection[str]
    low: float | None
    high: float | None

    def room(self, columns: Sequence[Column], runs: int) -> Floats:
        """Return how far inside the new ends each run is. One with no plain value is outside."""
        room = np.full(runs, np.inf)
        for column in (each for each in columns if each.channel in self.channels):
            if self.low is not None:
                room = np.fmin(room, column.values - self.low)
            if self.high is not None:
                room = np.fmin(room, self.high - column.values)
            room[column.failed | np.isnan(column.values)] = -np.inf
            room[list(column.qualified)] = -np.inf
        return room


@dataclass(frozen=True)
class Moved:
    before: Count
    after: Count
    verdicts: dict[str, Verdict | None]
    """By run ID, those that would change."""
    left_out: Counter[str]
    """By reason, the runs that could not be judged again."""


def move_limit(store: Store, stage: Chosen, move: Move, room: Mapping[str, float]) -> Moved:
    """Judge again the runs that the move could change. `room` is `Move.room`, by run ID."""
    # A run that failed another measurement fails whatever this limit is.
    failing = {
        run.run_id
        for run in stage.failed_runs
        if any((each.step, each.name) != (move.step, move.name) for each in run.measurements)
    }
    run_ids = [run.run_id for run in filter(has_verdict, stage.outcomes)]
    nearest = sorted((each for each in run_ids if each not in failing), key=room.__getitem__)
    plans: dict[frozenset[tuple[str, str]], Plan | str] = {}
    verdicts, left_out = {}, Counter[str]()
    for first in range(0, len(nearest), _RUNS_AT_ONCE):
        batch = nearest[first : first + _RUNS_AT_ONCE]
        for old in store.runs(Selection(run_ids=batch)):
            if (files := frozenset(old.documents.items())) not in plans:
                plans[files] = _moved(stored_plan(store, old), move)
            if isinstance(plan := plans[files], str):
                left_out[plan] += 1
            elif (verdict := _verdict(store, old, plan, move)) != old.verdict:
                verdicts[old.run_id] = verdict
        if room[batch[0]] >= 0 and verdicts.keys().isdisjoint(batch):
            break
    is_changed = np.array([run.run_id in verdicts for run in stage.outcomes], np.bool_)
    changed = stage.part(np.isin(stage["board"], stage["board"][is_changed]))
    chosen, history = changed.outcomes, changed.history()
    before = stage.count()
    would_be = tally(with_verdicts(chosen, verdicts), with_verdicts(history, verdicts))
    after = before.plus(changed.count(), times=-1).plus(Count.of(would_be))
    return Moved(before, after, verdicts, left_out)


def _verdict(store: Store, old: Run, plan: Plan, move: Move) -> Verdict | None:
    traces = store.traces(old.run_id)
    if old.verdict != Verdict.PASS:
        return judged_again(old, plan, traces).verdict
    # All else has passed, and would again: the other steps, and a window unless it is the limit's.
    (planned,) = (each for each in plan.steps if each.step.name == move.step)
    if move.name in planned.step.measured_quantities():
        planned = replace(planned, criteria=())
    return judged_again(old, replace(plan, steps=[planned]), traces).verdict


def _moved(plan: Plan | str, move: Move) -> Plan | str:
    """Return the plan with the limit moved, or why that cannot be done."""
    if isinstance(plan, str):
        return plan
    planned = next((each for each in plan.steps if each.step.name == move.step), None)
    if planned is None:
        return f"their sequence has no step '{move.step}'"
    if move.name not in planned.quantities:
        raise InputError(
            f"A limits file cannot set {move.name}. If it is a golden window's, try another "
            "window with `station rejudge --window`."
        )
    limits = {channel: dict(own) for channel, own in planned.limits.items()}
    for channel in limits.keys() & move.channels:
        old = limits[channel].get(move.name)
        low = old.low if old and move.low is None else move.low
        high = old.high if old and move.high is None else move.high
        if low is not None and high is not None and low > high:
            raise InputError(
                f"The low limit, {low:g}, would be above the high one, {high:g}. Move both."
            )
        limits[channel][move.name] = Limit(low=low, high=high)
    moved = replace(planned, limits=limits)
    return replace(plan, steps=[moved if each is planned else each for each in plan.steps])
