"""Recognise a capture file by its content, read it, and apply the user's options."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from station.analysis.converter import Coding
from station.captures import size_limits
from station.captures.arrays import read_npy, read_npz
from station.captures.codes import apply_converter
from station.captures.delimited import read_table
from station.captures.model import Capture, Channel, Contents, EmptyCaptureError, Trace
from station.captures.tdms import read_tdms
from station.captures.units import split_label, symbol
from station.captures.wav import read_wav
from station.captures.workbook import read_workbook
from station.errors import InputError, suggest
from station.text import decode, looks_binary, normalise_newlines, read_bytes

MAX_BITS = 32
_FORMATS = "Export the samples as CSV, WAV, .npy, .npz, .lvm, TDMS or .xlsx."
# Rates closer than this are one rate, rounded in two ways.
_SAME_RATE = 1e-5
_SNIFF_CHARS = 1024
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


def read_capture(
    path: str | Path,
    *,
    sample_rate_hz: float | None = None,
    bits: int | None = None,
    coding: Coding | None = None,
    channels: Sequence[str] = (),
) -> Capture:
    """Read the channels of a capture file, detecting its format from its content.

    The formats are delimited text (such as CSV and LabVIEW's .lvm), WAV, .npy, .npz, TDMS and
    .xlsx, plain or gzipped. `sample_rate_hz`, `bits` and `coding` override what the file says,
    with a warning if the two disagree.

    Parameters
    ----------
    path : str or Path
        The file to read.
    sample_rate_hz : float, optional
        The sample rate. By default it comes from the file's time column or header.
    bits : int, optional
        The converter's resolution, from 1 to 32. Codes are checked against its range.
    coding : {"signed", "unsigned"}, optional
        The converter's coding. If only the resolution is known, it is inferred from the codes.
    channels : sequence of str, optional
        The names of the channels to return, in this order. By default, all of them.

    Returns
    -------
    Capture
        The channels, with the sample rate, resolution and coding where they are known.

    Raises
    ------
    EmptyCaptureError
        If the file holds no samples.
    InputError
        For any other fault, such as a damaged or ambiguous file, a gap in the samples, or an
        unknown channel.

    Examples
    --------
    A time column with steps of 0.5 ms gives a sample rate of 2 kHz:

    >>> from pathlib import Path
    >>> from station.captures import read_capture
    >>> rows = ["time (ms),CH1 (V)", "0.0,0.25", "0.5,0.75", "1.0,0.5", "1.5,-0.25"]
    >>> _ = Path("scope.csv").write_text("\\n".join(rows))
    >>> capture = read_capture("scope.csv")
    >>> capture.sample_rate_hz
    2000.0
    >>> (channel,) = capture.channels
    >>> channel.name, channel.unit, channel.samples.tolist()
    ('CH1', 'V', [0.25, 0.75, 0.5, -0.25])
    """
    _check_options(sample_rate_hz, bits, coding)
    data = read_bytes(Path(path), size_limits.MAX_BYTES)
    try:
        # A file may hold infinities and NaN, which pass through to the analysis.
        with np.errstate(all="ignore"):
            contents = _read(data)
        traces = [trace for trace in contents.traces if len(trace.samples)]
        if not traces:
            raise EmptyCaptureError("it holds no samples. Capture or export them again.")
        warnings = contents.warnings
        traces = _select(traces, channels)
        rate_hz = _resolve_rate_hz(traces, sample_rate_hz, warnings)
        traces, bits, coding = apply_converter(traces, contents.converter, bits, coding, warnings)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    found = tuple(Channel(trace.label, trace.samples, trace.unit) for trace in traces)
    return Capture(found, rate_hz, bits, coding, tuple(dict.fromkeys(warnings)))


def _check_options(sample_rate_hz: float | None, bits: int | None, coding: str | None) -> None:
    if sample_rate_hz is not None and not 0 < sample_rate_hz < math.inf:
        raise InputError(f"--fs must be a positive rate in hertz, not {sample_rate_hz:g}.")
    if bits is not None and not 1 <= bits <= MAX_BITS:
        raise InputError(f"--bits must be from 1 to {MAX_BITS}, not {bits}.")
    if coding not in (None, "signed", "unsigned"):
        raise InputError(f"--coding must be signed or unsigned, not '{coding}'.")


def _read(data: bytes) -> Contents:
    if data.startswith(b"\x1f\x8b"):
        data = size_limits.gunzip(data)
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data)
    if data.startswith((b"RIFF", b"RIFX", b"RF64")) and data[8:12] == b"WAVE":
        return read_wav(data)
    if data.startswith(b"TDSm"):
        return read_tdms(data)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = size_limits.zip_members(data)
        if "xl/workbook.xml" in members:
            return read_workbook(data)
        if not members or any(member.endswith(".npy") for member in members):
            return read_npz(data)
        raise InputError(f"this zip archive is not a capture. Unpack it first. {_FORMATS}")
    # Loggers that reserve space on a card leave zeros after their last line.
    text = decode(data)
    text = text.rstrip("\0") or text
    # A terminal log may start with a few bytes of noise, and have colours.
    if sum(map(looks_binary, text[:_SNIFF_CHARS])) > min(len(text), _SNIFF_CHARS) / 50:
        raise InputError(f"it is neither text nor a known binary format. {_FORMATS}")
    return read_table(_COLOURS.sub("", normalise_newlines(text)))


def _select(traces: list[Trace], wanted: Sequence[str]) -> list[Trace]:
    """Give each channel a name of its own, and return those that are wanted."""
    named: dict[str, Trace] = {}
    aliases: dict[str, str] = {}
    for index, trace in enumerate(traces):
        stem, unit = split_label(trace.label)
        name = stem = stem or f"ch{index}"
        copy = 1
        while name in named:
            copy += 1
            name = f"{stem}_{copy}"
        named[name] = replace(trace, label=name, unit=symbol(unit or trace.unit))
        aliases.setdefault(trace.label or name, name)
    names = [name if name in named else aliases.get(name, name) for name in wanted or named]
    for name in names:
        if name not in named:
            near = [known for known in named if known.lower() == name.lower()]
            hint = f"Did you mean '{near[0]}'?" if near else suggest(name, named)
            raise InputError(f"there is no channel '{name}'. {hint}")
        if problem := named[name].problem:
            raise InputError(problem)
    return [named[name] for name in dict.fromkeys(names)]


def _resolve_rate_hz(
    traces: list[Trace], given_hz: float | None, warnings: list[str]
) -> float | None:
    rates = {trace.label: trace.sample_rate_hz for trace in traces if trace.sample_rate_hz}
    if not rates:
        return given_hz
    found_hz = next(iter(rates.values()))
    if not all(math.isclose(rate, found_hz, rel_tol=_SAME_RATE) for rate in rates.values()):
        listed = ", ".join(f"{name} {rate:.9g} S/s" for name, rate in rates.items())
        warnings.append(f"The channels differ in rate ({listed}). Choose one with --channel.")
        return given_hz
    if given_hz and not math.isclose(given_hz, found_hz, rel_tol=_SAME_RATE):
        warnings.append(f"--fs {given_hz:.9g} is used, though the file says {found_hz:.9g} S/s.")
    return given_hz or found_hz
