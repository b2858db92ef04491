"""Compare the signal in a capture with what was sent, to find silence and overdrive."""

from functools import lru_cache

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.records import Floats, Mask, row_medians
from station.causes import DEAD_GAIN
from station.config.board import Board

# Of the swing that was applied. It is less than a dead channel's gain, because a sound filter may
# pass little of a tone, and silence on every channel is an ERROR.
_SILENT_SHARE = 0.02
# A wrong load doubles the signal.
_TOO_STRONG = 1.5
_QUANTILES = (np.arange(16) + 0.5) / 16
# These keep clear of a square wave's edges and overshoot.
_LEVEL_QUANTILES = np.array([0.25, 0.75])
# These three are shares of a channel's full scale.
_AT_THE_RAIL = 0.01
_CLEAR_OF_THE_RAIL = 0.04
_WORTH_COMPARING = 0.03


def silent_channels(codes: Codes, board: Board, waveform: Waveform) -> Mask:
    return shares_seen(codes, board, waveform) < _SILENT_SHARE


def shares_seen(codes: Codes, board: Board, waveform: Waveform) -> Floats:
    """Return the swing on each channel, as a share of the swing that was sent."""
    if waveform.shape == "dc":
        seen, sent_v = np.abs(codes.mean(axis=1) - level_codes(board, 0)), abs(waveform.offset_v)
    else:
        seen, sent_v = np.ptp(codes, axis=1), waveform.amplitude_vpp
    return np.asarray(seen * board.lsbs_v / sent_v) if sent_v else np.ones(len(codes))


def level_codes(board: Board, level_v: float) -> Floats:
    """Return what each channel should read for a DC level."""
    return np.asarray(
        np.clip([each.ideal_code(level_v) for each in board.ranges], *board.code_range)
    )


def gains_seen(codes: Codes, board: Board, waveform: Waveform) -> Floats:
    """Return each channel's gain from the generator, even if its peaks are clipped.

    The quantiles that are inside the rails are compared. The gain is infinite if there are none
    though there should be, and NaN if the stimulus is too small or too large to show it.
    """
    shares = _LEVEL_QUANTILES if waveform.shape in ("square", "dc") else _QUANTILES
    sent_v = _quantiles_v(waveform, tuple(shares))
    # A prime stride is unlikely to pick the same few phases of the signal.
    thinned = np.sort(codes[:, :: 7 if codes.shape[1] > 8192 else 1], axis=1)
    quantiles = thinned[:, (shares * thinned.shape[1]).astype(int)]
    (lowest, highest), span = board.code_range, board.converter.codes
    lsb_v, mid_v, full_vpp, polarity = np.array(
        [(own.lsb_v, own.mid_scale_v, own.full_scale_vpp, own.polarity) for own in board.ranges]
    ).T[:, :, None]
    seen, mid_code = np.where(polarity > 0, quantiles, quantiles[:, ::-1]), board.converter.mid_code
    due = mid_code + polarity * (sent_v - mid_v) / lsb_v
    telling = np.abs(sent_v) > _WORTH_COMPARING * full_vpp
    telling &= np.minimum(due - lowest, highest - due) > _CLEAR_OF_THE_RAIL * span
    free = telling & (np.minimum(seen - lowest, highest - seen) > _AT_THE_RAIL * span)
    ratios = (mid_v + polarity * (seen - mid_code) * lsb_v) / np.where(telling, sent_v, 1)
    return np.select(
        [free.any(axis=1), (telling & (ratios <= 1)).any(axis=1), telling.any(axis=1)],
        [row_medians(ratios, free), 0, np.inf],
        np.nan,
    )


def overdrive(gains: Floats) -> str:
    """Describe the overdrive if every live channel gets too much signal, or else return "".

    One channel alone is a fault of the board, and is left to the step.
    """
    shown = gains[gains > DEAD_GAIN]
    if not len(shown) or shown.min() <= _TOO_STRONG:
        return ""
    if np.isinf(shown).all():
        return "every channel is clipped by a signal that should fit"
    return f"the board sees {np.median(shown[np.isfinite(shown)]):.0%} of the signal that was sent"


@lru_cache(maxsize=64)
def _quantiles_v(waveform: Waveform, shares: tuple[float, ...]) -> Floats:
    """Return the quantiles of a waveform's voltage."""
    phases = 2 * np.pi * (np.arange(256) + 0.5) / 256
    unit = {
        "dc": 0 * phases,
        "square": np.sign(np.sin(phases)),
        "triangle": phases / np.pi - 1,
        "sine": (np.sin(phases) + np.sin(17 * phases)) / 2
        if waveform.second_hz
        else np.sin(phases),
    }
    return np.quantile(
        waveform.offset_v + waveform.amplitude_vpp / 2 * unit[waveform.shape], shares
    )
