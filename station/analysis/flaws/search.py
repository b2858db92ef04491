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
from station.analysis.flaws.code_size import code_sizes
from station.analysis.flaws.glitches import (
    GLITCH_CODES,
    Outliers,
    find_outliers,
    least_glitch,
    nulling_taps,
    with_held_start,
)
from station.analysis.flaws.noise import NOISE_WINDOWS, local_rad, noise_rms, windows_of
from station.analysis.flaws.recurrence import without_recurring
from station.analysis.flaws.slips import LEAST_SLIP_SAMPLES, Blocks
from station.analysis.records import CHUNK_SAMPLES, MIN_SAMPLES, Floats, Ints, Mask, extremes_of

Shape = Literal["sine", "ramp", "square", "dc"]

# Single precision is twice as fast, and keeps codes up to this size to a twentieth of a code.
_SINGLE_PRECISION_CODES = 2**17
# A sawtooth flies back over all of its swing, less what a filter rounds off.
_FLYBACK_SHARE = 0.75


class FlawSearch:
    """Records that were sampled together, one a row.

    The shape "sine" is one tone or two. `rad` holds their frequencies in radians a sample, to about
    half a bin, or that of another wave if it is known. `extremes` are the rows', if they are known.
    """

    def __init__(
        self,
        rows: NDArray[Any],
        shape: Shape,
        rad: Sequence[float] | Floats = (),
        extremes: Floats | None = None,
    ) -> None:
        self._rows, self._shape = rows, shape
        self._extremes = extremes_of(rows) if extremes is None else extremes
        self._tones = None
        self._rad, self._steepest = list(rad), np.zeros(len(rows))
        if shape == "sine" and self._rad:
            self._tones = fit_probes(rows, np.array(rad), ORDERS[len(rad)])
            self._rad = np.abs(np.angle(np.exp(1j * self._tones.rad[0, : len(rad)]))).tolist()
            top = int(np.argmax(self._rad))
            self._steepest = 2 * np.abs(self._tones.amplitudes[:, top]) * min(self._rad[top], 1)
        self._local_rad = [self._rad if self._tones else []] * len(rows)

        first = slice(CHUNK_SAMPLES if self._tones else None)
        self._code_sizes, taps = code_sizes(rows[:, first]), nulling_taps(self._local_rad[0])
        self._first_residuals = self._residuals(first)
        self._windows = windows_of(rows[:, first], len(taps))
        windows = windows_of(self._first_residuals, len(taps)) if self._tones else self._windows
        self.noise_rms = noise_rms(self._windows, windows, taps, self._code_sizes)
        """Of each row, from one sample to the next."""

    @cached_property
    def residuals(self) -> NDArray[Any]:
        """The rows without their tones, if they have any."""
        is_short = self._first_residuals.shape == self._rows.shape
        return self._first_residuals if is_short else self._residuals(slice(None))

    @cached_property
    def outliers(self) -> list[Outliers]:
        """Each row's glitches and breaks."""
        found = [Outliers()] * len(self._rows)
        if self._rows.shape[1] < MIN_SAMPLES:
            return found
        # A slip can so spoil a model that the noise which it leaves would hide the slip.
        for row in np.flatnonzero(self._may_glitch() | self._may_slip).tolist():
            has_model = bool(self._tones) and not self._is_better_without_model(row)
            if self._may_glitch()[row]:
                found[row] = self._examine(row, has_model)
        return found

    def rad_between_slips(self, row: int) -> Floats:
        """Return the frequencies of a row's tones, once `slips` has been called."""
        return np.array(self._local_rad[row])

    def slips(self, among: Sequence[int] | Ints = (0,)) -> Ints:
        """Return about where samples are lost, doubled or stale in these rows.

        That is where the phase of the signal jumps, or where most of the rows break at once.
        """
        rows, gentle, blocks = np.array(among), np.arange(0), None
        found = [self.outliers[row] for row in rows]
        breaks = [each.breaks for each in found]
        if self._rad and (self._may_slip[rows].any() or any(map(len, breaks))):
            mended = np.array([self.outliers[row].mend(self._rows[row]) for row in rows])
            blocks = Blocks.of(mended, self._rad)
        if blocks:
            gentle = self._phase_jumps(blocks, mended, rows)
            for index, (_, _, places, sizes) in enumerate(found):
                if len(places):
                    breaks[index] = places[~blocks.only_shifts(index, places, sizes)]
        every, reach = np.sort(np.concatenate(breaks)), len(self._windows)
        abrupt = every[_count_near(every, every, reach) > len(rows) / 2]
        abrupt = abrupt[np.diff(abrupt, prepend=-reach) >= reach]
        if blocks:
            gentle = gentle[_count_near(gentle, abrupt, 2 * blocks.size) == 0]
        return np.union1d(abrupt, gentle)

    def _phase_jumps(self, blocks: Blocks, rows: Floats, among: Ints) -> Ints:
        rad, noise_rms = min(max(self._rad), 1), self.noise_rms[among]
        if self._tones:
            # Rounding alone makes the phase of a tone of a few codes jump.
            is_large = np.ptp(rows, axis=1) > GLITCH_CODES * self._code_sizes[among]
            marks = blocks.slipped(noise_rms, LEAST_SLIP_SAMPLES * rad)
            return blocks.places(marks & is_large[:, None])
        # An edge that falls between two samples is timed only to the nearest one.
        sharpness = (np.abs(np.diff(rows)).max(axis=1) / np.ptp(rows, axis=1)) ** 2
        marks = blocks.slipped(noise_rms, (LEAST_SLIP_SAMPLES + sharpness) * rad)
        # A channel with a stuck bit can have edges that seem to move.
        return blocks.places(marks & (marks.mean(axis=0) > 0.5))

    def _may_glitch(self) -> Mask:
        return self._spans > least_glitch(self.noise_rms, self._code_sizes)

    @cached_property
    def _may_slip(self) -> Mask:
        return self._spans > LEAST_SLIP_SAMPLES * self._steepest

    @cached_property
    def _spans(self) -> Floats:
        """How far each residual moves. Most records are shown to be sound by this alone."""
        if not self._tones:
            return np.asarray(np.ptp(self._extremes, axis=0))
        extremes = [extremes_of(self._first_residuals)]
        for start in range(CHUNK_SAMPLES, self._rows.shape[1], CHUNK_SAMPLES):
            extremes.append(extremes_of(self._residuals(slice(start, start + CHUNK_SAMPLES))))
        return np.asarray(np.ptp(np.vstack(extremes), axis=0))

    def _residuals(self, part: slice) -> NDArray[Any]:
        """Return a part of the rows less their tones, which are clipped as the rows are."""
        if not self._tones:
            return self._rows
        is_coarse = (np.abs(self._extremes) < _SINGLE_PRECISION_CODES * self._code_sizes).all()
        models = self._tones.waveform(np.float32 if is_coarse else np.float64, part)
        for model, (low, high) in zip(models, self._extremes.T.tolist(), strict=True):
            model.clip(low, high, out=model)
        np.subtract(self._rows[:, part], models, out=models, dtype=models.dtype)
        return models

    def _examine(self, row: int, has_model: bool) -> Outliers:
        record = self._rows[row].astype(float)
        residual = self.residuals[row].astype(float) if has_model else record
        # Rounding is all the error that an ideal record of floats has.
        noise = max(self.noise_rms[row], 1e-9 * np.ptp(self._extremes[:, row]))
        least = float(least_glitch(noise, self._code_sizes[row]))
        rad, corners = self._local_rad[row], None
        if self._shape in ("sine", "ramp"):
            model = record - self.residuals[row]
            corners = _corners(record, model, residual, self._shape, self._code_sizes[row])
        found = find_outliers(residual, noise, least, rad=rad, record=record, corners=corners)
        if self._shape == "square":
            # Its breaks are its edges.
            return Outliers(found.glitches, found.glitch_errors)
        # On a steep sine a slip is large, and a small break is two errors that are nearly glitches.
        is_break = found.break_sizes > min(2 * least, LEAST_SLIP_SAMPLES * self._steepest[row])
        if self._tones:
            # Near a peak it is small too, but then it is as large as the sine's own step there.
            steps = np.abs(model[found.breaks % len(model)] - model[found.breaks - 1])
            is_break |= np.abs(found.break_sizes - steps) < LEAST_SLIP_SAMPLES * steps
        elif self._shape == "ramp":
            is_break = found.break_sizes < _FLYBACK_SHARE * np.ptp(record)
        found = without_recurring(found.only(slice(None), is_break), record, residual, rad)
        return with_held_start(found, record, residual, least) if has_model else found

    def _is_better_without_model(self, row: int) -> bool:
        """Return whether slips or wander so spoil the steady fit that it adds to a row's noise.

        The row's noise and frequencies are then taken from its own samples.
        """
        windows, code_size = self._windows[:, row : row + 1], self._code_sizes[row : row + 1]
        trials, is_better = [(self._rad, 1 + NOISE_WINDOWS**-0.5)], False
        if self.noise_rms[row] > code_size:
            # Many slips also move the mean frequency from that of the samples between them.
            trials.append((local_rad(windows[:, 0]), 2))
        for rad, least_gain in trials:
            (plain_rms,) = noise_rms(windows, windows, nulling_taps(rad), code_size)
            if least_gain * plain_rms < self.noise_rms[row]:
                self.noise_rms[row], self._local_rad[row], is_better = plain_rms, rad, True
        return is_better


