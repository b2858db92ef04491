"""Golden boards from simulation: a Monte Carlo of a netlist."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from station.analysis import UnmeasurableError, measure_pulse
from station.analysis.records import Floats
from station.doubts import without
from station.errors import InputError
from station.golden import GoldenBoard
from station.golden.candidates import Candidates
from station.spice.setup import SimulatedTest
from station.spice.simulator import ShowProgress, SimulationError, Simulator
from station.spice.tolerances import Tolerances


@dataclass(frozen=True)
class ConverterModel:
    """A model of the converter, which the netlist leaves out: its range, errors and noise."""

    setup: SimulatedTest
    tolerances: Tolerances
    noise_lsb: float
    seed: int
    adc_range_v: tuple[float, float] | None = None
    """The volts that read as the two ends of full scale. By default, as the fixture implies."""

    def boards(self, waves_v: Mapping[str, Floats], levels_v: tuple[float, float]) -> Candidates:
        """Capture each wave as a board. `levels_v` are the two levels of the nominal one."""
        low_v, high_v = self.adc_range_v or self.setup.adc_range_v(*levels_v)
        converter, errors_pct = self.setup.board.converter, self.tolerances.converter_pct
        candidates = Candidates(simulated=True)
        candidates.source = {
            "seed": self.seed,
            "distribution": "uniform" if self.tolerances.uniform else "normal",
            "adc_range_v": [round(low_v, 6), round(high_v, 6)],
            "converter_pct": dict(errors_pct),
            "noise_lsb": self.noise_lsb,
        }
        rng = np.random.default_rng([self.seed, 1])
        clipped = 0
        for name, wave_v in waves_v.items():
            gain, offset, bow, twist = self.tolerances.draw(
                rng, [errors_pct[key] for key in ("gain", "offset", "linearity", "linearity")]
            )
            x = (2 * (wave_v - low_v) / (high_v - low_v) - 1).clip(-2, 2)
            # Second- and third-order INL. Each shape peaks at 1 and is zero at both ends of range.
            bends = (1 - x**2) * (bow + twist * x * 1.5 * np.sqrt(3))
            wave_lsb = converter.mid_code + converter.codes * (x * (1 + gain) / 2 + offset + bends)
            try:
                pulse = self.setup.capture(wave_lsb, self.noise_lsb, rng)
            except UnmeasurableError as error:
                raise InputError(
                    f"{name} cannot be measured: {error}. Check --output and --adc-range."
                ) from None
            candidates.boards.append(
                GoldenBoard(
                    name,
                    {"simulated": pulse.aligned},
                    self.setup.conditions,
                    pulse.aligned_noise_rms,
                    {"simulated": pulse.sampling},
                )
            )
            # Every run would repeat the first one's warnings, with other figures.
            warnings = list(without(pulse.warnings, "resolved-edge"))
            candidates.warnings = candidates.warnings or warnings
            if np.abs(x).max() > 1:
                clipped += 1
        if clipped:
            candidates.warnings.append(
                f"{clipped} of the runs pass the converter's range and are clipped. "
                "Check --adc-range, or lower the pulse step's amplitude"
            )
        return candidates


def boards_from_netlist(
    simulator: Simulator, converter: ConverterModel, runs: int, progress: ShowProgress
) -> Candidates:
    netlist, tolerances = simulator.netlist, converter.tolerances
    parts_pct = tolerances.parts_pct(netlist)
    if not parts_pct:
        raise InputError(
            f"{netlist.path} has no resistor, capacitor or inductor to vary. To vary those in "
            "the model of a component, name them, as in --tolerance 'X1.R*=1'."
        )
    rng = np.random.default_rng([converter.seed, 0])
    circuits = [
        dict(zip(parts_pct, (1 + tolerances.draw(rng, parts_pct.values())).tolist(), strict=True))
        for _ in range(runs)
    ]
    waves_v = {}
    for number, response in enumerate(simulator.responses(circuits, progress), 1):
        if isinstance(response, SimulationError):
            raise InputError(
                f"Run {number} of {runs} failed, and a window without it would be too narrow. "
                f"{response}"
            )
        waves_v[f"run {number}"] = response
    levels_v = simulator.static_levels_v or settled_levels_v([simulator.nominal_v])
    candidates = converter.boards(waves_v, levels_v)
    candidates.source = {
        "kind": "netlist",
        "netlist": netlist.path.name,
        "circuit_sha256": hashlib.sha256("\n".join(netlist.cards).encode()).hexdigest(),
        "source": netlist.source,
        "output": ",".join(netlist.output_nodes).removesuffix(",0"),
        "tolerances_pct": {part.name: percent for part, percent in parts_pct.items()},
        **candidates.source,
    }
    return candidates


def settled_levels_v(waves_v: Sequence[Floats]) -> tuple[float, float]:
    pulses = [measure_pulse(wave, frame_samples=len(wave)) for wave in waves_v]
    low_v, high_v = np.median([(pulse.low_level, pulse.high_level) for pulse in pulses], axis=0)
    return float(low_v), float(high_v)
