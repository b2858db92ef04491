"""Boards drawn part by part from textbook filter circuits. None of this is the virtual bench.

Transfer functions and design equations are those of Texas Instruments SLOA049, "Active
Low-Pass Filter Design", and of any circuits textbook.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from station.analysis import measure_pulse
from station.golden import Conditions, GoldenBoard
from station.golden.faults import FaultDictionary

FS_HZ = 48828.125
FRAME = 64
RECORD = 1024
NOISE_LSB = 0.5
# Noise and rounding, averaged over the 16 frames of a record.
FRAME_NOISE_LSB = np.sqrt((NOISE_LSB**2 + 1 / 12) * FRAME / RECORD)
ORDERS = np.arange(1, 64, 2)


def sallen_key(s, r1, r2, c1, c2):
    return 1 / (1 + s * c2 * (r1 + r2) + s**2 * r1 * r2 * c1 * c2)


def multiple_feedback(s, r1, r2, r3, c1, c2):
    return r2 / r1 / (1 + s * c2 * (r2 + r3 + r2 * r3 / r1) + s**2 * r2 * r3 * c1 * c2)


def buffered_rc(s, r, c):
    return 1 / (1 + s * r * c)


# The nodes of each part. The amplifier senses {b}, and a stage runs from {i} to {o}.
WIRING = {
    sallen_key: {"R1": "{i} {a}", "R2": "{a} {b}", "C1": "{a} {o}", "C2": "{b} 0"},
    multiple_feedback: {
        "R1": "{i} {a}",
        "R2": "{a} {o}",
        "R3": "{a} {b}",
        "C1": "{a} 0",
        "C2": "{b} {o}",
    },
    buffered_rc: {"R": "{i} {b}", "C": "{b} 0"},
}


def stages(circuit, poles):
    """Return a circuit and its parts for each pole or pair. Resistors are 1 Ω, to scale."""
    made = []
    for pole in sorted(poles[poles.imag > -1e-6], key=lambda pole: pole.imag):
        w, q = abs(pole), abs(pole) / (-2 * pole.real)
        if pole.imag < 1e-6:
            made.append((buffered_rc, {"R": 1, "C": 1 / w}))
        elif circuit is sallen_key:
            made.append((circuit, {"R1": 1, "R2": 1, "C1": 2 * q / w, "C2": 1 / (2 * q * w)}))
        else:
            parts = {"R1": 1, "R2": 1, "R3": 1, "C1": 3 * q / w, "C2": 1 / (3 * q * w)}
            made.append((circuit, parts))
    return tuple(made)


@dataclass(frozen=True)
class Model:
    stages: tuple
    uniform: bool = False
    """Whether parts fill their tolerance evenly. If not, the tolerance is 3σ."""
    shared: float = 0.0
    """The share of each part's variance that all channels of a board have in common."""
    gain_sigma: float = 0.002
    board_gain_sigma: float = 0.001
    offset_sigma_lsb: float = 2.0
    frequency_hz: float = 763.0
    clock_sigma: float = 50e-6
    step_lsb: float = 3000.0
    duty: float = 0.5

    @property
    def part_names(self):
        return [
            f"{name}{'abcdef'[i]}" for i, (_, parts) in enumerate(self.stages) for name in parts
        ]

    def netlist(self):
        """Return the circuit for SPICE, with resistors of 10 kΩ and this model's step as source."""
        peak_v = self.step_lsb / 2 * 5 / 4096
        cards = ["model", f"Vin in 0 PULSE({-peak_v} {peak_v})"]
        ends = ["in", *"abcdef"[: len(self.stages) - 1], "out"]
        for (circuit, parts), tag, i, o in zip(self.stages, "abcdef", ends, ends[1:], strict=False):
            for name, value in parts.items():
                nodes = WIRING[circuit][name].format(i=i, o=o, a=f"{tag}1", b=f"{tag}2")
                cards.append(f"{name}{tag} {nodes} {value * (1e4 if name[0] == 'R' else 1e-4)}")
            cards.append(f"E{tag} {o} 0 {tag}2 0 {-1e7 if circuit is multiple_feedback else 1}")
        return "\n".join(cards)

    def nominal(self):
        """Return one channel with no error in any part."""
        one = np.ones((1, 1))
        return Lot(
            self, np.ones((1, 1, len(self.part_names))), one, 0 * one, self.frequency_hz * one
        )

    def dictionary(self):
        """Return the fault dictionary that a perfect simulator would give."""
        orders, amplitudes = self.nominal().harmonics()
        aligned = np.fft.rfft(self.nominal().frames(np.random.default_rng(0))[0, 0])
        start = np.angle(aligned[1] / amplitudes[0, 0, 0])
        basis = np.exp(1j * np.outer(orders, start + 2 * np.pi * np.arange(FRAME) / FRAME))

        def frame(factors):
            lot = self.nominal().scaled(factors)
            return ((lot.harmonics()[1] @ basis).real + lot.mean_lsb())[0, 0].round(2)

        factors = {f"x{factor}": factor for factor in (0.5, 2, 0.82, 1.2)}
        breaks = dict.fromkeys(("open", "short"), "not modelled")
        return FaultDictionary(
            frame({}),
            {
                part: breaks | {name: frame({part: factor}) for name, factor in factors.items()}
                for part in self.part_names
            },
        )

    def draw(self, rng, boards, channels=8):
        tolerance = np.array([0.01 if name[0] == "R" else 0.05 for name in self.part_names])

        def scatter(count):
            size = boards, count, len(tolerance)
            return rng.uniform(-1, 1, size) if self.uniform else rng.normal(0, 1 / 3, size)

        error = np.sqrt(self.shared) * scatter(1) + np.sqrt(1 - self.shared) * scatter(channels)
        board_gain = rng.normal(1, self.board_gain_sigma, (boards, 1))
        return Lot(
            model=self,
            parts=1 + tolerance * error,
            gain=board_gain * rng.normal(1, self.gain_sigma, (boards, channels)),
            offset_lsb=rng.normal(0, self.offset_sigma_lsb, (boards, channels)),
            frequency_hz=self.frequency_hz * rng.normal(1, self.clock_sigma, (boards, 1)),
        )

    def reel(self, rng, boards, channels, means, capacitors=0.05):
        """Return a lot whose parts gather at `means`, which are fractions of their tolerances."""
        lot = self.draw(rng, boards, channels)
        tolerance = np.array([0.01 if name[0] == "R" else capacitors for name in self.part_names])
        return replace(lot, parts=1 + 0.9 * tolerance * means + 0.1 * (lot.parts - 1))