def _corners(
    record: Floats, model: Floats, residual: Floats, shape: Shape, code_size: float
) -> Floats:
    """Return by how much a sweep may leave its course at each sample, as it clips or turns."""
    places = probe_places(len(record) - 1)
    step = np.quantile(np.abs(record[places + 1] - record[places]), 0.95)
    if shape == "ramp":
        # It turns between two samples, which may both be a step from its end.
        low, high = unblurred_range(record[None, places])[:, 0]
        return np.asarray(((record < low + step) | (record > high - step)) * step)
    low, high = record.min(), record.max()
    depths, model_depths = (np.minimum(each - low, high - each) for each in (record, model))
    is_at_limit = depths == 0
    model_is_at_limit = model_depths <= code_size / 10 + 1e-9 * (high - low)
    # An unclipped sine has fewer samples at its extremes than on the next four codes.
    is_piled = is_at_limit.sum() > max(np.sum(depths <= 4 * code_size) / 2, 2)
    is_at_limit &= is_piled | model_is_at_limit
    if residual is record:
        return np.asarray(is_at_limit * step)
    # The model stops at the same limits, but sooner or later than the record, by its own error.
    error = np.quantile(np.abs(residual[places]), 0.95)
    return np.asarray((is_at_limit | model_is_at_limit) * min(step, error))


def _count_near(places: Ints, others: Ints, reach: int) -> Ints:
    """Return how many of the sorted `others` are under `reach` from each place."""
    firsts = np.searchsorted(others, places - reach, "right")
    return np.searchsorted(others, places + reach) - firsts
