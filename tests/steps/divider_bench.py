"""A generator, a divider and one converter whose truth is known, as a step's bench.

It shares nothing with the virtual bench.
"""

from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from station.config.fixture import Fixture
from station.config.limits import Limit
from station.runs import Run
from station.sequencer.judge import record_step, verdict_of
from station.sequencer.plan import PlannedStep
from station.steps.linearity import LinearityStep
from station.steps.sine import SineStep
from tests import converters as made

RATE_HZ, SPAN_V = 100_000, 4.0
ACTION = {"around": "mode", "mode": "attenuated", "switch": "k", "before": ["ON"], "after": ["OFF"]}


class Sar:
    """A 16-bit converter with a THD of `thd_dbc`, or as its edges were drawn."""

    bits, noise_lsb = 16, 1.0

    def __init__(self, random, thd_dbc=None, edges=None):
        self.edges = made.sar_edges(16, random, 0.7, 0.7) if edges is None else edges
        if thd_dbc:
            ideal = made.ideal_edges(16)
            for _ in range(3):
                scale = 10 ** ((thd_dbc - true_thd_dbc(self)) / 20)
                self.edges = np.sort(ideal + scale * (self.edges - ideal))

    def convert(self, inputs):
        return np.searchsorted(self.edges, inputs)


class SigmaDelta:
    """A 24-bit converter that bends smoothly, and has an error that follows its input's slope."""

    bits, noise_lsb = 24, 60.0

    def __init__(self, random, thd_dbc):
        self.bend = np.append([0, 0], random.normal(size=4) * [1, 1, 0.5, 0.5]) * 1e-5
        self.dynamic = random.normal(size=2) * 1e-5
        scale = 10 ** ((thd_dbc - true_thd_dbc(self)) / 20)
        self.bend, self.dynamic = scale * self.bend, scale * self.dynamic

    def convert(self, inputs):
        x = inputs / 2**23 - 1
        slope = np.gradient(x) / (2 * np.pi * TONE_HZ / RATE_HZ)
        errors = np.polyval(self.bend[::-1], x) + slope * x * np.polyval(self.dynamic, x)
        return np.rint(inputs + 2**23 * errors).clip(0, 2**24 - 1).astype(int)


TONE_HZ, SINE_VPP = 1000, 0.95 * SPAN_V


def true_thd_dbc(converter):
    """Return the THD of harmonics 2 to 6 with a pure sine, from a long and coherent record."""
    length, cycles = 2**17, 1311
    inputs = 1 + SINE_VPP / SPAN_V * np.cos(2 * np.pi * cycles * np.arange(length) / length)
    spectrum = np.abs(np.fft.rfft(converter.convert(inputs * 2 ** (converter.bits - 1))))
    return 20 * np.log10(
        np.linalg.norm(spectrum[2 * cycles : 7 * cycles : cycles]) / spectrum[cycles]
    )


@dataclass
class DividerBench:
    converter: object
    random: np.random.Generator
    thd_dbc: float = -70.0
    falloff: float = 0.5
    """Each of the generator's harmonics past the third, over the one before."""
    movement: float = 0.0
    """How far each harmonic is off in each capture, as a share of itself."""
    ratio: float = 4.0
    lag_deg: float = 0.0
    """Of the divider at `TONE_HZ`. Under zero, it leads."""
    is_unipolar: bool = False
    coupling_hz: float = 0.0
    relay: tuple[bool, ...] = ()
    """Where the relay really is at each capture, and from the last of these on."""
    clock_ratio = None

    def __post_init__(self):
        board = {"channels": 1, "sample_rate_hz": RATE_HZ, "bits": self.converter.bits}
        board |= {"coding": "unsigned", "full_scale_vpp": SPAN_V}
        board["mid_scale_v"] = SPAN_V / 2 * self.is_unipolar
        self.fixture = Fixture(
            safe_voltage_v=10,
            board=board,
            generator={"thd_dbc": self.thd_dbc},
            instruments={"k": {}},
            actions=[ACTION],
            virtual={},
        )
        sizes = np.append([1, 1], self.falloff ** np.arange(1, 7)) * self._complex(8)
        self.harmonics = sizes / np.linalg.norm(sizes[:5]) * 10 ** (self.thd_dbc / 20)
        self._is_divided, self._captures = False, 0
        self._true_rate_hz = RATE_HZ * (1 + self.random.normal(0, 5e-5))

    def _complex(self, count):
        return self.random.normal(size=(count, 2)) @ [1, 1j] / 2**0.5

    def acquire(self, waveform, samples, settle_s, expect_signal=True):
        is_divided = self._is_divided
        if self.relay:
            is_divided = self.relay[min(self._captures, len(self.relay) - 1)]
        self._captures += 1
        hz = waveform.frequency_hz * np.arange(1, 10)
        harmonics = self.harmonics * (1 + self.movement * self._complex(8))
        phasors, level_v = np.append(1, harmonics) * waveform.amplitude_vpp / 2, waveform.offset_v
        if is_divided:
            corner = 1 + 1j * np.tan(np.radians(abs(self.lag_deg))) * hz / TONE_HZ
            phasors = phasors / self.ratio * corner ** -np.sign(self.lag_deg)
            level_v /= self.ratio
        phasors = phasors / (1 - 1j * self.coupling_hz / hz)
        times_s = np.arange(samples) / self._true_rate_hz + self.random.random()
        turn = np.exp(2j * np.pi * waveform.frequency_hz * times_s)
        volts = level_v + np.polyval(np.append(phasors[::-1], 0), turn).real
        inputs = ((volts - self.fixture.board.mid_scale_v) / SPAN_V + 0.5) * 2**self.converter.bits
        noise = self.random.normal(0, self.converter.noise_lsb, samples)
        return self._codes(inputs, noise)[None]

    def _codes(self, inputs, noise):
        if self.converter.bits == 16:
            return self.converter.convert(inputs + noise)
        return (self.converter.convert(inputs) + np.rint(noise)).clip(0, 2**24 - 1).astype(int)

    @contextmanager
    def in_mode(self, name, keep_output=False):
        assert (name, keep_output) == ("attenuated", True)
        self._is_divided = True
        yield self
        self._is_divided = False

    def can_make(self, waveform):
        return True

    def wait(self, duration_s):
        pass

    def meanwhile(self, work):
        pass

    def test(self, step, **limits):
        """Return the step's finding, and the verdict under these limits."""
        own = {"ch0": {name: Limit(**each) for name, each in limits.items()}}
        (finding,) = step.run(self, own)()
        run = Run("id", "SN", None, datetime.now(UTC))
        record_step(run, PlannedStep(step, self.fixture.board, own), {"ch0": finding})
        return finding, verdict_of(run.measurements)[0]


def sine_step(samples=65536, **keys):
    table = {"frequency_hz": TONE_HZ, "amplitude_vpp": SINE_VPP, "subtract_generator": True}
    return SineStep(test="sine", name="sine", samples=samples, **table | keys)


def linearity_step(samples=65536, **keys):
    table = {"amplitude_vpp": 1.02 * SPAN_V, "subtract_generator": True}
    return LinearityStep(test="linearity", name="linearity", samples=samples, **table | keys)
