"""Room in a window for parts from other reels.

Before a frame is judged, whatever parts within tolerance can explain is taken out of it. So the
window stays as tight in every direction in which those parts cannot move a frame.
"""

from dataclasses import dataclass, replace

import numpy as np

from station.analysis import align_frames
from station.analysis.records import Floats
from station.errors import InputError
from station.golden.boards import FramePopulation
from station.golden.filter_model import COUPLING, DELAY_RAD, LOG_GAIN
from station.golden.front_end import FrontEnd
from station.population.reels import Tolerance, both_clusters

# The golden parts spread this many σ either side of their mean, so the mean is at least that far
# inside the tolerance, and can move that much less. The window's tests allow over twice as much.
_SEEN_SIGMAS = 2.0
# The moves of parts within tolerance are spread evenly. Enough of them to estimate a σ to 5 %.
_SAMPLED_FRAMES = 200
# The middle four fifths of the boards may differ by the tolerance, and by this many σ of noise.
_MIDDLE, _NOISE_SIGMAS = (0.1, 0.9), 4.0
# A filter with no poles of its own. Its corner is far above any frame's band.
_FLAT = np.array([1e-9, 20.0])


@dataclass(frozen=True, eq=False)
class Reach:
    """How far other reels can move the golden filter, its gain and its level."""

    front_end: FrontEnd
    noise_rms: float
    log_time_constants: Floats
    """How far each may move, either way."""
    log_gain: float
    level: float
    """How far that gain may move the frame's mean, as it multiplies the stimulus's offset too."""

    @classmethod
    def of(cls, frames: Floats, population: FramePopulation, tolerance: Tolerance) -> "Reach":
        """Return the reach from rows of golden frames. If no filter fits, only the gain moves."""
        reference, noise_rms = frames.mean(axis=0), population.noise.floor_rms
        front_end = FrontEnd.of(frames, noise_rms) or FrontEnd(_FLAT, 1, last_harmonic=1)
        most = np.full(len(front_end.poles), tolerance.log_time_constant)
        seen = _SEEN_SIGMAS * front_end.moves(frames, reference, noise_rms, most).std(axis=0)
        # The coupling's corner is no logarithm.
        most[0] = np.expm1(most[0])
        log_gain = max(tolerance.log_gain - float(seen[LOG_GAIN]), 0)
        stimulus = population.conditions.stimulus or {}
        offset_share = float(stimulus.get("offset_v", 0)) / float(stimulus.get("amplitude_vpp", 1))
        return cls(
            front_end,
            noise_rms,
            log_time_constants=np.maximum(most - seen[COUPLING:], 0).round(5),
            log_gain=round(log_gain, 6),
            level=abs(offset_share) * float(np.ptp(reference) * np.expm1(log_gain)),
        )

    @property
    def has_filter(self) -> bool:
        return self.front_end.last_harmonic > 1

    def moved_back(self, frames: Floats, reference: Floats) -> Floats:
        """Return frames without what other reels can explain. One that cannot be aligned stays."""
        rows = np.nan_to_num(frames.reshape(-1, len(reference)))
        moves = self.front_end.moves(rows, reference, self.noise_rms, self.log_time_constants)
        spectra, golden = np.fft.rfft(rows), np.fft.rfft(reference)
        harmonics = np.arange(1.0, len(golden))
        log_gains, delays_rad = moves.T[[LOG_GAIN, DELAY_RAD], :, None]
        # Dividing by the filter's change would amplify the noise in its stop band.
        left = spectra[:, 1:] - golden[1:] * self.front_end.change(harmonics, moves)
        allowed = log_gains.clip(-self.log_gain, self.log_gain)
        spectra[:, 1:] = golden[1:] * np.exp(log_gains - allowed)
        spectra[:, 1:] += left * np.exp(1j * harmonics * delays_rad - allowed)
        shifts = (rows.mean(axis=1, keepdims=True) - reference.mean()).clip(-self.level, self.level)
        moved = _aligned(np.fft.irfft(spectra, len(reference)) - shifts, reference[0])
        return np.where(np.isfinite(moved), moved, frames.reshape(rows.shape)).reshape(frames.shape)

    def sample(self, golden: Floats) -> Floats:
        """Return golden frames as they would be from many other reels."""
        frames = golden[np.arange(_SAMPLED_FRAMES) % len(golden)]
        most = np.zeros(self.front_end.size)
        most[LOG_GAIN], most[COUPLING:] = self.log_gain, self.log_time_constants
        random, spectra = np.random.default_rng(0), np.fft.rfft(frames)
        moves = most * random.uniform(-1, 1, (len(frames), len(most)))
        spectra[:, 1:] *= self.front_end.change(np.arange(1.0, spectra.shape[1]), moves)
        shifts = random.uniform(-self.level, self.level, (len(frames), 1))
        moved = _aligned(np.fft.irfft(spectra, frames.shape[1]) + shifts, golden[:, 0].mean())
        return np.where(np.isfinite(moved), moved, frames)

    def filter_rms(self, golden: Floats) -> float:
        """Return how far the time constants of other reels typically move a frame's samples."""
        moved = replace(self, log_gain=0.0, level=0.0).sample(golden.mean(axis=0, keepdims=True))
        return float(np.sqrt(moved.var(axis=0).mean()))

    def refuse_wider(self, frames: Floats, names: tuple[str, ...], tolerance: Tolerance) -> None:
        """Raise `InputError` if frames, by board and channel, differ more than their parts may."""
        rows = frames.reshape(-1, frames.shape[-1])
        allowed = np.full(self.front_end.size, np.inf)
        allowed[LOG_GAIN], allowed[COUPLING:] = tolerance.log_gain, tolerance.log_time_constant
        fitted = rows.mean(axis=0), self.noise_rms, np.ones(len(self.log_time_constants))
        moves = self.front_end.moves(rows, *fitted).reshape(*frames.shape[:2], -1)
        low, high = np.quantile(moves, _MIDDLE, axis=0)
        excess = high - low - allowed - _NOISE_SIGMAS * self.front_end.uncertainties(*fitted)
        if excess.max() <= 0:
            return
        channel, move = np.unravel_index(excess.argmax(), excess.shape)
        is_high = moves[:, channel, move] > (low + high)[channel, move] / 2
        higher = [name for name, each in zip(names, is_high, strict=True) if each]
        raise InputError(
            f"Some boards stand apart by {100 * np.expm1((high - low)[channel, move]):.3g} % in "
            f"{'their gain' if move == LOG_GAIN else 'a time constant'}, and {tolerance} allow "
            f"{100 * np.expm1(allowed[move]):.3g} %. {both_clusters(names, higher)} Check their "
            "parts, and the fixture's tolerance_pct against the parts list."
        )


def _aligned(frames: Floats, level: float) -> Floats:
    return align_frames(frames, level=float(level)).aligned
