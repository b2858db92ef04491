"""Runs and traces as table rows, and back."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

from sqlalchemy import Row

from station.causes import Cause
from station.runs import Measurement, Note, Run, Trace, Traces, Verdict
from station.store import schema

_NOT_IN_A_RUN = ("id", "details", "owner", "ordered_at")
_COLUMNS = [each.name for each in schema.runs.c if each.name not in _NOT_IN_A_RUN]
_DETAILS = (
    "instruments",
    "documents",
    "causes",
    "warnings",
    "retries",
    "overrides",
    "step_durations_s",
)
_VERDICTS: dict[str | None, Verdict | None] = {each: each for each in (None, *Verdict)}


def run_row(run: Run) -> dict[str, Any]:
    details = {name: getattr(run, name) for name in _DETAILS}
    if run.diagnoses:
        details["diagnoses"] = {
            channel: list(map(asdict, causes)) for channel, causes in run.diagnoses.items()
        }
    return {name: getattr(run, name) for name in _COLUMNS} | {"details": details}


def run_from(row: Row[Any]) -> Run:
    columns = {name: getattr(row, name) for name in _COLUMNS}
    columns["verdict"] = _VERDICTS[row.verdict]
    return Run(**columns, **row.details | {"diagnoses": _diagnoses(row.details)})


def _diagnoses(details: dict[str, Any]) -> dict[str, list[Cause]]:
    if "diagnoses" in details:
        stored = details["diagnoses"].items()
        return {channel: list(map(Cause.from_json, causes)) for channel, causes in stored}
    # Version 0.1 stored only the words.
    return {
        channel: list(map(Cause.from_sentence, words.split("; ")))
        for channel, words in details["causes"].items()
    }


def add_note(run: Run, row: Row[Any]) -> None:
    run.notes.append(note := Note(**{each.name: getattr(row, each.name) for each in fields(Note)}))
    if note.corrects:
        setattr(run, note.corrects, note.new_value)


def measurement_rows(key: int, measurements: Iterable[Measurement]) -> list[dict[str, Any]]:
    return [
        {"run": key, "position": position, **measurement._asdict()}
        for position, measurement in enumerate(measurements)
    ]


def measurement_from(row: Sequence[Any]) -> Measurement:
    _, _, step, channel, name, value, unit, low, high, verdict, marginal, note, text = row
    return Measurement(
        step, channel, name, value, unit, low, high, _VERDICTS[verdict], marginal, note, text
    )


def trace_rows(key: int, traces: Traces) -> list[dict[str, Any]]:
    return [
        {
            "run": key,
            "position": position,
            "step": step,
            "channel": channel,
            "kind": trace.kind,
            "facts": trace.facts,
            "dtype": trace.values.dtype.str,
            "data": zlib.compress(trace.values.tobytes(), 1),
        }
        for position, ((step, channel), trace) in enumerate(traces.items())
    ]


def trace_from(row: Row[Any]) -> Trace:
    import numpy as np  # Listing runs does without it.

    return Trace(row.kind, np.frombuffer(zlib.decompress(row.data), row.dtype), row.facts)
