"""The generator, the supply, the relays and the board, wired together, with the passing of time."""

import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from station.sim.design.schema import Purity
from station.sim.model.arrays import Codes
from station.sim.model.board import Board
from station.sim.model.buffer import Buffer
from station.sim.model.capture import Acquisition, Drive, ScanTiming
from station.sim.model.draws import Draws
from station.sim.model.flaws import BenchFlaws
from station.sim.model.generator import SOURCE_OHMS, Generator
from station.sim.model.link_errors import LinkErrors, Transit
from station.sim.model.stream import SampleStream
from station.sim.model.supply import OperatingPoint, Supply
from station.sim.model.timeline import Delayed, Timeline
from station.sim.model.waveforms import Signal, Tones

_STRETCH_POINTS = 2048
# Samples are worked out in long stretches, but leave the board soon after they are taken.
_PACKET_POINTS = 256
_UNPACED_START_SPAN_S = 1000.0
# In a stream, the generator's noise repeats after this many.
_STREAM_POINTS = 65536
_UNPACED_AHEAD_S = 1.0
_KILOHM = 1e3
# A ground loop carries the current of rectifiers, so the odd harmonics are the strong ones.
_HUM_SHARES = {1: 1.0, 2: 0.1, 3: 0.3, 5: 0.1}
_FLAWLESS = BenchFlaws()
# Sites that computed at once would hand the interpreter back and forth at every call of NumPy.
_computing = threading.Lock()


