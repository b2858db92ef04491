"""The golden boards, checked and gathered into one array."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from statistics import mode

import numpy as np

from station.analysis.pulses.equivalent_time import EdgeSampling
from station.analysis.records import MIN_SAMPLES, OVERLOAD, Floats
from station.errors import InputError
from station.golden.conditions import Conditions, common_conditions

# The least noise assumed, as a fraction of the swing. A quiet converter's rounding does not
# average out, and 1e-4 is the rounding error of a pulse that fills most of 12 bits.
FLOOR_SWINGS = 1e-4
# Frames with no noise at all, as from a simulation, are taken to lack this share of that floor. It
# is empirical (table `spice`).
_MISSING_FLOOR_SHARE = 1 / 5


@dataclass(frozen=True)
class GoldenBoard:
    name: str
    """A serial number or a file name. A later board of the same name replaces an earlier one."""
    frames: Mapping[str, Floats]
    """The aligned frame of each channel, in codes or in volts."""
    conditions: Conditions
    noise_rms: float | None = None
    """The uncertainty of one aligned value. When None, it is estimated from the frames."""
    sampling: Mapping[str, EdgeSampling] = field(default_factory=dict)
    """How well each channel's record showed its edges, where that is known."""


@dataclass(frozen=True)
class Noise:
    """The noise of one aligned value."""

    floor_rms: float
    missing_rms: float
    """Noise that real boards will have but the golden frames lack, as when they are simulated."""
    alias_rms: float = 0.0
    """The part of both that is the error of rebuilding an aliased edge, which varies with clock."""


@dataclass(frozen=True, eq=False)
class FramePopulation:
    names: tuple[str, ...]
    channels: tuple[str, ...]
    frames: Floats
    """Indexed by board, channel and sample, and rounded as the window file rounds them."""
    conditions: Conditions
    period_tolerance: float
    noise: Noise
    swing: float
    decimals: int


def without_retests(boards: Sequence[GoldenBoard]) -> list[GoldenBoard]:
    """Return the last board of each name."""
    return list({board.name: board for board in boards}.values())


def gather(boards: Sequence[GoldenBoard]) -> FramePopulation:
    """Return the population of one or more boards, each of which has its own name."""
    channel_sets = [frozenset(board.frames) for board in boards]
    usual = boards[channel_sets.index(mode(channel_sets))]
    channels = tuple(usual.frames)
    for board in boards:
        _refuse_unusable(board, usual)
    swing = float(np.median([np.ptp(frame) for board in boards for frame in board.frames.values()]))
    if swing == 0:
        raise InputError("The golden frames are flat. Check that the stimulus reaches the boards.")
    conditions, period_tolerance = common_conditions(
        {board.name: board.conditions for board in boards}, swing
    )
    frames = np.array([[board.frames[name] for name in channels] for board in boards], dtype=float)
    stated = [board.noise_rms for board in boards if board.noise_rms is not None]
    shown_rms = white_noise_rms(frames)
    noise_rms = max(float(np.median(stated or 0)), shown_rms)
    decimals = decimals_for(swing)
    alias_rms = swing * _alias_error_steps(boards)
    least_missing_rms = _MISSING_FLOOR_SHARE * FLOOR_SWINGS * swing
    missing_rms = math.sqrt(noise_rms**2 - shown_rms**2 + least_missing_rms**2)
    return FramePopulation(
        names=tuple(board.name for board in boards),
        channels=channels,
        frames=frames.round(decimals),
        conditions=conditions,
        period_tolerance=period_tolerance,
        noise=Noise(
            floor_rms=math.hypot(max(noise_rms, FLOOR_SWINGS * swing), alias_rms),
            missing_rms=math.hypot(missing_rms, alias_rms),
            alias_rms=alias_rms,
        ),
        swing=swing,
        decimals=decimals,
    )


def _alias_error_steps(boards: Sequence[GoldenBoard]) -> float:
    """Return the upper quartile of the error of rebuilding an edge, which ignores a few faults."""
    errors = [
        max((each.error_steps for each in board.sampling.values() if each.resolved), default=0.0)
        for board in boards
    ]
    return float(np.quantile(errors, 0.75))


def decimals_for(swing: float) -> int:
    """Return how many decimals the window file keeps of frames that have this swing."""
    return math.ceil(-math.log10(FLOOR_SWINGS * swing / 10))


def _refuse_unusable(board: GoldenBoard, usual: GoldenBoard) -> None:
    """Raise `InputError` unless a board has a finite frame for each of the usual channels."""
    if not board.frames:
        raise InputError(f"{board.name} has no channels. Leave it out.")
    if board.frames.keys() != usual.frames.keys():
        raise InputError(
            f"{board.name} has the channels {', '.join(board.frames)}, but {usual.name} has "
            f"{', '.join(usual.frames)}. Build from boards that have the same channels."
        )
    if board.noise_rms is not None and not 0 <= board.noise_rms < math.inf:
        raise InputError(f"{board.name} has a noise of {board.noise_rms}. Give zero or more.")
    size = board.conditions.frame_samples
    if size < MIN_SAMPLES:
        raise InputError(f"{board.name} has frames of {size} samples. Use {MIN_SAMPLES} or more.")
    for channel, frame in board.frames.items():
        if np.shape(frame) != (size,):
            raise InputError(
                f"{board.name}, {channel}: the frame has {np.size(frame)} values, "
                f"not one row of {size}. Align it with that frame size."
            )
        if not (np.abs(frame) < OVERLOAD).all():
            raise InputError(
                f"{board.name}, {channel}: the frame is not finite. "
                "Capture the board again, or leave it out."
            )


def white_noise_rms(frames: Floats) -> float:
    """Estimate the white noise of the frames from the upper half of their spectrum.

    The lower half is left out because part tolerances move the low harmonics.
    """
    bins = np.fft.rfft(frames - frames.mean(axis=0))[..., frames.shape[-1] // 4 :]
    # The median of an exponentially distributed power is ln 2 of its mean.
    return math.sqrt(np.median(np.abs(bins) ** 2) / math.log(2) / frames.shape[-1])
