"""Running ngspice: one period of a circuit's settled response to a square wave."""

import os
import re
import shutil
import subprocess
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from drivers import Waveform
from station.analysis.records import Floats
from station.errors import InputError, StationError
from station.spice.netlist import Netlist, Part
from station.spice.periods import resampled
from station.spice.raw_file import Plot, read_raw

Changes = Mapping[Part, float | str]
"""For each part that is not nominal, a factor on its value, "open" or "short"."""
ShowProgress = Callable[[int, int], None]
"""A callback that takes the number of runs done and the total."""

# With this many time steps, trapezoidal integration is good to 1e-4 of the swing for a filter
# that does not alias.
_STEPS_A_SAMPLE = 20
_PERIODS_TO_TRY = (3, 6, 12, 24, 48, 96)
_SETTLED_SWINGS = 1e-4
_CLIPPED_SWINGS = 0.02
# A circuit is AC-coupled if its DC swing is below this fraction of its square-wave swing.
_AC_COUPLED_RATIO = 0.1
_TIMEOUT_S = 120
_SHORT_OHM = 0.01
_OPEN_FACTORS = {"R": 1e9, "L": 1e9, "C": 1e-6}
_QUANTITIES = {"R": "resistance", "L": "inductance", "C": "capacitance"}
_PREAMBLE = (
    f".param pi={np.pi}",
    ".options seed=1",
    # The station draws the tolerances, so the netlist's random functions give nominal values.
    ".func mc(value,spread) {value}",
    ".func agauss(value,spread,sigmas) {value}",
    ".func aunif(value,spread) {value}",
    ".func unif(value,spread) {value}",
    ".func flat(spread) {0}",
)
_IGNORED_OUTPUT = re.compile(
    r"note:|trying gmin|supplies reduced|warning: further|warning from|$", re.I
)
_FAILURE = re.compile(r"^\s*error|simulation\(s\) aborted", re.IGNORECASE | re.MULTILINE)
_MAX_QUOTED_LINES = 10


class SimulationError(InputError):
    """ngspice refused a circuit, or did not converge."""

    def __init__(self, netlist: Netlist, lines: Sequence[str]) -> None:
        super().__init__("\n  ".join([f"ngspice cannot simulate {netlist.path}:", *lines]))
        self.reason = " / ".join(lines)


