"""The inspection that every capture passes before any step has it."""

import numpy as np

from drivers import Waveform
from drivers.roles import Codes
from station.analysis.records import Floats, Mask
from station.config.board import Board
from station.errors import StationError

# Of the swing that was applied.
_SILENT_SHARE = 0.02


def inspect_capture(
    codes: Codes, board: Board, waveform: Waveform, samples: int, *, expect_signal: bool
) -> None:
    """Raise `StationError` if a capture of the whole board shows a fault of the bench."""
    _check_codes(codes, board, samples)
    if expect_signal and silent_channels(codes, board, waveform).all():
        passes = "DC, as an AC-coupled one does not" if waveform.shape == "dc" else "this frequency"
        raise StationError(
            "no channel sees the generator's signal. Check the cable from the generator to "
            f"the fixture, that the board is seated, and that it passes {passes}"
        )


def silent_channels(codes: Codes, board: Board, waveform: Waveform) -> Mask:
    return shares_seen(codes, board, waveform) < _SILENT_SHARE


def shares_seen(codes: Codes, board: Board, waveform: Waveform) -> Floats:
    """Return how large the stimulus is on each channel, against what was sent."""
    if waveform.shape == "dc":
        unplugged = np.clip([each.ideal_code(0) for each in board.ranges], *board.code_range)
        seen, sent_v = np.abs(codes.mean(axis=1) - unplugged), abs(waveform.offset_v)
    else:
        seen, sent_v = np.ptp(codes, axis=1), waveform.amplitude_vpp
    return np.asarray(seen * board.lsbs_v / sent_v) if sent_v else np.ones(len(codes))


def _check_codes(codes: Codes, board: Board, samples: int) -> None:
    if codes.shape != (len(board.channels), samples):
        raise StationError(
            f"the DAQ's driver gave samples of shape {codes.shape}, "
            f"not {(len(board.channels), samples)}. Correct the driver"
        )
    if codes.min() < board.converter.min_code or codes.max() > board.converter.max_code:
        raise StationError(
            f"the board sent codes from {codes.min()} to {codes.max()}, which {board.bits} "
            f"{board.coding} bits cannot hold. Check its firmware, and [board] in the fixture"
        )
