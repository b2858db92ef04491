"""One channel's codes beside the inputs that gave them, with the samples that cannot be trusted."""

from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.fft import irfft, rfft

from station.analysis.fit.probes import BLURRED_SHARE, ORDERS
from station.analysis.flaws.clipping import sweep_clipping
from station.analysis.flaws.glitches import stands_out
from station.analysis.flaws.search import FlawSearch
from station.analysis.records import Floats, Ints, Mask, UnmeasurableError, robust_rms
from station.analysis.spectrum import folded_bins, power_of, strongest_rad
from station.analysis.sweeps.segments import FEWEST_CELLS
from station.analysis.sweeps.stretches import Stretch, follow_sine
from station.analysis.sweeps.tally import CodeRange
from station.analysis.thresholds import STRAY_RATIO, SURE_SIGMAS
from station.doubts import Doubt

# This share of the samples shows each peak. A sine is then within 0.05 % of it.
_PEAK_SHARE = 0.01
# A triangle departs from its fundamental by 0.08 of the amplitude, and this is halfway from a sine.
_MOST_DEPARTURE = 0.04
# A judgement: a sine that covers less of the converter's range is worth a remark.
_NOTABLE_SPAN = 0.75
# Every code then has both a rise and a fall, wherever the record starts, with some to spare.
_LEAST_CYCLES = 1.5
# The model places an edge to about an LSB at worst, and twice that is neither wild nor a peak.
_SLACK_LSB = 2
# Against the noise that is left. Slow noise alone can move the fit about as much as that.
_NOTABLE_MOVEMENT = 2
# A judgement of how much of the range the sine may step over: without remark, and at all.
_NOTABLE_GAPS, _MOST_GAPS = 0.25, 0.8
# Inputs that are nearer than this sample one code's rounding between them.
_SAME_INPUT_LSB = 0.5
# Any sine may meet an input twice: as it rises, and as it falls.
_FEWEST_REPEATS = 3
# Half of what 0.3 LSB of noise gives the codes of one input. That much averages rounding away.
_DITHERED_VARIANCE = 0.08
# Noise alone puts a bin this far above the median once in a thousand.
_LINE_MEDIANS = 10
# Beside four harmonics, these give the density of the noise to a tenth.
_COLOUR_BINS = np.arange(-12, 13)
# Rounding alone gives 0.29 LSB, so a much lower estimate is only chance.
_LEAST_NOISE_LSB = 0.25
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
        margin = BLURRED_SHARE * (high - low)
        inside = (low + margin < levels) & (levels < high - margin)
        if high - low < 2 * FEWEST_CELLS:
            raise UnmeasurableError(
                f"too few codes: the record stays around {low:.0f}, with no sine to sweep it"
            )
        if inside.mean() < 0.1:
            raise UnmeasurableError("not a sine: hardly a sample lies between the extremes")
        self._records: list[list[Stretch]] = []
        self._glitches: list[int] = []
        self._slips: list[int] = []
        for number, record in enumerate(records):
            search = FlawSearch(record[None], "sine", [strongest_rad(record)])
            start, slips = number * length, search.slips()
            self._glitches += (start + search.outliers[0].glitches).tolist()
            self._slips += slips.tolist()
            inside[self._glitches] = False
            cuts = [start, *(start + slips).tolist(), start + length]
            self._records.append(follow_sine(levels, inside, search.rad_between_slips(0)[0], cuts))
        self.inputs, self._is_fitted = levels.copy(), np.zeros(len(levels), dtype=bool)
        for each in self._stretches:
            self.inputs[each.place], self._is_fitted[each.place] = each.inputs, True
        if not (inside := inside & self._is_fitted).any():
            raise UnmeasurableError(_NO_SINE)
        departure = np.quantile(np.abs(self.inputs - levels)[inside], 0.68)
        if not departure < _MOST_DEPARTURE * (high - low) / 2:
            raise UnmeasurableError(_NO_SINE)
        if np.median([each.rad for each in self._stretches]) * length < _LEAST_CYCLES * 2 * np.pi:
            raise UnmeasurableError(f"too short: the record holds under {_LEAST_CYCLES} cycles")
        self.tested_codes = self._clear_of_the_peaks(code_range)
        self.inside = (self.tested_codes[0] <= self.codes) & (self.codes <= self.tested_codes[1])
        self.screen(levels)

    def refuse_few_levels(self) -> None:
        if self.unsampled_share > _MOST_GAPS or self._repeats_its_rounding():
            raise RepeatingSineError(f"too few levels: {_REPEATS}")

    def _repeats_its_rounding(self) -> bool:
        """Return whether most inputs come again and again, with too little noise to vary the code.

        Their rounding errors then never average out, and would be fitted as the converter's.
        """
        order = np.argsort(self.inputs[self.inside])
        inputs, codes = self.inputs[self.inside][order], self.codes[self.inside][order]
        groups = np.cumsum(np.diff(inputs, prepend=inputs[0]) > _SAME_INPUT_LSB)
        sizes = np.bincount(groups)
        deviations = codes - (np.bincount(groups, codes) / sizes)[groups]
        variances = np.bincount(groups, deviations**2) / np.maximum(sizes - 1, 1)
        is_fixed = (sizes >= _FEWEST_REPEATS) & (variances < _DITHERED_VARIANCE)
        return bool(is_fixed @ sizes > len(codes) / 2)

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
        return float(np.median([each.amplitude for each in self._stretches]))

    @property
    def centre_lsb(self) -> float:
        return float(np.median([each.course[0].mean() for each in self._stretches]))

    @property
    def course(self) -> Floats:
        """The baseline, the amplitude and the phase of the cosine. All are 0 where none fits."""
        course = np.zeros((3, len(self.codes)))
        for each in self._stretches:
            course[:, each.place] = each.course
        return course

    @property
    def is_rising(self) -> Mask:
        return np.asarray(self.course[2] % (2 * np.pi) > np.pi)

    def follow(self, levels: Floats) -> None:
        """Fit the sine again, to the level that each sample's code is now thought to have."""
        usable = self.inside & ~self._is_wild
        for each in self._stretches:
            each.fit(levels, usable)
            self.inputs[each.place] = each.inputs
        self.screen(levels)

    def screen(self, levels: Floats) -> None:
        """Measure the noise, and leave wild samples and stretches out of `trusted`."""
        # Beyond the tested codes, only an input that is well inside them is an error.
        low, high = levels[self.inside].min(), levels[self.inside].max()
        errors = np.where(self.inside, self.inputs, self.inputs.clip(low, high))
        errors -= levels.clip(low, high)

        typical, amplitudes = np.full(len(errors), np.inf), np.zeros(len(errors))
        for each in self._stretches:
            if len(sizes := np.abs(errors[each.place][self.inside[each.place]])):
                typical[each.place] = np.quantile(sizes, 0.68)
                amplitudes[each.place] = each.amplitude
        usual = np.quantile(typical[self._is_fitted], 0.25, method="lower")
        is_faint = amplitudes <= np.quantile(amplitudes, 0.9) / 2
        self._is_stray = (typical > STRAY_RATIO * usual + 1) | is_faint
        if self._is_stray[self.inside].all():
            raise UnmeasurableError(_NO_SINE)
        sigma = robust_rms(errors[self.inside & ~self._is_stray])

        # An error that the converter makes whenever it gets that input is not wild.
        least = SURE_SIGMAS * sigma + _SLACK_LSB
        self._is_wild = (np.abs(errors) > least) & ~self._is_stray
        if self._is_wild.any():
            kept = ~self._is_stray
            self._is_wild[kept] &= stands_out(errors[kept], self.inputs[kept], least, 0, 5)
        self.trusted = ~self._is_wild & ~self._is_stray
        self._errors = errors * (self.trusted & self.inside)
        spare = np.sum(self.trusted & self.inside) - sum(s.parameters for s in self._stretches)
        if spare < len(errors) / 20:
            raise UnmeasurableError(_NO_SINE)
        self.noise_lsb = float(np.sqrt(self._errors @ self._errors / spare))
        """The rms distance from an input to its code's level, quantisation included."""
        self.credible_noise_lsb = max(self.noise_lsb, _LEAST_NOISE_LSB)

    def noise_colour(self) -> float:
        """Return how much denser the noise is beside the first harmonics than on average.

        That is the noise which bends the INL.
        """
        near = whole = 0.0
        for each in self._stretches:
            power = power_of(rfft(self._errors[each.place]))
            bins = folded_bins(ORDERS[1][1:, 0] * each.rad, len(each.inputs))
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
        if glitches := self._glitches:
            first = glitches[0] % self._length
            sentence = f"glitches are left out: {len(glitches)}, the first at sample {first}"
            doubts.append(Doubt(sentence, "glitch"))
        if self._slips:
            sentence = (
                f"samples were lost, doubled or stale near sample {self._slips[0]}, so the sine is "
                "fitted afresh from there"
            )
            doubts.append(Doubt(sentence, "slipped"))
        if strays := np.count_nonzero(self._is_stray):
            doubts.append(Doubt(f"{strays} samples do not follow the sine, and are left out"))
        tone_lsb, baseline_lsb = np.max([self._movement_lsb(each) for each in self._records], 0)
        # A slip would read as movement.
        if tone_lsb > _NOTABLE_MOVEMENT * self.noise_lsb and not self._slips:
            doubts.append(Doubt("the tone wanders, and the fit has followed it", "wander"))
        if baseline_lsb > _NOTABLE_MOVEMENT * self.noise_lsb and not self._slips:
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

    def _clear_of_the_peaks(self, code_range: CodeRange) -> CodeRange:
        """Return the codes that neither clipping nor the noise at the sine's peaks reaches."""
        count = max(int(_PEAK_SHARE * len(self.codes)), 8)
        order = np.argpartition(self.inputs, [count, -count])
        bottom, top = (
            np.quantile(self.codes[each], [0.16, 0.5, 0.84])
            for each in (order[:count], order[-count:])
        )
        low = max(bottom[1] + 2 * np.ptp(bottom), self.inputs.min() + _SLACK_LSB, code_range[0])
        high = min(top[1] - 2 * np.ptp(top), self.inputs.max() - _SLACK_LSB, code_range[1])
        low, high = round(low) + 1, round(high) - 1
        if high - low < FEWEST_CELLS or not ((low < self.codes) & (self.codes < high)).any():
            raise UnmeasurableError("too few codes: the sine hardly stands above its noise")
        return low, high

    def _movement_lsb(self, stretches: list[Stretch]) -> tuple[float, float]:
        """Return the rms departure from a steady sine that the tone makes, and the baseline."""
        stretches = [each for each in stretches if not self._is_stray[each.place.start]]
        if not stretches:
            return 0.0, 0.0
        courses = [each.course.copy() for each in stretches]
        for (before, after), each in zip(pairwise(courses), stretches[1:], strict=True):
            after[2] += 2 * np.pi * round((before[2, -1] + each.rad - after[2, 0]) / (2 * np.pi))
        baseline, amplitude, phase_rad = np.hstack(courses)
        time = np.linspace(-1, 1, len(phase_rad))
        phase_rad -= time * (phase_rad @ time) / (time @ time)
        tone_lsb = np.hypot(amplitude.mean() * phase_rad.std(), amplitude.std()) / 2**0.5
        return float(tone_lsb), float(baseline.std())
