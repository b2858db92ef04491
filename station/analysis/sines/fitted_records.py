"""Fitting tones to real records, which may slip, wander, clip or be miscoded.

All the records are first fitted as steady tones. Only one whose residual looks wrong is examined
alone. It is then rebuilt as steady tones plus its own error, so the figures need no special case.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from station.analysis import spectrum
from station.analysis.converter import Converter
from station.analysis.fit.moving import MovingTones
from station.analysis.fit.residual import Residual, hann_window
from station.analysis.fit.steady import CLEAR_BINS, ToneFit, fit_tones
from station.analysis.flaws.clipping import NO_RAILS, may_clip, tone_clipping
from station.analysis.flaws.miscoding import find_miscoding, may_be_miscoded
from station.analysis.records import Floats, Ints, Mask
from station.analysis.sines.flaws import Flaws, find_flaws
from station.analysis.spectrum import FrequencyBand
from station.analysis.thresholds import POOR_FIT_SHARE, SHORTEST_FIT, SURE_SIGMAS
from station.doubts import Doubt, flags_of

# The slow curves reach about half this far from a tone or from DC. Quick wander is named this far.
_SKIRT_BINS = 8
# Doubles leave this much of a tone's power, and it has no meaning.
_ROUNDING = 1e-20
# From here on, a quarter of the cycle comes twice, which fixes the period whatever the harmonics.
_PERIOD_SHOWN_CYCLES = 1.25
# So slow a tone rounds alike from one sample to the next. Found by trial, on pure sines of 10 bits.
_INDEPENDENT_ERRORS = 128


@dataclass(frozen=True)
class ToneSetup:
    """What to fit to each record, and where to look for it."""

    orders: Ints
    """By tone and driven tone, as `fit_tones` takes them."""
    spare: int
    """How many of the last `orders` are fitted only where they are clear of the others."""
    find_bins: Callable[[Floats], Floats]
    """Returns where each record's driven tones are, to half a bin."""
    sample_rate_hz: float
    band: FrequencyBand | None
    converter: Converter | None = None


