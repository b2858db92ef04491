"""Whether a PASS judged what its board had failed before, and by the same limits.

It reads only what is stored, and no step's code, so every computer comes to the same answer.
"""

import math
import tomllib
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache, partial
from typing import Any

from sqlalchemy import ColumnElement, Connection, select

from station.runs import Measurement, Outcome, Retest, Verdict
from station.store import rows
from station.store.schema import documents, measurements, runs

_PAIRS_AT_ONCE = 200
# The keys of a step that say how carefully it measures, and not what.
_CARE_KEYS = (
    *("samples", "captures", "settle_s", "timeout_s", "repeatable", "confidence", "stop_early"),
    *("channels", "compare_channels", "record_only"),
)

StepSettings = dict[str, dict[str, Any]]


@dataclass
class _Record:
    files: dict[str, str]
    judged: dict[tuple[str, str, str], Measurement] = field(default_factory=dict)
    """By step, channel and name: the failures of a failed run, or their retests in a pass."""


def step_settings(sequence_text: str) -> StepSettings:
    """Return, by each step's name, the keys that say what it does to a board."""
    return {
        table.get("name", table["test"]): {
            key: value for key, value in table.items() if key not in (*_CARE_KEYS, "name")
        }
        for table in tomllib.loads(sequence_text).get("steps", ())
    }


def with_retests(connection: Connection, history: list[Outcome]) -> list[Outcome]:
    """Give each PASS a `Retest` for each earlier failure in its stage under other files."""
    failures: dict[tuple[str, bool, str], list[str]] = {}
    pairs = []
    for run in history:
        place = run.serial, run.virtual, run.stage
        if run.has_failures:
            failures.setdefault(place, []).append(run.run_id)
        elif run.verdict == Verdict.PASS:
            pairs += [(failed_id, run.run_id) for failed_id in failures.get(place, ())]
    settings = cache(partial(_stored_settings, connection))
    found: defaultdict[str, list[Retest]] = defaultdict(list)
    for first in range(0, len(pairs), _PAIRS_AT_ONCE):
        for passed_id, retest in _compare(connection, pairs[first:][:_PAIRS_AT_ONCE], settings):
            found[passed_id].append(retest)
    return [
        run._replace(retests=tuple(found[run.run_id])) if run.run_id in found else run
        for run in history
    ]


def _stored_settings(connection: Connection, sha256: str | None) -> StepSettings:
    text = connection.scalar(select(documents.c.text).where(documents.c.sha256 == sha256))
    return step_settings(text or "")


def _compare(
    connection: Connection,
    pairs: Sequence[tuple[str, str]],
    settings: Callable[[str | None], StepSettings],
) -> Iterator[tuple[str, Retest]]:
    # PostgreSQL cannot look into JSON with a character that its encoding lacks.
    query = select(runs.c.run_id, runs.c.details)
    query = query.where(runs.c.run_id.in_({run_id for pair in pairs for run_id in pair}))
    records = {row.run_id: _Record(row.details["documents"]) for row in connection.execute(query)}

    def load(run_ids: Collection[str], condition: ColumnElement[bool]) -> None:
        query = select(runs.c.run_id, measurements).join_from(runs, measurements)
        for run_id, *row in connection.execute(query.where(runs.c.run_id.in_(run_ids), condition)):
            each = rows.measurement_from(row)
            records[run_id].judged[each.step, each.channel, each.name] = each

    if pairs := [(a, b) for a, b in pairs if records[a].files != records[b].files]:
        failed_ids, passed_ids = map(set, zip(*pairs, strict=True))
        load(failed_ids, measurements.c.verdict == Verdict.FAIL)
        steps = {step for run_id in failed_ids for step, _, _ in records[run_id].judged}
        load(passed_ids, measurements.c.step.in_(steps))
    for failed_id, passed_id in pairs:
        failed, passed = records[failed_id], records[passed_id]
        before, after = (settings(each.files.get("sequence")) for each in (failed, passed))
        unjudged, loosened = [], []
        for old in failed.judged.values():
            if before.get(old.step) != after.get(old.step) or not _was_judged(old, passed):
                unjudged.append(old)
            elif _is_looser(old, failed, passed):
                loosened.append(old)
        yield passed_id, Retest(failed_id, tuple(unjudged), tuple(loosened))


def _was_judged(old: Measurement, passed: _Record) -> bool:
    if new := passed.judged.get(old[:3]):
        return new.verdict == Verdict.PASS
    # A check with no limit, such as of a command's reply, may be stored only when it fails.
    return old.text is not None and any(place[:2] == old[:2] for place in passed.judged)


def _is_looser(old: Measurement, failed: _Record, passed: _Record) -> bool:
    """Return whether a limit has moved outwards. Another window or another text may have."""
    new, window = passed.judged.get(old[:3], old), f"window {old.step}"
    if failed.files.get(window) != passed.files.get(window):
        return True
    if old.text is not None and old.text == new.text and new is not old:
        return True
    (old_low, old_high), (new_low, new_high) = _bounds(old), _bounds(new)
    return new_low < old_low or new_high > old_high


def _bounds(measurement: Measurement) -> tuple[float, float]:
    low, high = measurement.low, measurement.high
    return -math.inf if low is None else low, math.inf if high is None else high
