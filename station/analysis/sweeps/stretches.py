"""Cut a record of a sine into stretches, and follow the converter's input in each.

One set of slow curves cannot follow a source over a million samples, or across a slip.
"""

from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from station.analysis.fit.drift import follow_input
from station.analysis.fit.moving import MovingTones
from station.analysis.fit.probes import FUNDAMENTAL, ORDERS, fit_probes, powers_of
from station.analysis.records import Floats, Mask, robust_rms
from station.analysis.spectrum import strongest_rad
from station.analysis.thresholds import SHORTEST_FIT, SURE_SIGMAS

# Long enough that a curve of any degree takes under 1 % of the samples' freedom, and that it is
# slow against the tone.
_STRETCH_SAMPLES, _STRETCH_CYCLES = 4096, 16


@dataclass
class Stretch:
    """Samples that one moving sine fits."""

    place: slice
    tones: MovingTones
    inputs: Floats = field(init=False)
    """The sine, with those of its harmonics that differ between its rise and its fall."""
    course: Floats = field(init=False)
    """The baseline, the amplitude and the phase of the cosine, at each sample."""

    def fit(self, levels: Floats, usable: Mask, *, chooses_curves: bool = False) -> None:
        """Fit the sine to its own part of `levels`."""
        tones, levels, usable = self.tones, levels[self.place], usable[self.place]
        tones.fit(levels, usable)
        if chooses_curves:
            follow_input(tones, levels, usable)
        from_middle = np.arange(tones.length) - (tones.length - 1) / 2
        baseline, gain, phase_rad = tones.curve_values(2 * from_middle / tones.length)
        phase_rad += self.rad * from_middle + np.angle(tones.amplitudes[0])
        self.course = np.array([tones.offset + baseline, self.amplitude * (1 + gain), phase_rad])

        # A converter's static errors are the same on the rise and on the fall, so harmonics that
        # change sign between the two belong to the input.
        turns = powers_of(np.exp(1j * phase_rad)[:, None], ORDERS[1]).T
        sine, odd = self.course[0] + self.course[1] * turns[0].real, turns.imag
        kept = odd * usable
        self.inputs = sine + np.linalg.lstsq(kept @ odd.T, kept @ (levels - sine), 1e-6)[0] @ odd

    @property
    def rad(self) -> float:
        return float(self.tones.driven_rad[0])

    @property
    def amplitude(self) -> float:
        return float(2 * abs(self.tones.amplitudes[0]))

    @property
    def parameters(self) -> int:
        return 3 + len(ORDERS[1]) + sum(each.curve.terms for each in self.tones.curves)


def follow_sine(levels: Floats, usable: Mask, rad: float, cuts: list[int]) -> list[Stretch]:
    """Fit the samples between each two `cuts`, such as the ends of a record and its slips.

    Those between cuts that are under a cycle apart are left out.
    """
    period, usable, stretches = 2 * np.pi / max(rad, 1e-9), usable.copy(), []
    pending: list[tuple[int, int]] = []
    shortest = max(SHORTEST_FIT, period)
    for first, stop in pairwise(cuts):
        count = max(int((stop - first) / max(_STRETCH_SAMPLES, _STRETCH_CYCLES * period)), 1)
        if stop - first >= shortest:
            pending += pairwise(np.linspace(first, stop, count + 1).astype(int).tolist())
    while pending:
        start, stop = pending.pop(0)
        own = levels[start:stop]
        can_halve = len(own) >= 4 * shortest
        steady = fit_probes(
            own[None], np.array([strongest_rad(own) if can_halve else rad]), FUNDAMENTAL
        )
        stretch = Stretch(slice(start, stop), MovingTones.starting_from(steady, 0, FUNDAMENTAL))
        # A slip is placed only roughly, so a few samples from its other side may be in here.
        errors, kept = np.abs(own - steady.waveform()[0]), usable[start:stop]
        if kept.any():
            kept &= errors <= SURE_SIGMAS * robust_rms(errors[kept]) + 1
        stretch.fit(levels, usable, chooses_curves=True)
        if can_halve and _has_lost_the_phase(stretch, own, kept, round(period)):
            pending[:0] = pairwise([start, (start + stop) // 2, stop])
        else:
            stretches.append(stretch)
    return stretches


def _has_lost_the_phase(stretch: Stretch, levels: Floats, usable: Mask, period: int) -> bool:
    """Return whether most of what the sine leaves is an error of its phase, cycle by cycle."""
    errors, slope = (levels - stretch.inputs) * usable, np.sin(stretch.course[2]) * usable
    starts = np.arange(0, len(levels), max(period, SHORTEST_FIT // 2))
    along, scale = np.add.reduceat(errors * slope, starts), np.add.reduceat(slope**2, starts)
    return bool(np.sum(along**2 / (scale + 1e-9)) > errors @ errors / 2)
