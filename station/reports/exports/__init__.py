"""Stored runs in the formats of other tools. Each is written a run at a time."""

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import replace
from itertools import chain
from pathlib import Path

from station.files import is_stream, replacing
from station.history.shipping import with_standings
from station.reports.exports.junit import junit_chunks
from station.reports.exports.spreadsheet import csv_chunks
from station.reports.exports.stdf import stdf_chunks
from station.runs import Run, strict_json
from station.store import Selection, Store
from station.store.overview import Overview, overviews, repeated_serials

__all__ = ["export_runs"]

_LONGEST_LABEL = 80


def export_runs(
    store: Store, selection: Selection, kind: str, out: Path
) -> dict[Path, list[Overview]]:
    """Write a csv, json, junit or stdf file, and return what each file written holds.

    An STDF file has one product and stage, so any others go into files beside `out`, or
    follow it in a stream. Raise `InputError` if no run matches.
    """
    groups = overviews(store, selection)
    if kind != "stdf":
        writer = {"csv": csv_chunks, "json": _json_chunks, "junit": junit_chunks}[kind]
        runs = store.runs(selection)
        _write({out: writer(with_standings(store, selection, runs) if kind == "json" else runs)})
        return {out: groups}
    if is_stream(out):
        _write({out: chain.from_iterable(_stdf_of(store, selection, each) for each in groups)})
        return {out: groups}
    files = dict(zip(_stdf_paths(out, groups), groups, strict=True))
    _write({path: _stdf_of(store, selection, group) for path, group in files.items()})
    return {path: [group] for path, group in files.items()}


def _write(files: dict[Path, Iterator[bytes]]) -> None:
    """Replace no file until all of them are written."""
    with ExitStack() as stack:
        for path, chunks in files.items():
            with stack.enter_context(replacing(path)).open("wb") as file:
                file.writelines(chunks)


def _json_chunks(runs: Iterable[Run]) -> Iterator[bytes]:
    for run in runs:
        yield strict_json(run.as_json()).encode() + b"\n"


def _stdf_of(store: Store, selection: Selection, group: Overview) -> Iterator[bytes]:
    chosen = replace(selection, product=group.product, stage=group.stage, virtual=group.virtual)
    # To a selection, no product means any product.
    runs = (run for run in store.runs(chosen) if run.product == group.product)
    return stdf_chunks(runs, group, repeated_serials(store, chosen))


def _stdf_paths(out: Path, groups: Sequence[Overview]) -> list[Path]:
    """Return `out` for the first group, and a name like L7.DAQ16.final.stdf for each other."""
    paths = [out]
    for number, group in enumerate(groups[1:], 2):
        words = filter(None, (group.product, group.stage, "virtual" if group.virtual else ""))
        label = ".".join(re.sub(r"[^\w-]", "_", word) for word in words)[:_LONGEST_LABEL]
        path = out.parent / f"{out.stem}.{label}{out.suffix}"
        # Windows takes names that differ only in case for the same file.
        if not label or path.name.casefold() in (each.name.casefold() for each in paths):
            path = out.parent / f"{out.stem}.{label}~{number}{out.suffix}"
        paths.append(path)
    return paths
