"""Search records for glitches and slips.

Every measurement of tones or sweeps, and the bench's inspection, takes its answer from here, so
that one record gets the same flags from all of them.
"""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from station.analysis.fit.probes import ORDERS, fit_probes, probe_places, unblurred_range
from station.analysis.flaws.code_size import code_size, code_sizes
from station.analysis.flaws.glitches import Outliers, find_outliers, least_glitch, nulling_taps
from station.analysis.flaws.noise import noise_rms, windows_of
from station.analysis.flaws.recurrence import without_recurring
from station.analysis.flaws.slips import LEAST_SLIP_SAMPLES, Blocks
from station.analysis.records import Floats, Ints, extremes_of

# Single precision is twice as fast, and keeps codes up to this size to a twentieth of a code.
_SINGLE_PRECISION_CODES = 2**17
# Each round drops about half of the windows that hold a slip, of which there may be one in five.
_TRIMMING_ROUNDS = 6
# The noise is known to about this share.
_NOISE_PRECISION = 0.02
# A sawtooth flies back over all of its swing, less what a filter rounds off.
_FLYBACK_SHARE = 0.75


class FlawSearch:
    """Records that were sampled together, one a row.

    `rad` holds the frequencies of their tones in the first Nyquist zone, in radians a sample and to
    half a bin. Only the `shape` "sine" has any.
    """

    def __init__(
        self,
        rows: NDArray[Any],
        shape: Literal["sine", "ramp", "square", "dc"],
        rad: Sequence[float] | Floats = (),
        extremes: Floats | None = None,
    ) -> None:
        self._rows, self._shape = rows, shape
        self._extremes = extremes_of(rows) if extremes is None else extremes
        self._code_sizes = code_sizes(rows)
        self.rad: list[float] = list(rad)
        """The frequencies, once refined."""
        self.residuals, self._slopes = rows, np.zeros(len(rows))
        if len(rad):
            self._subtract_tones(np.array(rad))
        taps = nulling_taps(self.rad)
        self._windows = windows_of(rows, len(taps))
        windows = windows_of(self.residuals, len(taps)) if len(rad) else self._windows
        self.noise_rms = noise_rms(self._windows, windows, taps, self._code_sizes)
        """Of each row, from one sample to the next."""
        self._local_rad: dict[int, list[float]] = {}

    @cached_property
    def outliers(self) -> list[Outliers]:
        """Each row's glitches and breaks."""
        may_have_any = self._spans > least_glitch(self.noise_rms, self._code_sizes)
        return [self._examine(row) if may else Outliers() for row, may in enumerate(may_have_any)]

    def local_rad(self, row: int) -> list[float]:
        """Return the frequencies between a row's slips, which many slips make differ from `rad`."""
        return self._local_rad.get(row, self.rad)

    def mended(self, rows: Ints) -> Floats:
        """Return these rows without their glitches."""
        return np.array([self.outliers[row].mend(self._rows[row]) for row in rows])

    def slips(self, among: Sequence[int] | Ints = (0,)) -> Ints:
        """Return about where samples are lost, doubled or stale in these rows.

        That is where the phase of any row's tones jumps, or where most of the rows break at once.
        """
        rows, gentle, blocks = np.array(among), np.arange(0), None
        found = [self.outliers[row] for row in rows]
        may_slip = self._spans[rows] > LEAST_SLIP_SAMPLES * self._slopes[rows]
        if self.rad and (may_slip.any() or any(len(each.breaks) for each in found)):
            blocks = Blocks.of(self.mended(rows), self.rad)
        breaks = [each.breaks for each in found]
        if blocks:
            marks = blocks.slipped(self.noise_rms[rows], LEAST_SLIP_SAMPLES * min(max(self.rad), 1))
            gentle = blocks.places(marks)
            for index, each in enumerate(found):
                breaks[index] = each.breaks[
                    ~blocks.only_shifts(index, each.breaks, each.break_sizes)
                ]
        every, reach = np.sort(np.concatenate(breaks)), len(self._windows)
        abrupt = every[_count_near(every, every, reach) > len(rows) / 2]
        abrupt = abrupt[np.diff(abrupt, prepend=-reach) >= reach]
        if blocks:
            gentle = gentle[_count_near(gentle, abrupt, 2 * blocks.size) == 0]
        return np.union1d(abrupt, gentle)

    @cached_property
    def _spans(self) -> Floats:
        """How far each residual moves. Most records are shown to be sound by this alone."""
        extremes = extremes_of(self.residuals) if self.rad else self._extremes
        return np.asarray(extremes[1] - extremes[0])

    def _subtract_tones(self, rad: Floats) -> None:
        rows, (low, high) = self._rows, self._extremes
        tones = fit_probes(rows, rad, ORDERS[len(rad)])
        self.rad = np.abs(np.angle(np.exp(1j * tones.rad[0, : len(rad)]))).tolist()
        top = int(np.argmax(self.rad))
        self._slopes = 2 * np.abs(tones.amplitudes[:, top]) * min(self.rad[top], 1)
        is_coarse = (np.abs(self._extremes) < _SINGLE_PRECISION_CODES * self._code_sizes).all()
        models = tones.waveform(np.float32 if is_coarse else np.float64)
        for model, lowest, highest in zip(models, low.tolist(), high.tolist(), strict=True):
            model.clip(lowest, highest, out=model)
        self.residuals = np.subtract(rows, models, out=models, dtype=models.dtype)

    def _examine(self, row: int) -> Outliers:
        record, residual = self._rows[row].astype(float), self.residuals[row].astype(float)
        noise, size = self.noise_rms[row], self._code_sizes[row : row + 1]
        if self.rad:
            # Slips and wander spoil a steady fit, so that it can add more error than it removes.
            windows = self._windows[:, row : row + 1]
            trials = [(self.rad, 1 + _NOISE_PRECISION)]
            if noise > size:
                # Many slips also move the mean frequency from that of the samples between them.
                trials.append((_local_rad(windows[:, 0]), 2))
            for rad, least_gain in trials:
                plain = noise_rms(windows, windows, nulling_taps(rad), size)[0]
                if least_gain * plain < noise:
                    residual, noise, self._local_rad[row] = record, plain, rad
            self.noise_rms[row] = noise
        # Rounding is all the error that an ideal record of floats has.
        noise = max(noise, 1e-9 * np.ptp(self._extremes[:, row]))
        least = float(least_glitch(noise, size[0]))
        rad, corners = self.local_rad(row), None
        if self._shape in ("sine", "ramp"):
            corners = _corners(record, residual, self._shape) * np.abs(nulling_taps(rad)).sum()
        found = find_outliers(residual, noise, least, rad=rad, record=record, corners=corners)
        if self._shape == "square":
            return found
        # On a steep sine a slip is large, and a small break is two errors that are nearly glitches.
        is_break = found.break_sizes > min(2 * least, LEAST_SLIP_SAMPLES * self._slopes[row])
        if self._shape == "ramp":
            is_break = found.break_sizes < _FLYBACK_SHARE * np.ptp(record)
        found = found.only(slice(None), is_break)
        return without_recurring(found, record, residual, nulling_taps(rad))


