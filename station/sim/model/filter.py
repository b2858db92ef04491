"""The analog filter, from its parts to its poles and residues."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from station.sim.design.schema import Divider, FrontEnd, Mode, SallenKey, Shunt, Stage
from station.sim.model.arrays import Complexes, Floats

_SHORT_S = 10.0
# What an open capacitor's pads keep. With it, every stage keeps its poles whatever is broken.
_STRAY_FRACTION = 1e-4
# The output conductance of a current source, which is all that a loop with no shunt has.
_CURRENT_SOURCE_S = 1e-8


@dataclass(frozen=True)
class Part:
    """An admittance of conductance + s × capacitance."""

    conductance_s: float = 0.0
    capacitance_f: float = 0.0

    @classmethod
    def named(cls, name: str, value: float) -> Self:
        return cls(conductance_s=1 / value) if name.startswith("R") else cls(capacitance_f=value)

    def changed(self, change: float | str) -> "Part":
        """Return the part "open", "short", or with its value multiplied by a factor."""
        if not isinstance(change, str):
            return Part(self.conductance_s / change, self.capacitance_f * change)
        if change == "short":
            return Part(self.conductance_s + _SHORT_S, self.capacitance_f)
        return Part(0.0, self.capacitance_f * _STRAY_FRACTION)

    def beside(self, other: "Part") -> "Part":
        return Part(
            self.conductance_s + other.conductance_s, self.capacitance_f + other.capacitance_f
        )


@dataclass(frozen=True)
class Transfer:
    """A transfer function: gain × ∏(s − zero) / ∏(s − pole)."""

    gain: float = 1.0
    zeros: tuple[complex, ...] = ()
    poles: tuple[complex, ...] = ()

    @property
    def dc_gain(self) -> float:
        return abs(self.gain * math.prod(self.zeros) / math.prod(self.poles))

    def followed_by(self, other: "Transfer") -> "Transfer":
        return Transfer(self.gain * other.gain, self.zeros + other.zeros, self.poles + other.poles)

    def partial_fractions(self) -> list[tuple[complex, complex]]:
        """Return the poles on and above the real axis, with their residues.

        There must be more poles than zeros, and no pole twice.
        """
        if not self.gain:
            # A relay can bring the signal back, and the modes must then be the same ones.
            return [(pole, 0j) for pole in self.poles if pole.imag >= 0]
        modes = []
        for index, pole in enumerate(self.poles):
            if pole.imag >= 0:
                numerator = self.gain * math.prod(pole - zero for zero in self.zeros)
                residue = numerator / complex(np.prod(pole - np.delete(self.poles, index)))
                modes.append((pole, 2 * residue if pole.imag else residue))
        return modes


@dataclass(frozen=True)
class Modes:
    """Filters as sums of first-order modes, with a row for each channel.

    A mode's state follows z' = pole × z + input. A channel's output is the real part of the sum
    of residue × z, `delays_s` later. One mode stands for both poles of a conjugate pair.
    """

    poles: Complexes
    residues: Complexes
    delays_s: Floats
    double_precision: bool = False
    """Whether cosines need it. Single precision is several times faster."""

    @classmethod
    def of(
        cls,
        channels: Sequence[Sequence[Transfer]],
        delays_s: Sequence[float],
        double_precision: bool = False,
    ) -> Self:
        """Return the filters of channels that are each the sum of some paths."""
        rows = [[mode for path in paths for mode in path.partial_fractions()] for paths in channels]
        shape = (len(rows), max(1, *map(len, rows)))
        poles, residues = np.full(shape, -1.0 + 0j), np.zeros(shape, np.complex128)
        for channel, row in enumerate(rows):
            for mode, (pole, residue) in enumerate(row):
                poles[channel, mode], residues[channel, mode] = pole, residue
        return cls(poles, residues, np.array(delays_s, np.float64), double_precision)

    def scaled(self, factors: Complexes | Floats) -> Self:
        return replace(self, residues=self.residues * factors)

    def response(self, frequencies_hz: Floats | float) -> Complexes:
        """Return each channel's complex gain, at one frequency or in a row for several."""
        s = 2j * np.pi * np.atleast_1d(frequencies_hz)
        poles, residues = self.poles[:, :, None], self.residues[:, :, None]
        both = residues / (s - poles) + residues.conj() / (s - poles.conj())
        gains: Complexes = both.sum(axis=1) / 2 * np.exp(-s * self.delays_s[:, None])
        return gains if np.ndim(frequencies_hz) else gains[:, 0]

    def ringing(self, starts: Complexes, elapsed_s: Floats) -> Floats:
        """Return the output of modes left alone since they stood at `starts` volts.

        `elapsed_s` is channels × times, and must not be negative.
        """
        exponents = self.poles[:, :, None] * elapsed_s[:, None, :]
        return np.asarray((starts[:, :, None] * np.exp(exponents)).real.sum(axis=1))


