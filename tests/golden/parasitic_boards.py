"""Sallen-Key boards with what a model of poles lacks. None of this is the virtual bench."""

from dataclasses import dataclass, fields

import numpy as np

from tests.golden.board_models import FRAME, FS_HZ, NOISE_LSB, RECORD, Lot, Model, aligned

# A model's resistors of 1 Ω stand for this many.
SCALE_OHMS = 1e4


@dataclass(frozen=True)
class ParasiticModel(Model):
    """Each parasitic differs from channel to channel, by the share that `frames` gives it."""

    amplifier_hz: float = 1e6
    source_ohms: float = 600.0
    coupling_hz: float = 10.0
    cubic_lsb: float = 2.0
    """How far full scale is compressed. This gives a third harmonic of about −72 dBc."""
    code_error_lsb: float = 0.3

    def draw(self, rng, boards, channels=8):
        lot = super().draw(rng, boards, channels)
        return ParasiticLot(*(getattr(lot, each.name) for each in fields(lot)))


class ParasiticLot(Lot):
    def frames(self, rng):
        """Return aligned frames of 12-bit records, fitted at their known period to save time."""
        model, size = self.model, self.gain.shape
        orders = np.arange(1, FRAME // 2)
        s = 2j * np.pi * self.frequency_hz[..., None] * orders

        def varied(value, share):
            return value * rng.normal(1, share, (*size, 1))

        output = self.gain[..., None] * 2 * model.step_lsb * (orders % 2) / (1j * np.pi * orders)
        output = output * s / (s + 2 * np.pi * varied(model.coupling_hz, 0.1 / 3))
        factors = iter(np.moveaxis(self.parts, -1, 0)[..., None])
        source = model.source_ohms / SCALE_OHMS
        for _, parts in model.stages:
            r1, r2, c1, c2 = (value * next(factors) for value in parts.values())
            r1, source = r1 + source, 0
            follower = 1 / (1 + s / (2 * np.pi * varied(model.amplifier_hz, 0.1)))
            damping = c2 * (r1 + r2) + r1 * c1 * (1 - follower)
            output = output * follower / (1 + s * damping + s**2 * r1 * r2 * c1 * c2)

        cubic_lsb, fitted = varied(model.cubic_lsb, 0.2), np.empty((*size, 2 * len(orders) + 1))
        for board, frequency_hz in enumerate(self.frequency_hz[:, 0]):
            turn = np.exp(2j * np.pi * (rng.random() + np.arange(RECORD) * frequency_hz / FS_HZ))
            turns = np.cumprod(np.broadcast_to(turn, (len(orders), RECORD)), axis=0)
            analog = (output[board] @ turns).real + self.offset_lsb[board, :, None]
            analog -= cubic_lsb[board] * analog * (analog / 2048) ** 2 / 2048
            codes = rng.normal(analog, NOISE_LSB).round().clip(-2048, 2047)
            errors = rng.normal(0, model.code_error_lsb, (size[1], 4096))
            codes += np.take_along_axis(errors, codes.astype(int), axis=1)
            basis = np.vstack([np.ones(RECORD), turns.real, -turns.imag])
            fitted[board] = np.linalg.solve(basis @ basis.T, basis @ codes.T).T
        cosines, sines = np.split(fitted[..., 1:], 2, axis=-1)
        return aligned(orders, cosines + 1j * sines, fitted[..., :1])
