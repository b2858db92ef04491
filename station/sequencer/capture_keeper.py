"""Saving each run's raw captures in a folder of its own, for `station run --keep-captures`."""

import errno
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from drivers.roles import Codes
from station.bench.site_bench import RawCapture, SiteBench
from station.captures.kept import write_kept
from station.captures.setup import Applied, Setup
from station.errors import InputError, StationError
from station.runs import Run
from station.sequencer.plan import PlannedStep

# The database may be on the same disk, and a thousand runs need about this much of it.
_SPARE_BYTES = 200_000_000
# A path on Windows has at most 260 characters.
_LONGEST_NAME = 40
# By test, the keys of a step that `station analyze` needs to measure as that step does.
_ANALYSIS_KEYS = {
    "sine": {"band_hz", "highest_harmonic"},
    "two-tone": {"band_hz"},
    "pulse": {"frame_samples", "level_code", "settle_pct"},
}


class CaptureKeeper:
    """Holds a run's captures in memory until it is stored, so that no disk can affect a verdict."""

    def __init__(self, folder: Path) -> None:
        """Raise `InputError` unless files can be written in `folder`, which is made if need be."""
        self._folder = folder
        self._by_run_id: dict[str, list[tuple[Codes, Setup]]] = {}
        try:
            self._make_room(0)
            TemporaryFile(dir=folder).close()
        except OSError as error:
            raise InputError(
                f"Captures cannot be kept in {folder}: {error.strerror}. Give another folder."
            ) from None

    @contextmanager
    def collecting(self, run: Run, planned: PlannedStep, bench: SiteBench) -> Iterator[None]:
        """Collect the captures of one step, however it ends."""
        captures: list[RawCapture] = []
        bench.raw_captures = captures
        try:
            yield
        finally:
            bench.raw_captures = None
            kept = self._by_run_id.setdefault(run.run_id, [])
            kept += [(each.codes, _setup(run, planned, bench, each)) for each in captures]

    def save(self, run: Run) -> Path | None:
        """Write a finished run's captures, and return their folder, or None if it took none."""
        if not (captures := self._by_run_id.pop(run.run_id, None)):
            return None
        # The run's ID tells retests apart, and serial numbers that differ only in case.
        name = f"{_safe(run.serial)}_{run.started_at:%Y%m%d-%H%M%S}_{run.verdict}_{run.run_id[:8]}"
        folder, digits = self._folder / name, max(len(str(len(captures))), 2)
        try:
            self._make_room(sum(codes.nbytes for codes, _ in captures))
            folder.mkdir()
            for number, (codes, setup) in enumerate(captures, 1):
                write_kept(folder / f"{number:0{digits}}_{_label(setup)}.npz", codes, setup)
        except OSError as error:
            shutil.rmtree(folder, ignore_errors=True)
            raise StationError(
                f"The captures of {run.serial} cannot be kept in {self._folder}: {error.strerror}. "
                "Its verdict is stored."
            ) from None
        return folder

    def _make_room(self, size_bytes: int) -> None:
        """Make the folder, and raise `OSError` if its disk cannot spare this much."""
        self._folder.mkdir(parents=True, exist_ok=True)
        if shutil.disk_usage(self._folder).free < size_bytes + _SPARE_BYTES:
            raise OSError(errno.ENOSPC, f"under {_SPARE_BYTES // 10**6} MB would be left free")


def _setup(run: Run, planned: PlannedStep, bench: SiteBench, capture: RawCapture) -> Setup:
    step, waveform, fixture = planned.step, capture.waveform, bench.fixture
    board = fixture.board.set_up_like(planned.board)
    peaks_v = waveform.offset_v + np.array([-0.5, 0.5]) * waveform.amplitude_vpp
    ends = (sorted(map(each.ideal_code, peaks_v)) for each in board.ranges)
    is_square = waveform.shape == "square"
    return Setup(
        serial=run.serial,
        run_id=run.run_id,
        step=step.name,
        stimulus=Applied(**asdict(waveform)),
        driven_alone=None if capture.driven_alone is None else board.channels[capture.driven_alone],
        channels=tuple(board.channels),
        sample_rate_hz=board.sample_rate_hz * (bench.inspector.clock_ratio or 1),
        converter=board.converter,
        cores=board.cores,
        usable_codes=board.code_range if board.usable_codes else None,
        applied_codes={name: (lo, hi) for name, (lo, hi) in zip(board.channels, ends, strict=True)},
        source_thd_dbc=fixture.generator.thd_dbc if waveform.shape == "sine" else None,
        nominal_period_samples=board.sample_rate_hz / waveform.frequency_hz if is_square else None,
        **step.model_dump(include=_ANALYSIS_KEYS.get(step.test, set())),
    )


def _label(setup: Setup) -> str:
    """Return a name that tells a step's stimuli apart, such as "crosstalk_4.5Vpp_ch2"."""
    applied = setup.stimulus
    level = f"{applied.offset_v:g}V" if applied.shape == "dc" else f"{applied.amplitude_vpp:g}Vpp"
    alone = f"_{_safe(setup.driven_alone)}" if setup.driven_alone else ""
    return f"{_safe(setup.step)}_{level}{alone}"


def _safe(name: str) -> str:
    """Return a name that any file system takes. With a dot, "CON.1" is a device on Windows."""
    return re.sub(r"[^A-Za-z0-9-]", "_", name)[:_LONGEST_NAME]