@dataclass(frozen=True)
class Simulator:
    netlist: Netlist
    stimulus: Waveform
    period_samples: float

    @property
    def nominal_v(self) -> Floats:
        return self._settled[1]

    @cached_property
    def static_levels_v(self) -> tuple[float, float] | None:
        """The nominal output under the stimulus's low and high level. None if DC is blocked."""
        swing_v = np.ptp(self.nominal_v)
        low_v, high_v = self.stimulus.extremes_v
        step_v = (high_v - low_v) / 8
        sweep = f"dc {self.netlist.source} {low_v} {high_v + step_v / 2} {step_v}"
        _, levels_v = self._run({}, sweep, periods=1).values()
        if np.ptp(levels_v) < _AC_COUPLED_RATIO * swing_v:
            return None
        straight_v = np.linspace(levels_v[0], levels_v[-1], len(levels_v))
        if np.abs(levels_v - straight_v).max() > _CLIPPED_SWINGS * np.ptp(levels_v):
            raise InputError(
                f"{self.netlist.path}: the circuit clips a square wave from {low_v:g} to "
                f"{high_v:g} V. Give the real stimulus, with --sequence and --fixture or as a "
                f"PULSE on {self.netlist.source}."
            )
        return float(levels_v[0]), float(levels_v[-1])

    @property
    def polarity(self) -> int:
        levels_v = self.static_levels_v
        return -1 if levels_v and levels_v[0] > levels_v[1] else 1

    def responses(
        self, circuits: Sequence[Changes], progress: ShowProgress
    ) -> Iterator[Floats | SimulationError]:
        """Yield each circuit's response in volts, or why there is none. Uses every processor."""
        periods = self._settled[0]

        def attempt(changes: Changes) -> Floats | SimulationError:
            try:
                return self._last_two_periods(changes, periods)[1]
            except SimulationError as error:
                return error

        pool = ThreadPoolExecutor(os.cpu_count())
        try:
            for done, response in enumerate(pool.map(attempt, circuits), 1):
                progress(done, len(circuits))
                yield response
        finally:
            pool.shutdown(cancel_futures=True)

    @cached_property
    def _settled(self) -> tuple[int, Floats]:
        """How many periods the nominal circuit needs to settle, and its response in the last."""
        for periods in _PERIODS_TO_TRY:
            before, last = self._last_two_periods({}, periods)
            if np.ptp(last) < 1e-6 * self.stimulus.amplitude_vpp:
                raise InputError(
                    f"{self.netlist.path}: no signal gets from {self.netlist.source} to node "
                    f"{self.netlist.output_nodes[0]}. Check --source and --output, and that the "
                    "stimulus lies within the supplies."
                )
            if np.abs(last - before).max() <= _SETTLED_SWINGS * np.ptp(last):
                return periods, last
        raise InputError(
            f"{self.netlist.path}: the output has not settled after {_PERIODS_TO_TRY[-1]} periods. "
            "Check that the circuit does not oscillate, and remove any .ic line."
        )

    def _last_two_periods(self, changes: Changes, periods: int) -> tuple[Floats, Floats]:
        period_s = 1 / self.stimulus.frequency_hz
        step_s = period_s / max(self.period_samples, 64) / _STEPS_A_SAMPLE
        end_s = periods * period_s
        transient = f"tran {step_s} {end_s} {end_s - 2.1 * period_s}"
        try:
            plot = self._run(changes, f"{transient} {step_s}", periods)
        except SimulationError as error:
            if "too small" not in error.reason:
                raise
            # Gear's method converges on stiff models, and needs half the step to be as exact.
            plot = self._run(changes, f"option method=gear\n{transient} {step_s / 2}", periods)
        time_s, output_v = plot.values()
        if not np.isfinite(output_v).all():
            raise SimulationError(self.netlist, ["the output grows without bound"])
        return (
            resampled(time_s, output_v, end_s - 2 * period_s, period_s),
            resampled(time_s, output_v, end_s - period_s, period_s),
        )

    def _run(self, changes: Changes, analysis: str, periods: int) -> Plot:
        # LTspice's and PSpice's dialects are understood too, and no start-up file is read.
        command = [_find_ngspice(), "-b", "-n", "-D", "ngbehavior=ltpsa", "run.cir"]
        with tempfile.TemporaryDirectory(prefix="station-spice-") as name:
            folder = Path(name)
            deck = self._deck(changes, analysis, periods)
            (folder / "run.cir").write_text("\n".join(deck), "utf-8")
            try:
                ended = subprocess.run(
                    command,
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    timeout=_TIMEOUT_S,
                )
            except subprocess.TimeoutExpired:
                reason = f"one run takes over {_TIMEOUT_S} s. Use simpler models"
                raise SimulationError(self.netlist, [reason]) from None
            stderr_text = ended.stderr.decode(errors="replace")
            # After a failed analysis, ngspice still ends with status 0.
            if (
                ended.returncode
                or _FAILURE.search(stderr_text)
                or not (folder / "out.raw").exists()
            ):
                raise SimulationError(
                    self.netlist, _error_lines(stderr_text) or [f"status {ended.returncode}"]
                )
            return read_raw(folder / "out.raw")[0]

    def _deck(self, changes: Changes, analysis: str, periods: int) -> Iterator[str]:
        netlist = self.netlist
        yield from ("adc-station", *_PREAMBLE, *netlist.cards)
        yield f"{netlist.source} {' '.join(netlist.source_nodes)} {self._square_wave(periods)}"
        yield f"Estation_probe station_probe 0 {' '.join(netlist.output_nodes)} 1"
        shorted = [part for part, change in changes.items() if change == "short"]
        for number, part in enumerate(shorted):
            yield f"Rstation_short{number} {' '.join(part.nodes)} {_SHORT_OHM}"
        yield from (".control", "set num_threads=1")
        for part, change in changes.items():
            if change not in ("short", 1):
                device = (f"{part.kind}.{part.name}" if "." in part.name else part.name).lower()
                factor = _OPEN_FACTORS[part.kind] if change == "open" else change
                yield f"alter {device} = @{device}[{_QUANTITIES[part.kind]}] * {factor}"
        yield from ("save v(station_probe)", analysis, "write out.raw v(station_probe)")
        yield from ("quit", ".endc", ".end", "")

    def _square_wave(self, periods: int) -> str:
        """Return the stimulus as a PWL source.

        It starts at rest, half way along a plateau, so that AC coupling has little to settle.
        """
        wave = self.stimulus
        period_s, levels_v = 1 / wave.frequency_hz, wave.extremes_v
        # An edge time is from 10 to 90 %.
        ramp_s = max((wave.edge_s or 0) / 0.8, period_s / 1e5)
        corners = [(0.0, wave.offset_v), (period_s / 1e5, levels_v[1])]
        for edge in range(2 * periods):
            middle_s = (edge / 2 + 0.25) * period_s
            corners.append((middle_s - ramp_s / 2, levels_v[1 - edge % 2]))
            corners.append((middle_s + ramp_s / 2, levels_v[edge % 2]))
        points = " ".join(f"{time_s} {level_v}" for time_s, level_v in corners)
        return f"DC {wave.offset_v} PWL({points})"


def _find_ngspice() -> str:
    # On Windows, ngspice itself opens a window and ngspice_con does not.
    if found := shutil.which("ngspice_con") or shutil.which("ngspice"):
        return found
    raise StationError(
        "Simulating a netlist needs ngspice, which is not on the PATH. Install it: "
        "'apt install ngspice' on Debian, or from ngspice.sourceforge.io on Windows."
    )


def _error_lines(stderr_text: str) -> list[str]:
    lines = [line.strip() for line in dict.fromkeys(stderr_text.splitlines())]
    lines = [line for line in lines if not _IGNORED_OUTPUT.match(line)]
    if len(lines) > _MAX_QUOTED_LINES:
        lines[_MAX_QUOTED_LINES // 2 : -_MAX_QUOTED_LINES // 2] = ["..."]
    return [line[:200] for line in lines]
