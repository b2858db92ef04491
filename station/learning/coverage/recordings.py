"""Keeping the captures of a few good boards beside a learning, which may be paused."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import TypeAdapter

from station.bench.site_bench import SiteBench
from station.bench.transcript import Transcript
from station.files import replacing
from station.runs import Run, Verdict
from station.sequencer.plan import PlannedStep

Recording = dict[str, Transcript]
"""Of one run, by the step's name."""

_FOLDER = Path("learning-captures")
# One is used. The others stand in if that board is set apart.
_BOARDS = 3
_INDEX = TypeAdapter(Recording)


class Recorder:
    def __init__(self, folder: Path, runs: Collection[Run]) -> None:
        """`runs` are those that count so far, and is read anew for each board."""
        self._folder, self._runs = folder, runs
        self._by_run_id: dict[str, Recording] = {}

    @contextmanager
    def collecting(self, run: Run, planned: PlannedStep, bench: SiteBench) -> Iterator[None]:
        if self._needs_more():
            bench.transcript = Transcript()
            self._by_run_id.setdefault(run.run_id, {})[planned.step.name] = bench.transcript
        try:
            yield
        finally:
            bench.transcript = None

    def save(self, run: Run) -> None:
        """Write a finished run's captures, if it counts and too few others have been."""
        recording = self._by_run_id.pop(run.run_id, None)
        if not (
            recording and run.verdict == Verdict.PASS and run in self._runs and self._needs_more()
        ):
            return
        index = {step: replace(each, captures=[]) for step, each in recording.items()}
        captures = [codes for each in recording.values() for codes in each.captures]
        with replacing(_path(self._folder, run)) as partial, partial.open("wb") as file:
            np.savez(file, *captures, index=_INDEX.dump_json(index).decode())

    def _needs_more(self) -> bool:
        try:
            return sum(_path(self._folder, each).exists() for each in self._runs) < _BOARDS
        except OSError:
            return False  # this is asked during a test, whose verdict no folder may affect


def first_recorded(folder: Path, runs: Collection[Run]) -> tuple[Run, Recording] | None:
    for run in runs:
        if (path := _path(folder, run)).exists():
            with np.load(path) as file:
                recording = _INDEX.validate_json(str(file["index"]))
                captures = iter([file[name] for name in file if name != "index"])
            for transcript in recording.values():
                transcript.captures = [next(captures) for _ in transcript.requests]
            return run, recording
    return None


def _path(folder: Path, run: Run) -> Path:
    return folder / _FOLDER / f"{run.run_id}.npz"
