"""Slips: places where samples were lost, were sent twice, or are left over from before.

Each function takes records that were sampled together, one a row, with their glitches removed.
"""

import numpy as np
from scipy.ndimage import median_filter

from station.analysis.records import MAD_TO_SIGMA, Floats, Ints

FEWEST_BLOCKS = 6
_SHORTEST_BLOCK = 16
_SIGMAS = 8
# An RC oscillator's jitter, as a share of a block.
_JITTER = 2e-3
_STEADY_AMPLITUDE = 0.2
_LEAST_TURN_RAD = 0.05
_JUMP_FLOOR_LSB = 8
_SHORTEST_END = 3
_MOST_JUMPS = 2000


def block_samples(rad: Floats) -> int:
    """Return the fewest samples, in whole periods of the first tone, that tell tones apart.

    `rad` holds their frequencies in the first Nyquist zone, in radians a sample.
    """
    lines = np.sort(np.concatenate([[0], rad, [2 * np.pi - rad.max()]]))
    needed = max(2 * np.pi / max(np.diff(lines).min(), 1e-9), _SHORTEST_BLOCK)
    period = 2 * np.pi / max(rad[0], 1e-9)
    return round(float(period * np.ceil(needed / period - 1e-6)))


def phase_slips(rows: Floats, rad: Floats, square_noise_rms: Floats | None = None) -> Ints:
    """Return about where a periodic signal jumps in time.

    The tones' phase is followed from block to block. Distortion and code errors are the same in
    every period, and so leave it alone. The records must be `FEWEST_BLOCKS` long. A square
    wave's noise must be given, since what its fundamental leaves is no measure of that.
    """
    size = block_samples(rad)
    blocks = rows[:, : rows.shape[1] // size * size].reshape(len(rows), -1, size)
    angles = np.outer(np.arange(size), rad)
    basis = np.hstack([np.cos(angles), np.sin(angles), np.ones((size, 1))])
    fitted = blocks @ np.linalg.pinv(basis).T
    top = int(rad.argmax())
    phasors = fitted[..., top] - 1j * fitted[..., len(rad) + top]
    amplitudes = np.abs(phasors) + 1e-30
    turns = phasors[:, 1:] * phasors[:, :-1].conj() * np.exp(-1j * rad[top] * size)
    # The median takes out the error of the frequency, which slips would bias.
    steps_rad = np.angle(turns * np.exp(-1j * np.median(np.angle(turns), axis=1, keepdims=True)))

    noise_rms, least_samples = square_noise_rms, np.full(len(rows), 0.5)
    if noise_rms is None:
        noise_rms = np.median((blocks - fitted @ basis.T).std(axis=2), axis=1)
    else:
        # An edge that falls between two samples is timed only to the nearest one.
        least_samples += (np.abs(np.diff(rows)).max(axis=1) / np.ptp(rows, axis=1)) ** 2
    # The steps' own scatter counts only as far as noise or jitter explain it: slips inflate it too.
    scatter_rad = _SIGMAS * np.median(np.abs(steps_rad), axis=1) * MAD_TO_SIGMA
    explained_rad = _SIGMAS * noise_rms * np.sqrt(4 / size) / np.median(amplitudes, axis=1)
    explained_rad += _JITTER * size * rad[top]
    limits_rad = np.maximum(
        np.minimum(scatter_rad, explained_rad), least_samples * min(rad[top], 1)
    )

    # One bad block is no slip, since the phase comes back. A slip inside a block takes two steps.
    phases = np.pad(steps_rad.cumsum(axis=1), ((0, 0), (1, 0)))
    phases = median_filter(phases, size=(1, 3), mode="nearest")
    jumps_rad = np.abs(phases[:, 2:] - phases[:, :-2])
    is_steady = np.abs(amplitudes[:, 2:] / amplitudes[:, :-2] - 1) < _STEADY_AMPLITUDE
    slipped = jumps_rad > limits_rad[:, None]
    if square_noise_rms is None:
        # A lost packet of nearly whole cycles turns the phase little, but in every record.
        slipped |= (jumps_rad > np.maximum(scatter_rad, _LEAST_TURN_RAD)[:, None]).all(axis=0)
    else:
        # A square wave with a stuck bit can have edges that seem to move.
        slipped &= slipped.mean(axis=0) > 0.5
    slipped &= is_steady
    # Nothing shows whether the phase would come back from an end block, so all must agree there.
    slipped[:, [0, -1]] = slipped[:, [0, -1]].all(axis=0)
    found = np.flatnonzero(slipped.any(axis=0))
    return (found[np.diff(found, prepend=-2) > 1] + 1) * size + size // 2


def stray_ends(errors: Floats, floors: Floats) -> Ints:
    """Return the first or last place, if every record departs from its signal at that end.

    `errors` are the departures, and `floors` the least that counts in each record.
    """
    length, sizes = errors.shape[1], np.abs(errors)
    inner = sizes[:, length // 4 : -length // 4 : max(length // 2048, 1)]
    limits = 6 * np.quantile(inner, 0.9, axis=1) + floors
    spans = [span for span in _SHORTEST_END * 2 ** np.arange(8) if span <= length // 8]
    ends = []
    for place, from_end in ((0, sizes), (length - 1, sizes[:, ::-1])):
        may_stray = bool(spans) and (from_end[:, : spans[-1]].max(axis=1) > limits).all()
        if may_stray and any(
            (np.median(from_end[:, :span], axis=1) > limits).all() for span in spans
        ):
            ends.append(place)
    return np.array(ends, dtype=np.intp)


def off_period(rows: Floats, period_samples: float) -> Floats:
    """Return how far each sample lies outside the three that are one period nearer the middle."""
    length = rows.shape[1]
    places = np.arange(length)
    places += np.where(places < length // 2, 1, -1) * round(period_samples)
    alike = np.stack([rows[:, np.clip(places + each, 0, length - 1)] for each in (-1, 0, 1)])
    return np.asarray(rows - np.clip(rows, alike.min(axis=0), alike.max(axis=0)))


def jumps(rows: Floats, noise_rms: Floats) -> Ints:
    """Return where slow or steady signals jump, in most of the records at once.

    A converter that jumps at some code does so each time it passes it, and that is not counted.
    """
    found = [_lone_jumps(row, noise) for row, noise in zip(rows, noise_rms, strict=True)]
    places, counts = np.unique(np.concatenate(found), return_counts=True)
    return np.asarray(places[counts > len(rows) / 2], dtype=np.intp)


def _lone_jumps(record: Floats, noise_rms: float) -> Ints:
    height = _SIGMAS * np.sqrt(2) * noise_rms + _JUMP_FLOOR_LSB
    slopes = np.pad(np.diff(record), 2, mode="reflect")
    places = np.flatnonzero(np.abs(np.diff(slopes[1:-2])) > height / 2)
    if not 0 < len(places) <= _MOST_JUMPS:
        return places[:0]
    around = slopes[places[:, None] + np.array([0, 1, 3, 4])]
    usual = np.median(around, axis=1)
    sizes = np.abs(slopes[places + 2] - usual)
    is_jump = sizes > height + 2 * np.ptp(around, axis=1)
    codes = (record[places] + record[places + 1]) / 2
    is_near = np.abs(codes[is_jump, None] - codes) < (height + 2 * np.abs(usual))[is_jump, None]
    is_alike = np.abs(sizes[is_jump, None] - sizes) < 0.6 * sizes[is_jump, None]
    is_elsewhere = np.abs(places[is_jump, None] - places) > 2
    recurs = (is_near & is_alike & is_elsewhere).any(axis=1)
    if recurs.sum() >= len(recurs) / 2:
        return places[:0]
    return np.asarray(places[is_jump][~recurs] + 1)