class Rig:
    """Instruments change `generator`, `supply` and the relays inside `changing()`.

    The relays are `connected`, the channels that the generator feeds, the `mode_relays` that are
    closed, and `power_relay_closed`. All of these are what was commanded, which the output and
    the contacts can follow late.

    A further site is a rig with a `leader`, whose generator and relays it follows.
    """

    def __init__(
        self,
        board: Board,
        paced: bool,
        generator_thd_dbc: float | None = None,
        flaws: BenchFlaws = _FLAWLESS,
        leader: "Rig | None" = None,
    ) -> None:
        self.board = board
        self.generator = Generator()
        self.supply = Supply()
        self.connected = set(range(len(board.channels)))
        self.mode_relays: frozenset[int] = frozenset()
        self._mode_contacts, self._mode_changes = self.mode_relays, 0
        self.power_relay_closed = True
        self._power_contacts = Delayed(True)
        self._power_cycles = 0
        self._was_powered = True
        self._purity = board.design.generator
        if generator_thd_dbc is not None:
            self._purity = replace(self._purity, thd_dbc=generator_thd_dbc)
        self.paced = paced
        if not paced:
            # No time passes, so nothing is late and the filters are always settled.
            flaws = replace(
                flaws,
                generator_on_delay_s=0,
                generator_settle_s=0,
                relay_settle_s=0,
                generator_latency=False,
            )
        self.flaws = flaws
        self._lock: threading.RLock = leader._lock if leader else threading.RLock()
        self._followers: list[Rig] = []
        self._epoch_s = time.perf_counter()
        self._timeline = Timeline(
            Drive(Signal(), frozenset(self.connected), 0.0),
            board.design.memory_s if paced else None,
        )
        # When the generator's output comes on, or came on. It is None while that is off.
        self._output_on_s: float | None = None
        self._buffer = Buffer(board.buffer_faults, None)
        self._loads_by_serial: dict[str, int] = {}
        self.load(board)
        # The board that the bench starts with counts as loaded only once it has been sampled.
        self._loads_by_serial.clear()
        if leader:
            leader._followers.append(self)

    @property
    def power_cycles(self) -> int:
        """Goes up whenever the board is swapped or loses its supply."""
        self.update_power()
        return self._power_cycles

    @property
    def powered(self) -> bool:
        self.update_power()
        return self._was_powered

    @property
    def answering(self) -> bool:
        """Whether the board's firmware runs."""
        return self.powered and not self.board.mute

    def supply_output(self) -> OperatingPoint:
        if self._power_contacts.present and (load := self.board.design.supply):
            return self.supply.loaded(self.board.supply_current_a, load.minimum_v)
        return self.supply.unloaded()

    def generator_output(self) -> Signal:
        """Return what is truly at the generator's connector now."""
        drives, _ = self._drives()
        return drives[-1].signal

    def wait_for_output(self) -> None:
        """Return once the generator is not about to come on. Call it outside `changing()`."""
        while (on_s := self._output_on_s) is not None and (wait_s := on_s - self._now_s()) > 0:
            time.sleep(wait_s)

    def reading(self, value: float, noise_rms: float) -> float:
        """Return a value as a meter reads it."""
        return float(self._reading_noise.normal(value, noise_rms))

    def load(self, board: Board) -> None:
        with self.changing():
            self.board = board
            self._power_cycles += 1
            self._powered_since_s, self._sampled_s = self._now_s(), 0.0
            self._buffer = Buffer(board.buffer_faults, self._buffer)
            loads = self._loads_by_serial.get(board.serial, 0)
            self._loads_by_serial[board.serial] = loads + 1
            # A retest meets new noise, as on a real bench. Unpaced, the noise depends on this
            # serial number's loads alone, so that other boards do not disturb it.
            seed, retest = board.noise_seed, (self._power_cycles,) if self.paced else ()
            if loads and not self.paced:
                seed = Draws(seed, loads).seed("noise")
            self._noise_seeds = np.random.SeedSequence(seed, spawn_key=retest)
            # Captures use only the seeds that this one spawns, so readings do not disturb them.
            self._reading_noise = np.random.default_rng(self._noise_seeds)
            self._link_errors = LinkErrors(
                self.flaws.link_error_chance,
                board.spoils_first_try,
                Draws(seed, *retest).seed("link"),
            )

    @contextmanager
    def changing(self) -> Iterator[None]:
        with self._lock:
            # Contacts that have moved since the last command did so before this one.
            self.update_power()
            yield
            self.update_power()
            self._plan_drives()
            for site in self._followers:
                with site.changing():
                    site.generator, site.connected = self.generator, self.connected
                    site.mode_relays = self.mode_relays
                    site.power_relay_closed = self.power_relay_closed

    def update_power(self) -> None:
        """Reset the board if it has lost its supply. One message can switch that off and on."""
        with self._lock:
            now_s, contacts = self._now_s(), self._power_contacts
            contacts.command(self.power_relay_closed, now_s + self.flaws.relay_settle_s)
            while contacts.step(now_s):
                self._follow_supply()
            self._follow_supply()

    def transit(self, points: int) -> Transit:
        """Return the way to the host for the samples of one capture."""
        with self._lock:
            return self._link_errors.transit(points)

    def capture(
        self, points: int, timing: ScanTiming | None = None, ago_s: float = 0.0
    ) -> Iterator[Codes]:
        """Yield packets of times × channels of codes, each once its last sample is taken.

        It begins `ago_s` in the past, and ends early if the board is swapped or loses its supply.
        """
        with self._lock:
            board, buffer, power_cycles = self.board, self._buffer, self.power_cycles
            began_s = self._now_s() - ago_s
            (seeds,) = self._noise_seeds.spawn(1)
            self._loads_by_serial.setdefault(board.serial, 1)
        random = np.random.default_rng(seeds)
        instants = board.buffer_faults.instants(points, np.random.default_rng(seeds.spawn(1)[0]))
        start_s = began_s if self.paced else random.uniform(0, _UNPACED_START_SPAN_S)
        # Unpaced, a board ages only while it is sampled.
        age_s = began_s - self._powered_since_s if self.paced else self._sampled_s
        ticks = int(instants[-1]) + 1
        capture = Acquisition(board, ticks, timing or ScanTiming.of(board), start_s, random, age_s)
        self._sampled_s += ticks * capture.interval_s
        sent = 0
        for codes in buffer.send(self._stretches(capture, instants), points):
            for first in range(0, len(codes), step := _PACKET_POINTS if self.paced else points):
                packet = codes[first : first + step]
                sent += len(packet)
                due_s = began_s + (int(instants[sent - 1]) + 1) * capture.interval_s
                while self.paced and (wait_s := due_s - self._now_s()) > 0:
                    time.sleep(wait_s)
                if power_cycles != self.power_cycles:
                    return
                yield packet

    def stream(self) -> SampleStream:
        """Return the samples of the present board, from now on."""
        with self._lock:
            board, now_s = self.board, self._now_s()
            random = np.random.default_rng(self._noise_seeds.spawn(1)[0])
            self._loads_by_serial.setdefault(board.serial, 1)
        start_s = now_s if self.paced else random.uniform(0, _UNPACED_START_SPAN_S)
        age_s = now_s - self._powered_since_s if self.paced else 0.0
        samples = Acquisition(board, _STREAM_POINTS, ScanTiming.of(board), start_s, random, age_s)
        ahead_s = 0 if self.paced else _UNPACED_AHEAD_S
        return SampleStream(samples, self._drives, ahead_s, self.flaws.stream_backlog_s)

    def _drives(self) -> tuple[tuple[Drive, ...], tuple[Drive, ...]]:
        with self._lock:
            return self._timeline.drives(self._now_s())

    def _stretches(self, capture: Acquisition, instants: NDArray[np.intp]) -> Iterator[Codes]:
        """Yield the samples at these ticks of the clock, each stretch as late as can be."""
        ticks = int(instants[-1]) + 1
        for first in range(0, ticks, _STRETCH_POINTS):
            end = min(first + _STRETCH_POINTS, ticks)
            drives, coming = self._drives()
            low, high = np.searchsorted(instants, (first, end))
            with _computing:
                codes = capture.samples(first, end, drives, coming)
            yield codes.take(instants[low:high] - first, 0)

    def _follow_supply(self) -> None:
        powered = self._power_contacts.present
        if powered and (load := self.board.design.supply):
            point = self.supply_output()
            powered = point.voltage_v >= load.minimum_v and not point.limiting
        if self._was_powered and not powered:
            self._power_cycles += 1
            self.board.gain_setting = 1
        if powered and not self._was_powered:
            self._powered_since_s, self._sampled_s = self._now_s(), 0.0
        self._was_powered = powered

    def _plan_drives(self) -> None:
        flaws, now_s = self.flaws, self._now_s()
        if not self.generator.output:
            self._output_on_s = None
        elif self._output_on_s is None:
            self._output_on_s = now_s + flaws.generator_on_delay_s
        loading = 1 / (1 + SOURCE_OHMS / self.board.design.fixture_ohm)
        closed = self.mode_relays | (self._mode_contacts if flaws.mode_relays_stick else set())
        self._mode_changes += closed != self._mode_contacts
        self._mode_contacts = closed
        signal = self.generator.signal(
            self.board.clock_ratio,
            self._present_purity(),
            gain=loading * (1 + flaws.generator_gain_error_pct / 100),
            offset_error_v=flaws.generator_offset_error_v,
        )
        if flaws.hum_v:
            signal = replace(signal, waveforms=(*signal.waveforms, self._hum()))
        if closed and flaws.mode_lag_s:
            signal = signal.with_lagging_tones(flaws.mode_lag_s)
        signal_due_s = max(now_s, self._output_on_s or now_s) + flaws.generator_settle_s
        wanted = Drive(signal, frozenset(self.connected), signal_due_s, closed)
        self._timeline.advance(now_s)
        self._timeline.command(wanted, now_s + flaws.relay_settle_s)

    def _hum(self) -> Tones:
        """Return what a ground loop adds to the generator's output, whether that is on or off."""
        peak_v = self.flaws.hum_v * math.sqrt(2) / math.hypot(*_HUM_SHARES.values())
        lines = _HUM_SHARES.items()
        return Tones(tuple((order * self.flaws.mains_hz, share * peak_v) for order, share in lines))

    def _present_purity(self) -> Purity:
        flaws, wander = self.flaws, Draws("wander", self._mode_changes).uniform("thd", -1, 1)
        factor = 1 + wander * flaws.generator_thd_wander_pct / 100
        if flaws.generator_thd_at_vpp:
            # An output stage distorts with the current that it gives.
            load = 1 + _KILOHM / self.board.design.fixture_ohm
            factor *= load * self.generator.amplitude_vpp / flaws.generator_thd_at_vpp
        return Purity(
            self._purity.thd_dbc + 20 * math.log10(factor),
            math.hypot(self._purity.noise_v_per_root_hz, flaws.generator_noise_v_per_root_hz),
        )

    def _now_s(self) -> float:
        return time.perf_counter() - self._epoch_s
