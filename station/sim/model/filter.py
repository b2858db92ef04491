"""The anti-alias filter, from its parts to its poles and residues."""

import cmath
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from station.sim import design
from station.sim.model.arrays import Complexes, Floats

_SHORT_S = 10.0
# What an open capacitor's pads keep. With it, every stage has two poles whatever is broken.
_STRAY_FRACTION = 1e-4


@dataclass(frozen=True)
class Part:
    """An admittance of conductance + s × capacitance."""

    conductance_s: float = 0.0
    capacitance_f: float = 0.0

    @classmethod
    def named(cls, name: str) -> Self:
        value = design.PARTS[name]
        return cls(conductance_s=1 / value) if name.startswith("R") else cls(capacitance_f=value)

    def changed(self, change: float | str) -> "Part":
        """Return the part "open", "short", or with its value multiplied by a factor."""
        if not isinstance(change, str):
            return Part(self.conductance_s / change, self.capacitance_f * change)
        if change == "short":
            return Part(self.conductance_s + _SHORT_S, self.capacitance_f)
        return Part(0.0, self.capacitance_f * _STRAY_FRACTION)


@dataclass(frozen=True)
class Modes:
    """Filters as sums of first-order modes, with a row for each channel.

    A mode's state follows z' = pole × z + input. A channel's output is the real part of the sum
    of residue × z, `delays_s` later. One mode stands for both poles of a conjugate pair.
    """

    poles: Complexes
    residues: Complexes
    delays_s: Floats

    @classmethod
    def of(cls, channels: Sequence[Mapping[str, Part]], delays_s: Sequence[float]) -> Self:
        rows = [_partial_fractions(parts) for parts in channels]
        shape = (len(rows), max(1, *map(len, rows)))
        poles, residues = np.full(shape, -1.0 + 0j), np.zeros(shape, np.complex128)
        for channel, row in enumerate(rows):
            for mode, (pole, residue) in enumerate(row):
                poles[channel, mode], residues[channel, mode] = pole, residue
        return cls(poles, residues, np.array(delays_s, np.float64))

    def scaled(self, factors: Complexes) -> Self:
        return replace(self, residues=self.residues * factors)

    def response(self, frequency_hz: float) -> Complexes:
        """Return each channel's complex gain."""
        s = 2j * np.pi * frequency_hz
        both = self.residues / (s - self.poles) + self.residues.conj() / (s - self.poles.conj())
        return np.asarray(both.sum(axis=1) / 2 * np.exp(-s * self.delays_s))

    def ringing(self, starts: Complexes, elapsed_s: Floats) -> Floats:
        """Return the output of modes left alone since they stood at `starts` volts.

        `elapsed_s` is channels × times, and must not be negative.
        """
        exponents = self.poles[:, :, None] * elapsed_s[:, None, :]
        return np.asarray((starts[:, :, None] * np.exp(exponents)).real.sum(axis=1))


def _partial_fractions(parts: Mapping[str, Part]) -> list[tuple[complex, complex]]:
    """Return the poles on and above the real axis, with their residues.

    A stage's gain is Y1 Y2 / (Y1 Y2 + Y4 (Y1 + Y2 + Y3)), in the order of `design.STAGES`.
    """
    gain = 1.0
    poles: list[complex] = []
    for names in design.STAGES:
        first, second, feedback, grounded = (parts[name] for name in names)
        through = first.conductance_s * second.conductance_s
        if not through:
            return []
        node_s = first.conductance_s + second.conductance_s + feedback.conductance_s
        a = grounded.capacitance_f * feedback.capacitance_f
        b = grounded.capacitance_f * node_s + grounded.conductance_s * feedback.capacitance_f
        c = through + grounded.conductance_s * node_s
        # This form keeps its digits when a short puts the two poles decades apart.
        q = -(b + cmath.sqrt(b * b - 4 * a * c)) / 2
        poles += [q / a, c / q]
        gain *= through / a
    modes = []
    for index, pole in enumerate(poles):
        if pole.imag >= 0:
            residue = gain / complex(np.prod(pole - np.delete(poles, index)))
            modes.append((pole, 2 * residue if pole.imag else residue))
    return modes
