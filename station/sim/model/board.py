"""One manufactured board: a draw from the design, with any faults."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from station.sim import design
from station.sim.faults import Fault
from station.sim.model.arrays import Codes, Floats
from station.sim.model.converter import Converter
from station.sim.model.draws import Draws
from station.sim.model.filter import Modes, Part

_SPIKE_LSB = (200.0, 1000.0)


class Channel:
    """Input, filter, amplifier and converter."""

    def __init__(self, draws: Draws) -> None:
        def level(name: str, nominal_db: float, tolerance_db: float) -> float:
            return float(10 ** ((nominal_db + tolerance_db * draws.spread(name)) / 20))

        self.parts = {
            name: Part.named(name).changed(1 + design.PART_TOLERANCE[name[0]] * draws.spread(name))
            for name in design.PARTS
        }
        self.delay_s = 0.0
        self.gain = 1 + design.GAIN_TOLERANCE * draws.spread("gain")
        self.offset_v = design.OFFSET_TOLERANCE_LSB * design.LSB_V * draws.spread("offset")
        self.rail_v = design.RAIL_V
        self.second_harmonic = level("second", design.HARMONIC_DBC, design.HARMONIC_TOLERANCE_DB)
        self.third_harmonic = level("third", design.HARMONIC_DBC, design.HARMONIC_TOLERANCE_DB)
        self.noise_lsb = design.NOISE_LSB * (1 + design.NOISE_TOLERANCE * draws.spread("noise"))
        self.spike_chance = 0.0
        pickup = level("crosstalk", design.CROSSTALK_DB_AT_1_KHZ, design.CROSSTALK_TOLERANCE_DB)
        self.pickup_s = pickup / (2 * np.pi * 1e3)
        self.converter = Converter(draws)

    def digitise(self, filtered_v: Floats, random: np.random.Generator) -> Codes:
        clipped_v = np.clip(self.gain * filtered_v + self.offset_v, -self.rail_v, self.rail_v)
        x = clipped_v / design.FULL_SCALE_V
        # For a full-scale cosine, x² has 1/2 at 2f, and x³ has 1/4 at 3f and 3/4 at f.
        square = 2 * self.second_harmonic
        cube = -4 * self.third_harmonic / (1 + 3 * self.third_harmonic)
        inputs_lsb = x * (1 + x * (square + cube * x)) * (design.FULL_SCALE_V / design.LSB_V)
        inputs_lsb += self.noise_lsb * random.standard_normal(len(x))
        if self.spike_chance:
            hits = np.flatnonzero(random.random(len(x)) < self.spike_chance)
            signs = random.choice((-1, 1), len(hits))
            inputs_lsb[hits] += signs * random.uniform(*_SPIKE_LSB, len(hits))
        return self.converter.convert(inputs_lsb)


class Board:
    def __init__(self, seed: int, serial: str, channels: int, faults: Sequence[Fault] = ()) -> None:
        draws = Draws(seed, serial)
        self.clock_ratio = 1 + design.CLOCK_TOLERANCE * draws.spread("clock")
        self.noise_seed = draws.seed("noise")
        self.channels = [Channel(Draws(seed, serial, index)) for index in range(channels)]
        # How much of each connector pin (column) reaches each filter (row).
        self._wiring = np.eye(channels)
        for fault in faults:
            self._inject(fault)
        neighbours = np.eye(channels, k=1) + np.eye(channels, k=-1)
        self._pickup_s = np.array([[each.pickup_s] for each in self.channels]) * neighbours
        self._filters = Modes.of(
            [each.parts for each in self.channels], [each.delay_s for each in self.channels]
        )

    def filters(self, driven: frozenset[int]) -> Modes:
        """Return the path from the generator to each amplifier, with these pins driven."""
        direct = self._wiring[:, sorted(driven)].sum(axis=1, keepdims=True)
        # Neighbours couple through a capacitance, so by s, which for a mode is its pole.
        return self._filters.scaled(direct + self._pickup_s @ direct * self._filters.poles)

    def digitise(self, filtered_v: Floats, random: np.random.Generator) -> Codes:
        """Turn channels × times of volts into times × channels of codes."""
        rows = zip(self.channels, filtered_v, strict=True)
        return np.stack([channel.digitise(row, random) for channel, row in rows], axis=1)

    def _inject(self, fault: Fault) -> None:
        index, channel = fault.channel, self.channels[fault.channel]
        words: tuple[Any, ...] = (fault.kind, *fault.values)
        match words:
            case ("part", name, change):
                channel.parts[name] = channel.parts[name].changed(change)
            case ("gain", factor):
                channel.gain *= factor
            case ("offset", offset_v):
                channel.offset_v += offset_v
            case ("stuck-bit", bit, value):
                channel.converter.stick_bit(bit, value)
            case ("missing-code", code):
                channel.converter.lose_code(code)
            case ("noise", noise_lsb):
                channel.noise_lsb = noise_lsb
            case ("dead",):
                channel.gain = 0.0
            case ("swapped", other):
                self._wiring[[index, other]] = self._wiring[[other, index]]
            case ("inverted",):
                channel.gain *= -1
            case ("crosstalk", source, level_db):
                self._wiring[index, source] += 10 ** (level_db / 20)
            case ("distortion", level_dbc):
                channel.third_harmonic = 10 ** (level_dbc / 20)
            case ("spikes", chance):
                channel.spike_chance = chance
            case ("delay", delay_s):
                channel.delay_s += delay_s
            case ("clipped", rail_v):
                channel.rail_v = rail_v
            case _:
                raise NotImplementedError(fault)
