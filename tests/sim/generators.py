"""An emulated generator in this process, and an ideal probe on its output."""

from pkgutil import resolve_name
from types import SimpleNamespace

import numpy as np

from station.sim.design.boards import REFERENCE
from station.sim.model.board import Board
from station.sim.model.filter import Modes
from station.sim.model.generator import Shape
from station.sim.model.rig import Rig
from station.sim.options import GENERATORS

# A first-order low pass at 160 MHz.
PROBE = Modes(np.array([[-1e9 + 0j]]), np.array([[1e9 + 0j]]), np.zeros(1))
# Whole cycles of every multiple of 100 Hz, with no sample on an edge.
TIMES_S = (np.arange(4000) + 0.5) / 4000 / 100


class Wired:
    def __init__(self, model, **attributes):
        self.rig = Rig(Board(REFERENCE, 0, "SN1", 1), paced=False)
        emulator = resolve_name(f"station.sim.instruments.{GENERATORS[model]}")
        self.instrument = type("Emulator", (emulator,), attributes)(self.rig)

    def exchange(self, *pieces):
        """Send bytes, as they might be cut up on the way, and return those of the reply."""
        incoming, replies = iter(pieces), []
        stream = SimpleNamespace(recv=lambda size: next(incoming, b""), sendall=replies.append)
        self.instrument.converse(stream)
        return b"".join(replies)

    def ask(self, line):
        return self.exchange(line.encode() + b"\n").decode().removesuffix("\n")

    def errors(self, line):
        """Send text or bytes, and return the codes that they queued."""
        self.exchange((line if isinstance(line, bytes) else line.encode()) + b"\n")
        return list(iter(lambda: int(self.ask("SYST:ERR?").split(",")[0]), 0))

    def do(self, *lines):
        for line in lines:
            assert self.errors(line) == [], line

    def volts(self):
        return self.rig.generator_output().through(PROBE, TIMES_S)[0]

    def spectrum_v(self, frequencies_hz):
        """Return the mean for 0 Hz, and the peak volts at each multiple of 100 Hz."""
        volts = self.volts()
        bins = np.fft.rfft(volts) / len(volts)
        return np.array([2 * abs(bins[hz // 100]) if hz else bins[0].real for hz in frequencies_hz])

    def extremes_v(self):
        first = self.rig.generator
        parts = [first, first.other_channel] if first.combining else [first]
        middle_v = sum(each.level_v for each in parts)
        reach_v = sum(each.amplitude_vpp * each.peak_per_vpp for each in parts)
        if first.shape is Shape.ARBITRARY and not any(memoryview(first.table).cast("d")):
            reach_v = 0
        return middle_v - reach_v, middle_v + reach_v