def paths_of(
    front_end: FrontEnd, parts: Mapping[str, Part], modes: Sequence[Mode] = ()
) -> list[Transfer]:
    """Return the ways from the generator to the amplifier's output, which add up."""
    gain = front_end.fixture_gain * math.prod(mode.gain for mode in modes)
    stages = Transfer(gain).followed_by(transfer_of(front_end.stages, parts))
    if not (legs := front_end.legs):
        return [stages]
    series_ohm = sum(mode.series_ohm for mode in modes)
    drives = (1.0, 1.0) if any(mode.joins_legs for mode in modes) else (0.5, -0.5)
    # The amplifier gives the legs' difference, and a little of their mean.
    leak = 10 ** (-legs.cmrr_db / 20) / 2
    return [
        Transfer(drive * weight).followed_by(_divider(leg, parts, series_ohm)).followed_by(stages)
        for leg, drive, weight in zip(
            (legs.positive, legs.negative), drives, (leak + 1, leak - 1), strict=True
        )
    ]


def bias_error_v(front_end: FrontEnd, parts: Mapping[str, Part]) -> float:
    """Return the offset that comes of the legs' unequal shares of their bias."""
    if not (legs := front_end.legs):
        return 0.0
    positive, negative = (_divider(leg, parts).dc_gain for leg in (legs.positive, legs.negative))
    return legs.bias_v * (positive - negative)


def transfer_of(stages: Sequence[Stage], parts: Mapping[str, Part]) -> Transfer:
    """Return the transfer function of these stages, one after another."""
    whole = Transfer()
    for stage in stages:
        if isinstance(stage, SallenKey):
            whole = whole.followed_by(_sallen_key(stage, parts))
        elif isinstance(stage, Shunt):
            shunt_ohm = 1 / (parts[stage.resistor].conductance_s + _CURRENT_SOURCE_S)
            whole = whole.followed_by(Transfer(shunt_ohm))
        else:
            whole = whole.followed_by(_divider(stage, parts))
    return whole


def _sallen_key(stage: SallenKey, parts: Mapping[str, Part]) -> Transfer:
    """Return Y1 Y2 / (Y1 Y2 + Y4 (Y1 + Y2 + Y3)), with the parts in the order of `SallenKey`."""
    first, second = parts[stage.first_resistor], parts[stage.second_resistor]
    feedback, grounded = parts[stage.feedback_capacitor], parts[stage.grounded_capacitor]
    through = first.conductance_s * second.conductance_s
    if not through:
        return Transfer(0.0)
    node_s = first.conductance_s + second.conductance_s + feedback.conductance_s
    a = grounded.capacitance_f * feedback.capacitance_f
    b = grounded.capacitance_f * node_s + grounded.conductance_s * feedback.capacitance_f
    c = through + grounded.conductance_s * node_s
    # This form keeps its digits when a short puts the two poles decades apart.
    q = -(b + cmath.sqrt(b * b - 4 * a * c)) / 2
    return Transfer(through / a, poles=(q / a, c / q))


def _divider(stage: Divider, parts: Mapping[str, Part], source_ohm: float = 0.0) -> Transfer:
    """Return Y1 / (Y1 + Y2), with `source_ohm` added to a series resistor."""
    series = parts[stage.series].changed(1 + source_ohm * parts[stage.series].conductance_s)
    shunt = parts[stage.shunt].beside(parts[stage.load] if stage.load else Part())
    conductance_s = series.conductance_s + shunt.conductance_s
    capacitance_f = series.capacitance_f + shunt.capacitance_f
    if not conductance_s:
        # The resistor is open, which leaves only capacitance.
        return Transfer(series.capacitance_f / capacitance_f)
    pole = complex(-conductance_s / capacitance_f)
    if not series.capacitance_f:
        return Transfer(series.conductance_s / capacitance_f, poles=(pole,))
    zero = complex(-series.conductance_s / series.capacitance_f)
    return Transfer(series.capacitance_f / capacitance_f, zeros=(zero,), poles=(pole,))
