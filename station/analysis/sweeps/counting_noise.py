"""How far a histogram's DNL and INL may be from the truth.

Separate stretches of time measure the same converter with different noise, whatever its spectrum,
so their disagreement gives the uncertainty. Each is a row of `parts`.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammainc, gammaincc

from station.analysis.records import Floats, Ints
from station.analysis.thresholds import EXTREME_SIGMAS
from station.doubts import Doubt

# Codes within this factor of the fewest hits are swept at much the same speed, and scatter alike.
_ALIKE = 1.2
# An average over this many is good to a few per cent.
_ENOUGH_CODES, _ENOUGH_EDGES = 2048, 512
# Data sheets give INL to about an LSB, so less doubt than that needs no warning.
_NOTABLE_UNCERTAINTY_LSB = 1


def dnl_sigma_lsb(parts: Ints, tested: slice, hits_per_lsb: Floats) -> float:
    """Return one standard deviation of a code's width, where the fewest hits are expected."""
    fewest = hits_per_lsb.min()
    alike = np.flatnonzero(hits_per_lsb <= _ALIKE * fewest)
    # An odd stride favours no pattern of the low bits.
    alike = alike[:: len(alike) // _ENOUGH_CODES | 1]
    deviations = _deviations(parts.take(tested.start + alike, axis=1), parts.sum(axis=1))
    dispersion = np.einsum("ij,ij", deviations, deviations) / hits_per_lsb[alike].sum()
    return float(np.sqrt(dispersion / fewest))


def inl_sigma_lsb(parts: Ints, tested: slice, hits_per_lsb: Floats) -> float:
    """Return one standard deviation of end-point INL, as an rms over the code edges."""
    codes = len(hits_per_lsb)
    edges = np.linspace(0, codes, min(codes + 1, _ENOUGH_EDGES)).round().astype(np.intp)
    below = np.add.reduceat(parts, np.append(0, tested.start + edges), axis=1).cumsum(axis=1)
    errors_lsb = _deviations(below[:, :-1], below[:, -1]) / hits_per_lsb.take(edges, mode="clip")
    errors_lsb = errors_lsb - errors_lsb[:, :1]
    errors_lsb -= errors_lsb[:, -1:] * (edges / codes)
    return float(np.sqrt(np.einsum("ij,ij", errors_lsb, errors_lsb) / errors_lsb.shape[1]))


def noise_doubts(inl_lsb: Floats, sigma_lsb: float, gap_lsb: int) -> list[Doubt]:
    """Return a doubt if a large INL may be nothing but noise, and the gaps between the inputs."""
    if sigma_lsb < _NOTABLE_UNCERTAINTY_LSB:
        return []
    if (worst_lsb := np.abs(inl_lsb).max()) > EXTREME_SIGMAS * sigma_lsb + gap_lsb:
        return []
    sentence = (
        f"INL is not known: counting noise of {sigma_lsb:.1f} LSB rms could make all of its "
        f"{worst_lsb:.1f} LSB. Take more samples, or measure linearity by the model"
    )
    return [Doubt(sentence, "few-samples")]


def _deviations(hits: Ints, samples: Ints) -> Floats:
    """Return how far each row is from its share. A column's squares add up to its variance."""
    shares = (samples / samples.sum())[:, None]
    deviations = hits - shares * hits.sum(axis=0)
    deviations /= np.sqrt(shares * (len(hits) - 1))
    return np.asarray(deviations)


@dataclass(frozen=True)
class CodeWidth:
    """The width of one code, as counted."""

    width_lsb: float
    hits_per_lsb: float
    dispersion: float
    """The variance of the hits over their mean, for a code one LSB wide. Poisson's is 1."""

    def bound_lsb(self, sigmas: float) -> float:
        """Return the true width that lies this many of its own deviations above, or below."""
        bound_lsb = self.width_lsb
        for _ in range(4):
            half = sigmas / 2 * (self._dispersion_at(bound_lsb) / self.hits_per_lsb) ** 0.5
            bound_lsb = ((self.width_lsb + half**2) ** 0.5 + half) ** 2
        return float(bound_lsb)

    def chance(self, true_width_lsb: float) -> float:
        """Return the chance that a code of that width reads this far out, or farther."""
        scale = self.hits_per_lsb / self._dispersion_at(min(self.width_lsb, true_width_lsb))
        hits, due = self.width_lsb * scale, true_width_lsb * scale
        return float(gammainc(hits, due) if hits > due else gammaincc(hits + 1, due))

    def _dispersion_at(self, width_lsb: float) -> float:
        """A narrow code is hit at random. A wide one, swept slowly, scatters only at its edges."""
        if self.dispersion >= 1:
            return self.dispersion
        dispersion = max(self.dispersion, 1e-9)
        return dispersion / (dispersion + width_lsb * (1 - dispersion))
