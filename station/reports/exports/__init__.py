"""Stored runs in the formats of other tools. Each is written a run at a time."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

from station.files import replacing
from station.reports.exports.junit import junit_chunks
from station.reports.exports.spreadsheet import csv_chunks
from station.reports.exports.stdf import stdf_chunks
from station.runs import Run
from station.store import Selection, Store
from station.store.columns import Overview, overview

__all__ = ["export_runs"]


def export_runs(store: Store, selection: Selection, kind: str, out: Path) -> Overview:
    """Write a csv, json, junit or stdf file. Raise `InputError` if no run matches."""
    about, runs = overview(store, selection), store.runs(selection)
    if kind == "stdf":
        chunks = stdf_chunks(runs, about)
    else:
        chunks = {"csv": csv_chunks, "json": _json_chunks, "junit": junit_chunks}[kind](runs)
    with replacing(out) as partial, partial.open("wb") as file:
        file.writelines(chunks)
    return about


def _json_chunks(runs: Iterable[Run]) -> Iterator[bytes]:
    for run in runs:
        yield json.dumps(run.as_json(), allow_nan=False).encode() + b"\n"