def _corners(record: Floats, residual: Floats, shape: str) -> Floats:
    """Return by how much a sweep may leave its course at each sample, as it clips or turns."""
    places = probe_places(len(record) - 1)
    step = np.quantile(np.abs(record[places + 1] - record[places]), 0.95)
    if shape == "ramp":
        # It turns between two samples, which may both be a step from its end.
        low, high = unblurred_range(record[None, places])[:, 0]
        return np.asarray(((record < low + step) | (record > high - step)) * step)
    low, high = record.min(), record.max()
    is_at_limit = (record == low) | (record == high)
    if residual is record:
        # An unclipped sine has fewer samples at its extremes than on the next few codes.
        is_near = np.minimum(record - low, high - record) <= 4 * code_size(record)
        return np.asarray(is_at_limit * step * (is_at_limit.sum() > is_near.sum() / 2 + 2))
    # The model stops at the same limits, but sooner or later than the record, by its own error.
    error = np.quantile(np.abs(residual[places]), 0.95)
    is_at_limit |= np.minimum(record - residual - low, high - record + residual) < error / 100
    return np.asarray(is_at_limit * min(step, error))


def _local_rad(windows: Floats) -> list[float]:
    """Return the frequencies whose filter best nulls most of these runs of samples."""
    steps = np.diff(windows, axis=0)
    tones = len(steps) // 2
    # The filter is symmetrical, and its outer taps are 1.
    outer, *others = (steps + steps[::-1])[: tones + 1]
    inner, is_kept = np.transpose(others), np.ones(len(outer), dtype=bool)
    for _ in range(_TRIMMING_ROUNDS):
        taps = np.linalg.lstsq(inner[is_kept], -outer[is_kept])[0]
        errors = np.abs(outer + inner @ taps)
        is_kept = errors <= 3 * np.median(errors)
    roots = np.roots([1, *taps[:-1], 2 * taps[-1], *taps[-2::-1], 1])
    return [float(each) for each in np.sort(np.abs(np.angle(roots)))[::2]]


def _count_near(places: Ints, others: Ints, reach: int) -> Ints:
    return np.searchsorted(others, places + reach) - np.searchsorted(
        others, places - reach, "right"
    )
