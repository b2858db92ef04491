"""What a capture file holds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from station.analysis.converter import Coding, Converter
from station.captures.setup import Setup
from station.errors import InputError

MAX_BITS = 32


class EmptyCaptureError(InputError):
    """Raised when a capture file is well formed but holds no samples.

    The command line exits with status 3 for this, and with 2 for any other `InputError`.
    """


@dataclass(frozen=True)
class Channel:
    """One channel of a `Capture`.

    Attributes
    ----------
    name : str
        The file's label without its unit, or ``ch0``, ``ch1`` and so on if it has none. It is
        unique within the capture.
    samples : ndarray
        The samples, as a 1-D array of floats. They may include NaN and infinities.
    unit : str or None
        The unit of the samples, such as ``V``, if the file gives one.
    counts : ndarray or None
        None for a record. If the file is a table of counts, `samples` has each code that was
        seen, and this has how often.
    """

    name: str
    samples: NDArray[np.float64]
    unit: str | None
    counts: NDArray[np.int64] | None = None


@dataclass(frozen=True)
class Capture:
    """The result of `read_capture`: the channels of one file, and how they were sampled.

    Attributes
    ----------
    channels : tuple of Channel
        The channels, without any time or index column.
    sample_rate_hz : float or None
        The sample rate; None if neither the file nor the caller gives one.
    bits : int or None
        The converter's resolution; None if it is not known, or the samples are not codes.
    coding : {"signed", "unsigned"} or None
        The converter's coding; None if it is not known.
    warnings : tuple of str
        What the reader had to assume or leave out.
    """

    channels: tuple[Channel, ...]
    sample_rate_hz: float | None
    bits: int | None
    coding: Coding | None
    warnings: tuple[str, ...]


def sample_number(index: int) -> str:
    return f"sample {index}"


@dataclass(frozen=True, eq=False)
class Trace:
    """A column or array as a file gives it: a channel, a time axis or an index."""

    label: str
    samples: NDArray[np.float64]
    unit: str | None = None
    sample_rate_hz: float | None = None
    # In any radix but ten, a value is a word whose top bit may be a sign.
    radix: int = 10
    # Where the user can find the sample of a given index.
    place: Callable[[int], str] = sample_number
    # Why the trace cannot be used. It is an error only if the trace is asked for.
    problem: str | None = None
    # The width and coding of a bus, where the file gives them.
    word_bits: int | None = None
    coding: Coding | None = None
    # Whether it is read only when it is named, as a trigger or one bit of a bus is.
    aside: bool = False
    # A second name that --channel takes.
    alias: str | None = None
    # The index at which each record but the first starts.
    record_starts: tuple[int, ...] = ()
    # In a table of counts, how often each of `samples` was seen.
    counts: NDArray[np.int64] | None = None


@dataclass(frozen=True)
class Hints:
    """The options that settle how a file is read, where it could be read in two ways."""

    bits: int | None = None
    coding: Coding | None = None
    radix: int | None = None
    interleaved: int | None = None
    counts: bool | None = None
    input_column: str | None = None
    sheet: str | None = None
    channels: Sequence[str] = ()


@dataclass(frozen=True)
class Contents:
    """What the reader of one format returns, before the user's options are applied."""

    traces: list[Trace]
    warnings: list[str] = field(default_factory=list)
    converter: Converter | None = None
    # Only a capture that a run kept has one.
    setup: Setup | None = None