@dataclass(frozen=True)
class Lot:
    """Arrays by board and channel. `parts` holds each part's value over its nominal one."""

    model: Model
    parts: np.ndarray
    gain: np.ndarray
    offset_lsb: np.ndarray
    frequency_hz: np.ndarray
    rails_lsb: tuple = (-2048, 2047)

    def scaled(self, factors):
        """Return the lot with the parts whose names start with each key multiplied."""
        parts = self.parts.copy()
        for prefix, factor in factors.items():
            parts[..., [name.startswith(prefix) for name in self.model.part_names]] *= factor
        return replace(self, parts=parts)

    def harmonics(self):
        """Return the orders, and the complex amplitudes in LSB, of each channel's output."""
        model = self.model
        orders = ORDERS if model.duty == 0.5 else np.arange(1, 64)
        s = 2j * np.pi * self.frequency_hz[..., None] * orders
        square = (
            model.step_lsb * (1 - np.exp(-2j * np.pi * orders * model.duty)) / (1j * np.pi * orders)
        )
        output = self.gain[..., None] * square
        factors = iter(np.moveaxis(self.parts, -1, 0)[..., None])
        for circuit, parts in model.stages:
            output = output * circuit(s, *(value * next(factors) for value in parts.values()))
        return orders, output

    def mean_lsb(self):
        return self.offset_lsb + self.gain * self.model.step_lsb * (self.model.duty - 0.5)

    def frames(self, rng):
        """Return aligned frames from theory, with the noise that a capture would leave."""
        orders, amplitudes = self.harmonics()
        # Noise at the crossing moves the whole frame, since alignment puts it on zero.
        noise = rng.normal(0, FRAME_NOISE_LSB, (*amplitudes.shape[:-1], FRAME))
        frames = aligned(orders, amplitudes, self.mean_lsb()[..., None], noise[..., :1])
        return frames.clip(*self.rails_lsb) + noise

    def captured_frames(self, rng):
        """Return aligned frames from noisy 12-bit records at a random phase."""
        orders, amplitudes = self.harmonics()
        frames = np.empty((*self.gain.shape, FRAME))
        for board, frequency_hz in enumerate(self.frequency_hz[:, 0]):
            periods = rng.random() + np.arange(RECORD) * frequency_hz / FS_HZ
            analog = (amplitudes[board] @ np.exp(2j * np.pi * np.outer(orders, periods))).real
            analog += self.mean_lsb()[board, :, None] + rng.normal(0, NOISE_LSB, analog.shape)
            codes = analog.round().clip(*self.rails_lsb)
            frames[board] = [measure_pulse(record, FS_HZ).aligned for record in codes]
        return frames


