"""The generator, the supply, the relays and the board, wired together, with the passing of time."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from station.sim.model.arrays import Codes
from station.sim.model.board import Board
from station.sim.model.capture import Capture, Drive, Timing
from station.sim.model.generator import Generator
from station.sim.model.supply import OperatingPoint, Supply
from station.sim.model.waveforms import Signal

_STRETCH_POINTS = 2048
# Samples are worked out in long stretches, but leave the board soon after they are taken.
_PACKET_POINTS = 256
# This many are kept however old they are, for a capture that a slow client holds up.
_REMEMBERED_DRIVES = 32
_UNPACED_START_SPAN_S = 1000.0


class Rig:
    """Instruments change `generator`, `supply` and the relays inside `changing()`.

    The relays are `connected`, the channels that the generator feeds, and `power_relay_closed`.
    """

    def __init__(self, board: Board, paced: bool, generator_thd_dbc: float | None = None) -> None:
        self.board = board
        self.generator = Generator()
        self.supply = Supply()
        self.connected = set(range(len(board.channels)))
        self.power_relay_closed = True
        # Goes up whenever the board is swapped or loses its supply.
        self.power_cycles = 0
        self._was_powered = True
        self._purity = board.design.generator
        if generator_thd_dbc is not None:
            self._purity = replace(self._purity, thd_dbc=generator_thd_dbc)
        self._paced = paced
        self._lock = threading.RLock()
        self._epoch_s = time.perf_counter()
        self._drives: deque[Drive] = deque()
        self.load(board)

    @property
    def powered(self) -> bool:
        if not self.power_relay_closed:
            return False
        if (load := self.board.design.supply) is None:
            return True
        point = self.supply_output()
        return point.voltage_v >= load.minimum_v and not point.limiting

    @property
    def answering(self) -> bool:
        """Whether the board's firmware runs."""
        return self.powered and not self.board.mute

    def supply_output(self) -> OperatingPoint:
        if self.power_relay_closed and (load := self.board.design.supply):
            return self.supply.loaded(self.board.supply_current_a, load.minimum_v)
        return self.supply.unloaded()

    def generator_output(self) -> Signal:
        return self.generator.signal(self.board.clock_ratio, self._purity)

    def reading(self, value: float, noise_rms: float) -> float:
        """Return a value as a meter reads it."""
        return float(self._reading_noise.normal(value, noise_rms))

    def load(self, board: Board) -> None:
        with self.changing():
            self.board = board
            self.power_cycles += 1
            # Paced, a retest meets new noise, as on a real bench. Unpaced, it repeats exactly.
            retest = (self.power_cycles,) if self._paced else ()
            self._noise_seeds = np.random.SeedSequence(board.noise_seed, spawn_key=retest)
            # Captures use only the seeds that this one spawns, so readings do not disturb them.
            self._reading_noise = np.random.default_rng(self._noise_seeds)

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self._lock:
            yield
            self.update_power()
            signal, pins = self.generator_output(), frozenset(self.connected)
            last = self._drives[-1] if self._drives else None
            if last is None or (last.signal, last.pins) != (signal, pins):
                self._remember(Drive(signal, pins, self._now_s()))

    def update_power(self) -> None:
        """Reset the board if it has lost its supply. One message can switch that off and on."""
        if self._was_powered and not self.powered:
            self.power_cycles += 1
            self.board.gain_setting = 1
        self._was_powered = self.powered

    def capture(self, points: int, timing: Timing | None = None) -> Iterator[Codes]:
        """Yield packets of times × channels of codes, each once its last sample is taken.

        It ends early if the board is swapped or loses its supply.
        """
        with self._lock:
            board, power_cycles, began_s = self.board, self.power_cycles, self._now_s()
            random = np.random.default_rng(self._noise_seeds.spawn(1)[0])
        start_s = began_s if self._paced else random.uniform(0, _UNPACED_START_SPAN_S)
        capture = Capture(board, points, timing or Timing.of(board), start_s, random)
        for first, end in _stretches(points):
            with self._lock:
                drives = tuple(self._drives)
            codes = capture.samples(first, end, drives)
            for sent in range(0, len(codes), step := _PACKET_POINTS if self._paced else len(codes)):
                packet = codes[sent : sent + step]
                due_s = began_s + (first + sent + len(packet)) * capture.interval_s
                while self._paced and (wait_s := due_s - self._now_s()) > 0:
                    time.sleep(wait_s)
                if power_cycles != self.power_cycles:
                    return
                yield packet

    def _remember(self, drive: Drive) -> None:
        if not self._paced:
            # No time passes, so only the present counts and the filters are always settled.
            self._drives.clear()
        self._drives.append(drive)
        forgotten_s = drive.since_s - self.board.design.memory_s
        while len(self._drives) > _REMEMBERED_DRIVES and self._drives[1].since_s < forgotten_s:
            self._drives.popleft()

    def _now_s(self) -> float:
        return time.perf_counter() - self._epoch_s


def _stretches(points: int) -> Iterator[tuple[int, int]]:
    for first in range(0, points, _STRETCH_POINTS):
        yield first, min(first + _STRETCH_POINTS, points)
