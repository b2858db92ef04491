"""Runs and traces as table rows, and back."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import asdict, fields
from typing import Any

from sqlalchemy import Row

from station import released_sentences
from station.causes import Cause
from station.doubts import Doubt, as_doubt, kind_of
from station.runs import Measurement, Note, Run, Trace, Traces, Verdict
from station.store import schema

_OF_THE_ORDER = ("boot", "uptime_s", "origin", "ordered_at", "earliest_at", "latest_at")
_NOT_IN_A_RUN = ("id", "details", "owner", "kinds", "caveat", *_OF_THE_ORDER)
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
    columns = {name: getattr(run, name) for name in _COLUMNS}
    return columns | {"details": details, "kinds": _kinds(run), "caveat": run.caveat}


def _kinds(run: Run) -> dict[str, Any]:
    """Return what the run's words mean. A note is known by the position of its measurement."""
    notes = {str(place): kind_of(each.note) for place, each in enumerate(run.measurements)}
    return {
        "error": kind_of(run.error),
        "warnings": [(each.kind, each.step, each.channels) for each in map(as_doubt, run.warnings)],
        "notes": {place: kind for place, kind in notes.items() if kind != "remark"},
        "key_figures": run.key_figures,
    }


def run_from(row: Row[Any]) -> Run:
    columns = {name: getattr(row, name) for name in _COLUMNS}
    columns["verdict"] = _VERDICTS[row.verdict]
    run = Run(**columns, **row.details | {"diagnoses": _diagnoses(row.details)})
    if row.kinds is None:
        error_kind = released_sentences.kind_of_error(run.error or "")
        run.warnings = list(map(released_sentences.warning_in, run.warnings))
        run.key_figures = released_sentences.KEY_FIGURES.copy()
    else:
        error_kind, run.key_figures = row.kinds["error"], list(row.kinds["key_figures"])
        placed = zip(run.warnings, row.kinds["warnings"], strict=True)
        run.warnings = [Doubt.from_text(text, *place) for text, place in placed]
    run.error = run.error and Doubt(run.error, error_kind)
    return run


def _diagnoses(details: dict[str, Any]) -> dict[str, list[Cause]]:
    if "diagnoses" in details:
        stored = details["diagnoses"].items()
        return {channel: list(map(Cause.from_json, causes)) for channel, causes in stored}
    # Version 0.1 stored only the words.
    return {
        channel: list(map(released_sentences.cause_in, words.split("; ")))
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


def measurement_from(row: Sequence[Any], kinds: dict[str, Any] | None = None) -> Measurement:
    """Return a row of `measurements`. `kinds` is that column of its run."""
    _, place, step, channel, name, value, unit, low, high, verdict, marginal, note, text = row
    if note and kinds is None:
        note = Doubt(note, released_sentences.kind_of_note(note))
    elif note and kinds:
        note = Doubt(note, kinds["notes"].get(str(place), "remark"))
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
