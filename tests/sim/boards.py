"""A board on a rig in this process, and measurements of it that share no code with the bench."""

import math

import numpy as np

from station.sim.design.boards import BOARDS
from station.sim.faults import parse_fault
from station.sim.model.board import Board
from station.sim.model.generator import Generator
from station.sim.model.rig import Rig


class Clock:
    """A stand-in for `time` that moves only when something sleeps."""

    now_s = 0.0

    def perf_counter(self):
        return self.now_s

    def sleep(self, duration_s):
        # A wait too short to change the float would never end.
        self.now_s = max(self.now_s + duration_s, math.nextafter(self.now_s, math.inf))


def board(name, *faults, serial="SN1", channels=None):
    design = BOARDS[name]
    channels = channels or design.channels
    parsed = [parse_fault(text, channels, design) for text in faults]
    return Board(design, 0, serial, channels, parsed)


def apply(rig, **settings):
    """Switch the generator on, locked to the board's clock unless the settings say otherwise."""
    with rig.changing():
        rig.generator = Generator(**{"output": True, "external_reference": True, **settings})


def capture(rig, points):
    """Return channels × points of codes."""
    return np.concatenate(list(rig.capture(points))).T.astype(float)


def sample(unit, points, thd_dbc=None, **settings):
    rig = Rig(unit, paced=False, generator_thd_dbc=thd_dbc)
    apply(rig, **settings)
    return capture(rig, points)


def phasors_lsb(codes, cycles):
    """Return each channel's complex peak at a whole number of cycles in the record."""
    return 2 * np.fft.rfft(codes)[..., cycles] / codes.shape[-1]


def sinad_db(codes, cycles):
    power = np.abs(np.fft.rfft(codes)) ** 2
    rest = np.delete(power, [0, cycles], axis=-1).sum(axis=-1)
    return 10 * np.log10(power[..., cycles] / rest)


def values(channel):
    """Return the ohms and farads that a channel was built with."""
    return {
        name: part.capacitance_f if name.startswith("C") else 1 / part.conductance_s
        for name, part in channel.parts.items()
    }