def aligned(orders, amplitudes, mean, level_error=0.0):
    """Return one period of each Fourier series, from its rising crossing of zero."""
    basis = np.exp(2j * np.pi * np.outer(orders, np.arange(FRAME) / FRAME))
    coarse = (amplitudes @ basis).real + mean
    after = ((coarse > 0) & (np.roll(coarse, 1, axis=-1) <= 0)).argmax(axis=-1)[..., None]
    above, below = (np.take_along_axis(coarse, after - back, -1) for back in (0, 1))
    crossing = (after - above / (above - below)) / FRAME
    for _ in range(2):
        turned = amplitudes * np.exp(2j * np.pi * orders * crossing)
        value = turned.real.sum(axis=-1, keepdims=True) + mean + level_error
        crossing += value / (2 * np.pi * orders * turned.imag).sum(axis=-1, keepdims=True)
    return (amplitudes * np.exp(2j * np.pi * orders * crossing) @ basis).real + mean


def golden_boards(frames, **conditions):
    return [
        GoldenBoard(
            f"SN{number}",
            {f"ch{channel}": frame for channel, frame in enumerate(board)},
            Conditions(FRAME, **conditions),
        )
        for number, board in enumerate(frames)
    ]


def _poles(design, *shape, corner_hz, **options):
    return design(*shape, 2 * np.pi * corner_hz, analog=True, output="zpk", **options)[1]


BUTTERWORTH = Model(stages(sallen_key, _poles(signal.butter, 6, corner_hz=6000)))
BUTTERWORTH_MFB = Model(stages(multiple_feedback, _poles(signal.butter, 6, corner_hz=6000)))
CHEBYSHEV_MFB = Model(stages(multiple_feedback, _poles(signal.cheby1, 5, 0.5, corner_hz=6000)))
BESSEL = Model(stages(sallen_key, _poles(signal.bessel, 4, corner_hz=4000, norm="mag")))
RC_CASCADE = Model(stages(buffered_rc, -2 * np.pi * np.array([5e3, 6e3, 7e3, 8e3], dtype=complex)))


def with_fault(kind, size, lot):
    """Return `lot` with a fault that a technician would call `kind`."""
    if kind == "gain":
        return replace(lot, gain=lot.gain * size)
    if kind == "offset":
        return replace(lot, offset_lsb=lot.offset_lsb + size)
    if kind.startswith("corner"):
        return lot.scaled({"C": 1 / size})
    if kind == "peaking":
        # Q goes with the root of C1 / C2 in either circuit, and the corner with their product.
        last = lot.model.part_names[-1][-1]
        return lot.scaled({f"C1{last}": size, f"C2{last}": 1 / size})
    assert kind == "clipped"
    return replace(lot, rails_lsb=size)
