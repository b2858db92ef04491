"""Golden boards from the transient runs in .raw files that an engineer already has."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from station.analysis import UnmeasurableError
from station.analysis.records import Floats
from station.errors import InputError
from station.golden import FalseRejectRate
from station.golden.candidates import Candidates
from station.golden.conditions import PERIOD_TOLERANCE
from station.spice.monte_carlo import ConverterModel, settled_levels_v
from station.spice.netlist import choose_output
from station.spice.periods import find_period_s, is_step, last_period, square_from_step
from station.spice.raw_file import read_raw
from station.spice.setup import SimulatedTest

_SAME_SWINGS = 1e-6
_CURE = "Simulate one step until it has settled, or three periods of a square wave."


@dataclass(frozen=True, eq=False)
class RawRuns:
    """The last period of every transient run in some .raw files."""

    files: Sequence[Path]
    waves_v: dict[str, Floats]
    frequency_hz: float

    @classmethod
    def read(cls, files: Sequence[Path], output: str | None, wanted_hz: float | None) -> "RawRuns":
        """Read the runs, which must all be at `wanted_hz`, or else at that of the first."""
        waves_v = {}
        for file in files:
            for name, (time_s, output_v) in _transients(file, output).items():
                try:
                    waves_v[name], found_hz = _one_period(time_s, output_v, wanted_hz)
                except UnmeasurableError as error:
                    raise InputError(f"{name} cannot be used: {error}. {_CURE}") from None
                wanted_hz = wanted_hz or float(f"{found_hz:.4g}")
                if abs(found_hz / wanted_hz - 1) > PERIOD_TOLERANCE:
                    raise InputError(
                        f"{name} is a square wave of {found_hz:.5g} Hz, not {wanted_hz:.5g} Hz. "
                        "Simulate every run at the frequency of the pulse step."
                    )
        assert wanted_hz
        return cls(files, waves_v, wanted_hz)

    def boards(self, converter: ConverterModel) -> Candidates:
        if settings := converter.tolerances.part_settings:
            raise InputError(
                f"The parts in a .raw file have their values, so {settings[0]} cannot be given "
                "a tolerance. Give the netlist instead."
            )
        waves_v = np.array(list(self.waves_v.values()))
        spread_v = np.ptp(waves_v, axis=0).max()
        if len(waves_v) >= FalseRejectRate.min_boards and spread_v < _SAME_SWINGS * np.ptp(waves_v):
            raise InputError(
                f"The {len(waves_v)} runs are all the same, so a window from them would reject "
                "good boards. Give the parts tolerances in the simulation, or give the netlist."
            )
        candidates = converter.boards(self.waves_v, settled_levels_v(list(self.waves_v.values())))
        names = [file.name for file in self.files]
        candidates.source = {"kind": "raw", "files": list(names), **candidates.source}
        return candidates


def _transients(file: Path, output: str | None) -> dict[str, tuple[Floats, Floats]]:
    """Return the times and the output of each transient run, by a name for the run."""
    plots = [plot for plot in read_raw(file) if "time" in plot]
    if not plots:
        raise InputError(f"{file} holds no transient analysis. {_CURE}")
    runs = {}
    for number, plot in enumerate(plots, 1):
        volts = {
            name[2:-1] if name.startswith("v(") else name: trace
            for name, trace in plot.items()
            if name.startswith("v(") or not (name == "time" or set(name) & set("(#@"))
        }
        try:
            plus, minus = choose_output(list(volts), output)
        except InputError as error:
            raise InputError(f"{file}: {error}") from None
        name = f"{file}, run {number}" if len(plots) > 1 else str(file)
        runs[name] = plot["time"], volts[plus] - volts.get(minus, 0)
    return runs


def _one_period(time_s: Floats, output_v: Floats, wanted_hz: float | None) -> tuple[Floats, float]:
    """Return one period of a run, and its frequency. A single step serves for any frequency."""
    if not (np.isfinite(time_s).all() and np.isfinite(output_v).all() and np.ptp(time_s)):
        raise UnmeasurableError("it has no finite waveform")
    if is_step(output_v):
        frequency_hz = wanted_hz or SimulatedTest.assumed().step.frequency_hz
        return square_from_step(time_s, output_v, 1 / frequency_hz), frequency_hz
    period_s = find_period_s(time_s, output_v)
    return last_period(time_s, output_v, period_s), 1 / period_s
