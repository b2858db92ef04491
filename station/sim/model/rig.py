"""The generator, the relays and the board, wired together, with the passing of time."""

import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from station.sim.model.arrays import Codes
from station.sim.model.board import Board
from station.sim.model.capture import Capture, Drive, Timing
from station.sim.model.generator import Generator

_BOARDS_OWN_TIMING = Timing()
_STRETCH_POINTS = 2048
# Samples are worked out in long stretches, but leave the board soon after they are taken.
_PACKET_POINTS = 256
_REMEMBERED_DRIVES = 32
_UNPACED_START_SPAN_S = 1000.0


class Rig:
    """Instruments change `generator`, `connected` and `powered` inside `changing()`."""

    def __init__(self, board: Board, paced: bool) -> None:
        self.generator = Generator()
        self.connected = set(range(len(board.channels)))
        self.powered = True
        # Goes up whenever the board is swapped or loses its supply.
        self.power_cycles = 0
        self._paced = paced
        self._lock = threading.RLock()
        self._epoch_s = time.perf_counter()
        # Unpaced, no time passes, so only the present counts and the filters are always settled.
        self._drives: deque[Drive] = deque(maxlen=_REMEMBERED_DRIVES if paced else 1)
        self.load(board)

    def load(self, board: Board) -> None:
        with self.changing():
            self.board = board
            self.power_cycles += 1
            # Paced, a retest meets new noise, as on a real bench. Unpaced, it repeats exactly.
            retest = (self.power_cycles,) * self._paced
            self._noise_seeds = np.random.SeedSequence(board.noise_seed, spawn_key=retest)

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self._lock:
            was_powered = self.powered
            yield
            self.power_cycles += was_powered and not self.powered
            signal, pins = self.generator.signal(self.board.clock_ratio), frozenset(self.connected)
            last = self._drives[-1] if self._drives else None
            if last is None or (last.signal, last.pins) != (signal, pins):
                self._drives.append(Drive(signal, pins, self._now_s()))

    def capture(self, points: int, timing: Timing = _BOARDS_OWN_TIMING) -> Iterator[Codes]:
        """Yield packets of times × channels of codes, each once its last sample is taken.

        It ends early if the board is swapped or loses its supply.
        """
        with self._lock:
            board, power_cycles, began_s = self.board, self.power_cycles, self._now_s()
            random = np.random.default_rng(self._noise_seeds.spawn(1)[0])
        start_s = began_s if self._paced else random.uniform(0, _UNPACED_START_SPAN_S)
        capture = Capture(board, points, timing, start_s, random)
        for first, end in _stretches(points):
            with self._lock:
                drives = tuple(self._drives)
            codes = capture.samples(first, end, drives)
            for sent in range(0, len(codes), step := _PACKET_POINTS if self._paced else len(codes)):
                packet = codes[sent : sent + step]
                due_s = began_s + (first + sent + len(packet)) / timing.rate_hz
                while self._paced and (wait_s := due_s - self._now_s()) > 0:
                    time.sleep(wait_s)
                if power_cycles != self.power_cycles:
                    return
                yield packet

    def _now_s(self) -> float:
        return time.perf_counter() - self._epoch_s


def _stretches(points: int) -> Iterator[tuple[int, int]]:
    for first in range(0, points, _STRETCH_POINTS):
        yield first, min(first + _STRETCH_POINTS, points)