class ToneRecords:
    """The fit and the residual of each record, without its slips and slow movement."""

    def __init__(self, raw: NDArray[Any], usable: Mask, extremes: Floats, setup: ToneSetup) -> None:
        """`extremes` holds each record's lowest value, and then its highest."""
        self.setup, self._driven = setup, setup.orders.shape[1]
        adc = setup.converter
        self._rails = (adc.min_code, adc.max_code) if adc else NO_RAILS
        self.flaws = [Flaws() for _ in raw]
        self.codes, self.rows = list(raw), raw.astype(float)
        if not usable.all():
            # A dummy sine cannot upset the fit of the others.
            self.rows[~usable] = np.sin(np.arange(raw.shape[1]))
        self.means = self.rows.mean(axis=1)
        self.rows -= self.means[:, None]
        self._fit()

        tone_rms = np.sqrt(self.tone_powers.min(axis=1))
        is_impure = usable & may_be_miscoded(np.sqrt(self.residual.total_power), tone_rms)
        if sum(self._recode(row, extremes) for row in np.flatnonzero(is_impure).tolist()):
            self._fit()
        needs_refit = self._needs_refit()
        if (is_suspect := usable & (needs_refit | self._may_clip(extremes))).any():
            can_examine = self._can_examine()
            for row in np.flatnonzero(is_suspect & ~can_examine).tolist():
                # With no fit to trust, only a pile of samples on a rail shows clipping.
                level = np.full(raw.shape[1], self.means[row])
                self.flaws[row].doubts += tone_clipping(self.codes[row], level, self._rails)
            is_suspect &= can_examine
        rows = np.flatnonzero(is_suspect).tolist()
        if sum(self._examine(row, needs_refit[row]) for row in rows):
            self._fit()
        if setup.band and (leaks := self.residual.leaks()).any():
            self._fit_under_window(leaks)
        for row in np.flatnonzero(is_suspect & needs_refit).tolist():
            self.flaws[row].doubts += self._remaining_wander(row)

    @property
    def tone_powers(self) -> Floats:
        return self.fit.tone_powers[:, : self._driven]

    def _fit(self) -> None:
        setup = self.setup
        self.fit: ToneFit = fit_tones(
            self.rows, setup.find_bins(self.rows), setup.orders, spare=setup.spare
        )
        if self._driven == 1 and (is_short := self.fit.bins[:, 0] < _PERIOD_SHOWN_CYCLES).any():
            bins = self.fit.bins[:, :1].copy()
            bins[is_short] = _bins_by_fewest_harmonics(self.rows[is_short], setup)
            self.fit = fit_tones(self.rows, bins, setup.orders, spare=setup.spare, refine=False)
        rest = self.fit.waveform()
        self.residual = Residual(np.subtract(self.rows, rest, out=rest), setup.band)

    def _recode(self, row: int, extremes: Floats) -> bool:
        """Read a miscoded record the right way, and return whether it was one."""
        if found := find_miscoding(self.codes[row], self.setup.converter):
            codes, doubt = found
            self.means[row], extremes[:, row] = codes.mean(), (codes.min(), codes.max())
            self.codes[row], self.rows[row] = codes, codes - self.means[row]
            self.flaws[row].doubts.append(
                Doubt(f"{doubt}. The figures are of that reading", doubt.kind)
            )
        return bool(found)

    def _can_examine(self) -> Mask:
        """Return where the tones are apart, and far enough above the noise to be examined."""
        bins, length = np.sort(self.fit.bins[:, : self._driven]), self.fit.length
        gaps = np.diff(bins, prepend=0, append=length / 2)
        weakest = self.tone_powers.min(axis=1)
        is_above_noise = weakest > 50 * self.residual.power / length
        if self.setup.band:
            # The search sees every frequency, and would take a modulator's patterns for flaws.
            is_raw = self.residual.total_power > POOR_FIT_SHARE * weakest
            is_above_noise &= ~(is_raw & self.residual.is_shaped())
        return np.asarray((gaps[:, 1:] > 1).all(axis=1) & (gaps[:, 0] > 0.9) & is_above_noise)

    def _may_clip(self, extremes: Floats) -> Mask:
        reach = np.sqrt(2 * self.tone_powers).sum(axis=1)
        return may_clip(extremes, self.means + self.fit.offset, reach, self._rails)

    def _needs_refit(self) -> Mask:
        """Return where the residual has a peak, a line, or a skirt around DC or a tone."""
        residual, length = self.residual, self.fit.length
        if length < SHORTEST_FIT:
            return np.zeros(len(self.rows), dtype=bool)
        peaks = np.maximum(residual.rest.max(axis=1), -residual.rest.min(axis=1))
        in_one_bin = residual.power / residual.band.bins
        centres, reach = self.fit.bins[:, : self._driven], _SKIRT_BINS // 2
        centres = np.column_stack([np.full(len(peaks), reach), centres])
        skirts = residual.around(centres, reach).sum(axis=2).max(axis=1)
        has_skirt = skirts > np.maximum((2 * reach + 13) * in_one_bin, residual.power / 200)
        by_chance = np.minimum(spectrum.detection_ratio(length) * in_one_bin, residual.power / 5)
        has_line = residual.worst_spur[0] > np.maximum(by_chance, residual.power / 50)
        has_peak = peaks**2 > SURE_SIGMAS**2 * residual.total_power
        is_real = residual.total_power > _ROUNDING * self.tone_powers.max(axis=1)
        return np.asarray((has_skirt | has_line | has_peak) & is_real)

    def _examine(self, row: int, needs_refit: bool) -> bool:
        """Find a record's flaws, and return whether it was rebuilt without some."""
        record, recoding = self.codes[row].astype(float), self.flaws[row].doubts
        setup = self.setup
        tones = MovingTones.starting_from(self.fit, row, setup.orders)
        tones.offset += self.means[row]
        if needs_refit:
            flaws = find_flaws(record, tones, setup.sample_rate_hz, self._rails, setup.band)
        else:
            flaws = Flaws(tone_clipping(record, tones.without_products().waveform(), self._rails))
        self.flaws[row] = replace(flaws, doubts=recoding + flaws.doubts, rebuilt=None)
        if flaws.rebuilt is not None:
            self.rows[row] = flaws.rebuilt - self.means[row]
        return flaws.rebuilt is not None

    def _fit_under_window(self, leaks: Mask) -> None:
        """Fit again, under a Hann window, the records whose noise leaks into the band."""
        weights, orders = hann_window(self.fit.length) ** 2, self.setup.orders
        # Each row is overwritten below. The copy has none of the cached figures.
        fit = replace(self.fit)
        # A product outside the band would fit the strong noise there, and pull the tone with it.
        is_outside = ~self.residual.band.holds(self.fit.bins, CLEAR_BINS)
        is_outside[:, : self._driven] = False
        for row in np.flatnonzero(leaks).tolist():
            tones = MovingTones.starting_from(self.fit, row, orders)
            tones.is_fitted &= ~is_outside[row]
            tones.amplitudes[is_outside[row]] = 0
            # The noise outside the band hides how much a step gains inside it.
            for _ in range(3):
                tones.fit(self.rows[row], weights)
            fit.offset[row], fit.amplitudes[row] = tones.offset, tones.amplitudes
            fit.rad[row] = orders @ tones.driven_rad
        self.fit = fit
        self.residual = Residual(self.rows - fit.waveform(), self.setup.band, leaks)

    def _remaining_wander(self, row: int) -> list[Doubt]:
        """Name movement that is too quick to leave out: it raises both sides of a tone."""
        residual, bins = self.residual, self.fit.bins[:, : self._driven]
        skirts = residual.around(bins, _SKIRT_BINS)[row]
        sides = np.minimum(
            skirts[:, :_SKIRT_BINS].sum(axis=1), skirts[:, -_SKIRT_BINS:].sum(axis=1)
        )
        in_one_bin = residual.power[row] / residual.band.bins
        by_chance = 4 * _SKIRT_BINS * np.maximum(residual.noise_near(bins)[row], in_one_bin)
        is_clear = (bins[row] > 2 * _SKIRT_BINS) & (sides > by_chance + residual.power[row] / 20)
        if not is_clear.any() or {"slipped", "clipped"} & {*flags_of(self.flaws[row].doubts)}:
            return []
        cure = "Use a steadier source or a shorter record"
        sentence = f"the tone wanders too quickly to follow, and that counts as noise. {cure}"
        return [Doubt(sentence, "wander")]


def _bins_by_fewest_harmonics(rows: Floats, setup: ToneSetup) -> Floats:
    """Return the frequency of about one cycle, from a fit with only the harmonics that it needs.

    Enough harmonics make any shape, and so fit one cycle as well at a wrong frequency. Their number
    is chosen by the Bayesian information criterion.
    """
    length, bins = rows.shape[1], setup.find_bins(rows)
    tried, costs, independent = [], [], min(length, _INDEPENDENT_ERRORS)
    for count in range(1, len(setup.orders) + 1):
        fit = fit_tones(rows, bins, setup.orders[:count])
        error = np.mean((rows - fit.waveform()) ** 2, axis=1) + _ROUNDING * rows.var(axis=1)
        tried.append(fit.bins[:, :1])
        costs.append(independent * np.log(error) + 2 * count * np.log(independent))
    return np.asarray(np.array(tried)[np.argmin(costs, axis=0), np.arange(len(rows))])
