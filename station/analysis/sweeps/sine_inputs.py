"""One channel's codes beside the inputs that gave them, with the samples that cannot be trusted."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft
from scipy.ndimage import median_filter

from station.analysis.flaws.clipping import sweep_clipping
from station.analysis.records import MAD_TO_SIGMA, Floats, Ints, Mask, UnmeasurableError
from station.analysis.spectrum import power_of
from station.analysis.sweeps.tally import CodeRange
from station.analysis.sweeps.tracking import Stretch, follow_sine, refit
from station.doubts import Doubt

# The share of the samples that lie at each peak, and of the swing that clipping may blur.
_PEAK_SHARE, _BLURRED_SHARE = 0.01, 0.02
# A triangle departs from its fundamental by 0.08 of the amplitude.
_MOST_DEPARTURE = 0.04
# A share of the converter's range.
_NOTABLE_SPAN = 0.75
_LEAST_CYCLES = 1.5
_FEWEST_CODES = 16
_TURNING_LSB = 2
_WILD_SIGMAS, _WILD_FLOOR_LSB = 6, 2
_GLITCH_SIGMAS, _GLITCH_FLOOR_LSB = 10, 10
_STRAY_RATIO = 3
# Against the noise that is left. Slow noise alone can move the fit about as much as that.
_NOTABLE_MOVEMENT = 2
# Wild samples are a slip, and no glitch, if so many of them come within twice as many.
_SLIPPED_RUN = 5
# Of the range, the share that the sine may step over: without remark, and at all.
_NOTABLE_GAPS, _MOST_GAPS = 0.25, 0.8
# Noise alone puts a bin this far above the median once in a thousand.
_LINE_MEDIANS = 10
_COLOURED_HARMONICS = np.arange(2, 6)
_COLOUR_BINS = np.arange(-12, 13)
_NO_SINE = "not a sine: the samples do not follow one tone"
_REPEATS = (
    "the sine repeats on the same few samples and steps over codes. Use a frequency unrelated to "
    "the sample rate"
)


class RepeatingSineError(UnmeasurableError):
    """The stimulus is at fault, and not the converter."""


class SineInputs:
    """Arrays are over the samples of all records, end to end, and in LSB."""

    def __init__(self, records: NDArray[Any], code_range: CodeRange) -> None:
        self.codes: Ints = records.reshape(-1).astype(np.intp)
        self._code_range = code_range
        self._length = length = records.shape[1]
        levels = self.codes.astype(float)
        low, high = np.quantile(levels, [_PEAK_SHARE, 1 - _PEAK_SHARE])
        margin = _BLURRED_SHARE * (high - low)
        inside = (low + margin < levels) & (levels < high - margin)
        if high - low < _FEWEST_CODES:
            raise UnmeasurableError(
                f"too few codes: the record stays around {low:.0f}, with no sine to sweep it"
            )
        if inside.mean() < 0.1:
            raise UnmeasurableError("not a sine: hardly a sample lies between the extremes")
        self._records = [
            follow_sine(levels, inside, slice(start, start + length))
            for start in range(0, len(levels), length)
        ]
        self.inputs = self._joined("inputs")
        departure = np.quantile(np.abs(self.inputs - levels)[inside], 0.68)
        if not departure < _MOST_DEPARTURE * (high - low) / 2:
            raise UnmeasurableError(_NO_SINE)
        if np.median([each.rad for each in self._stretches]) * length < _LEAST_CYCLES * 2 * np.pi:
            raise UnmeasurableError(f"too short: the record holds under {_LEAST_CYCLES} cycles")
        self.tested_codes = self._clear_of_the_peaks(code_range)
        self.inside = (self.tested_codes[0] <= self.codes) & (self.codes <= self.tested_codes[1])
        self.screen(levels)
        if self.unsampled_share > _MOST_GAPS:
            raise RepeatingSineError(f"too few levels: {_REPEATS}")

    @property
    def unsampled_share(self) -> float:
        """The share of the tested range that lies in wide gaps between the inputs."""
        low, high = self.tested_codes
        gaps = np.diff(np.sort(self.inputs).clip(low, high))
        # An unrelated sine's inputs are sparsest in the middle, where they are this far apart.
        even_lsb = np.pi * self.amplitude_lsb / len(gaps)
        return float(gaps[gaps > max(16 * even_lsb, (high - low) / 128, 2)].sum() / (high - low))

    @property
    def amplitude_lsb(self) -> float:
        return float(np.median([each.amplitude.mean() for each in self._stretches]))

    @property
    def is_rising(self) -> Mask:
        return np.asarray(self._joined("phase_rad") % (2 * np.pi) > np.pi)

    def follow(self, levels: Floats) -> None:
        """Fit the sine again, to the level that each sample's code is now thought to have."""
        usable = self.inside & ~self._is_wild
        self._records = [
            [refit(each, levels[each.place], usable[each.place]) for each in stretches]
            for stretches in self._records
        ]
        self.inputs = self._joined("inputs")
        self.screen(levels)

    def screen(self, levels: Floats) -> None:
        """Measure the noise, and leave wild samples and stretches out of `trusted`."""
        # Beyond the tested codes, only an input that is well inside them is an error.
        low, high = levels[self.inside].min(), levels[self.inside].max()
        errors = np.where(self.inside, self.inputs, self.inputs.clip(low, high))
        errors -= levels.clip(low, high)

        sizes = [np.abs(errors[each.place][self.inside[each.place]]) for each in self._stretches]
        lengths = [len(each.inputs) for each in self._stretches]
        typical = np.repeat([np.quantile(s, 0.68) if len(s) else np.inf for s in sizes], lengths)
        usual = np.sort(typical)[len(typical) // 4]
        amplitudes = np.repeat([each.amplitude.mean() for each in self._stretches], lengths)
        is_faint = amplitudes < np.quantile(amplitudes, 0.9) / 2
        self._is_stray = (typical > _STRAY_RATIO * usual + 1) | is_faint
        if self._is_stray[self.inside].all():
            raise UnmeasurableError(_NO_SINE)
        sigma = np.median(np.abs(errors[self.inside & ~self._is_stray])) * MAD_TO_SIGMA

        # An error that the converter makes whenever it gets that input is not wild.
        lone = np.abs(errors)
        if lone.max() > _WILD_SIGMAS * sigma + _WILD_FLOOR_LSB:
            order = np.flatnonzero(~self._is_stray)
            order = order[np.argsort(self.inputs[order])]
            shared = median_filter(errors[order], 5, mode="mirror")
            lone[order] = np.minimum(lone[order], np.abs(errors[order] - shared))
        self._is_wild = lone > _WILD_SIGMAS * sigma + _WILD_FLOOR_LSB
        self._is_glitch = (lone > _GLITCH_SIGMAS * sigma + _GLITCH_FLOOR_LSB) & ~self._is_stray
        self.trusted = ~self._is_wild & ~self._is_stray
        self._errors = errors * (self.trusted & self.inside)
        spare = np.sum(self.trusted & self.inside) - sum(s.parameters for s in self._stretches)
        if spare < len(errors) / 20:
            raise UnmeasurableError(_NO_SINE)
        self.noise_lsb = float(np.sqrt(self._errors @ self._errors / spare))
        """The rms distance from an input to its code's level, quantisation included."""

    def noise_colour(self) -> float:
        """Return how much denser the noise is beside the first harmonics than on average.

        That is the noise which bends the INL.
        """
        near = whole = 0.0
        for each in self._stretches:
            power = power_of(rfft(self._errors[each.place]))
            cycles = _COLOURED_HARMONICS * each.rad / (2 * np.pi)
            bins = np.abs(cycles - cycles.round()) * len(each.inputs)
            near += power.take(bins.astype(int)[:, None] + _COLOUR_BINS, mode="clip").mean()
            whole += power.mean()
        return max(near / (whole + 1e-30), 1.0)

    def interference(self, is_narrow: Mask) -> tuple[Floats, float]:
        """Return the hum and spurs in the inputs, and the noise that is left without them.

        Quantisation makes spurs too. So wide codes are left out, and so are lines that small.
        """
        spectra = rfft((self._errors * is_narrow).reshape(-1, self._length))
        power = power_of(spectra)
        spectra *= power > _LINE_MEDIANS * np.median(power, axis=1, keepdims=True)
        lines = irfft(spectra, self._length).reshape(-1)
        if lines.var() < 1 / 12:
            return np.zeros(len(lines)), self.noise_lsb
        left = 1 - lines @ lines / (self._errors @ self._errors)
        return -lines, self.noise_lsb * max(float(left), 0) ** 0.5

    def doubts(self) -> list[Doubt]:
        doubts = self._range_doubts()
        glitches, strays = np.flatnonzero(self._is_glitch), np.flatnonzero(self._is_stray)
        nearby = np.searchsorted(
            glitches, glitches[:, None] + [-2 * _SLIPPED_RUN, 2 * _SLIPPED_RUN]
        )
        in_run = np.diff(nearby)[:, 0] >= _SLIPPED_RUN
        strays, glitches = np.union1d(strays, glitches[in_run]), glitches[~in_run]
        is_apart = ~np.isin(glitches[:, None] + np.arange(-16, 17), strays).any(axis=1)
        glitches = glitches[is_apart]
        if len(glitches):
            sentence = (
                f"glitches are left out: {len(glitches)}, the first at sample "
                f"{glitches[0] % self._length}"
            )
            doubts.append(Doubt(sentence, "glitch"))
        if len(strays):
            sentence = (
                f"samples were lost, doubled or stale after sample {strays[0] % self._length}, "
                f"so {len(strays)} that do not follow the sine are left out"
            )
            doubts.append(Doubt(sentence, "slipped"))
        tone_lsb, baseline_lsb = np.max([self._movement_lsb(each) for each in self._records], 0)
        # A slip would read as movement.
        if tone_lsb > _NOTABLE_MOVEMENT * self.noise_lsb and not len(strays):
            doubts.append(Doubt("the tone wanders, and the fit has followed it", "wander"))
        if baseline_lsb > _NOTABLE_MOVEMENT * self.noise_lsb and not len(strays):
            doubts.append(Doubt("the baseline moves, and the fit has followed it", "unsettled"))
        if self.unsampled_share > _NOTABLE_GAPS:
            doubts.append(Doubt(_REPEATS))
        return doubts

    def _range_doubts(self) -> list[Doubt]:
        """Clipping at the converter's own limits is wanted, but not well inside them."""
        (bottom, top), (low, high) = self._code_range, self.tested_codes
        if clipping := sweep_clipping(
            self.codes[self.trusted], self.inputs[self.trusted], self._code_range
        ):
            return clipping
        if high - low < _NOTABLE_SPAN * (top - bottom):
            return [Doubt(f"the sine tests only codes {low} to {high}")]
        return []

    @property
    def _stretches(self) -> list[Stretch]:
        return [each for stretches in self._records for each in stretches]

    def _joined(self, name: str) -> Floats:
        return np.concatenate([getattr(each, name) for each in self._stretches])

    def _clear_of_the_peaks(self, code_range: CodeRange) -> CodeRange:
        """Return the codes that neither clipping nor the noise at the sine's peaks reaches."""
        count = max(int(_PEAK_SHARE * len(self.codes)), 8)
        order = np.argpartition(self.inputs, [count, -count])
        bottom, top = (
            np.quantile(self.codes[each], [0.16, 0.5, 0.84])
            for each in (order[:count], order[-count:])
        )
        low = max(bottom[1] + 2 * np.ptp(bottom), self.inputs.min() + _TURNING_LSB, code_range[0])
        high = min(top[1] - 2 * np.ptp(top), self.inputs.max() - _TURNING_LSB, code_range[1])
        low, high = round(low) + 1, round(high) - 1
        if high - low < _FEWEST_CODES // 2 or not ((low < self.codes) & (self.codes < high)).any():
            raise UnmeasurableError("too few codes: the sine hardly stands above its noise")
        return low, high

    def _movement_lsb(self, stretches: list[Stretch]) -> tuple[float, float]:
        """Return the rms departure from a steady sine that the tone makes, and the baseline."""
        stretches = [each for each in stretches if not self._is_stray[each.start]]
        if not stretches:
            return 0.0, 0.0
        phases = [stretches[0].phase_rad]
        for each in stretches[1:]:
            turns = (phases[-1][-1] + each.rad - each.phase_rad[0]) / (2 * np.pi)
            phases.append(each.phase_rad + 2 * np.pi * round(turns))
        phase_rad = np.concatenate(phases)
        time = np.linspace(-1, 1, len(phase_rad))
        phase_rad -= time * (phase_rad @ time) / (time @ time)
        amplitude = np.concatenate([each.amplitude for each in stretches])
        baseline = np.concatenate([each.baseline for each in stretches])
        tone_lsb = np.hypot(amplitude.mean() * phase_rad.std(), amplitude.std()) / 2**0.5
        return float(tone_lsb), float(baseline.std())
