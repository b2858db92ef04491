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
from station.captures.buses import join_bits
from station.captures.codes import apply_converter
from station.captures.interleaving import deinterleave
from station.captures.kept import KeptCapture
from station.captures.lines import Text
from station.captures.model import MAX_BITS, Capture, Contents, EmptyCaptureError, Hints, Trace
from station.captures.nested import is_matlab, read_matlab
from station.captures.radix import RADIXES
from station.captures.raw_words import WordFormat, listed_bytes, read_raw_words
from station.captures.selection import as_channels, select
from station.captures.sigmf import is_sigmf, read_sigmf
from station.captures.tdms import read_tdms
from station.captures.text_forms import read_text_form
from station.captures.wav import read_wav
from station.captures.workbook import is_workbook, read_workbook
from station.errors import InputError
from station.text import decode, looks_binary, normalise_newlines, read_bytes

_FORMATS = "CSV, JSON, WAV, .npy, .npz, .mat, .lvm, TDMS or .xlsx."
# Rates closer than this are one rate, rounded in two ways.
_SAME_RATE = 1e-5
_SNIFF_CHARS = 1024
# Printable lines with digits on them. Eight-bit words can be printable, but have no line ends.
_NUMERIC_TEXT = re.compile(r"(?=.*[0-9])(?=.*[\r\n])[\t\r\n -~]{32,}", re.S)
_ROW_OF_BYTES = re.compile(r"(?:\b(?:0x)?[0-9a-f]{1,3}[,;\s]+){16}", re.I)
_COLOURS = re.compile(r"\x1b\[[0-9;]*m")


def read_capture(
    path: str | Path,
    *,
    sample_rate_hz: float | None = None,
    bits: int | None = None,
    coding: Coding | None = None,
    channels: Sequence[str] = (),
    radix: str | None = None,
    word: str | None = None,
    interleaved: int | None = None,
    counts: bool | None = None,
    input_column: str | None = None,
    sheet: str | None = None,
) -> Capture:
    """Read the channels of a capture file, detecting its format from its content.

    The formats are delimited text (such as CSV, LabVIEW's .lvm and logic analysers' exports),
    arrays in source code or JSON, WAV, .npy, .npz, .mat, TDMS, .xlsx and raw binary words, plain
    or gzipped, and SigMF. The options override what the file says, with a warning if the two
    disagree.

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
    radix : {"binary", "octal", "decimal", "hex"}, optional
        How a text writes its codes. By default it comes from the header or the digits.
    word : str, optional
        The format of each word in a raw binary file, such as ``u16le``, ``i24be`` or ``f32``.
        A text that lists bytes is joined into such words.
    interleaved : int, optional
        Read the values as one stream, in which this many channels take turns.
    counts : bool, optional
        Whether the file is a table of codes and their counts. By default its labels decide.
    input_column : str, optional
        A column with the input that was applied. It is never taken for time or for codes, and is
        returned as the last channel.
    sheet : str, optional
        The sheet of a workbook. By default, the visible one with the most rows of numbers.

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
    _check_options(sample_rate_hz, bits, coding, radix, interleaved)
    word_format = None if word is None else WordFormat.parse(word)
    base = RADIXES.get(radix or "")
    hints = Hints(bits, coding, base, interleaved, counts, input_column, sheet, channels)
    data = read_bytes(Path(path), size_limits.MAX_BYTES)
    try:
        # A file may hold infinities and NaN, which pass through to the analysis.
        with np.errstate(all="ignore"):
            contents = _read(Path(path), data, word_format, hints)
        traces = [trace for trace in contents.traces if len(trace.samples)]
        if not traces:
            raise EmptyCaptureError("it holds no samples. Capture or export them again.")
        warnings = contents.warnings
        if counts and traces[0].counts is None:
            raise InputError("this format holds samples, and not counts. Leave out --counts.")
        if interleaved:
            traces = deinterleave(traces, interleaved, warnings)
        elif not contents.setup:
            traces = join_bits(traces, warnings)
        inputs = select(traces, [input_column], warnings) if input_column is not None else []
        traces = select(traces, channels, warnings)
        if inputs and not (traces := [each for each in traces if each.label != inputs[0].label]):
            raise InputError(f"there are no readings beside '{input_column}'. Add their column.")
        rate_hz = _resolve_rate_hz(traces, sample_rate_hz, warnings)
        stated = contents.converter
        if contents.setup and stated and not (bits or coding):
            # These are the codes that the run judged, so nothing about them is to be guessed.
            bits, coding = stated.bits, stated.coding
        else:
            traces, bits, coding = apply_converter(traces, stated, bits, coding, warnings)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    found = tuple(as_channels([*traces, *inputs], channels, warnings))
    fields = found, rate_hz, bits, coding, tuple(dict.fromkeys(warnings))
    return KeptCapture(*fields, contents.setup) if contents.setup else Capture(*fields)


def _check_options(
    rate_hz: float | None,
    bits: int | None,
    coding: str | None,
    radix: str | None,
    interleaved: int | None,
) -> None:
    if rate_hz is not None and not 0 < rate_hz < math.inf:
        raise InputError(f"--fs must be a positive rate in hertz, not {rate_hz:g}.")
    if bits is not None and not 1 <= bits <= MAX_BITS:
        raise InputError(f"--bits must be from 1 to {MAX_BITS}, not {bits}.")
    if coding not in (None, "signed", "unsigned"):
        raise InputError(f"--coding must be signed or unsigned, not '{coding}'.")
    if radix is not None and radix not in RADIXES:
        raise InputError(f"--radix must be one of {', '.join(RADIXES)}, not '{radix}'.")
    if interleaved is not None and interleaved < 1:
        raise InputError(f"--interleaved must be a number of channels, not {interleaved}.")


def _read(path: Path, data: bytes, word: WordFormat | None, hints: Hints) -> Contents:
    if data.startswith(b"\x1f\x8b\x08" if word else b"\x1f\x8b"):
        data = size_limits.gunzip(data)
    if is_workbook(data, hints.sheet):
        contents: Contents | None = read_workbook(data, hints)
    elif not word and is_sigmf(path, data):
        contents = read_sigmf(path, data)
    else:
        contents = _read_binary(data, hints)
    if not word:
        return contents or _read_text(data, hints)
    head = decode(data[:_SNIFF_CHARS])
    if not contents and (_NUMERIC_TEXT.fullmatch(head) or _ROW_OF_BYTES.search(head)):
        contents = _read_text(data, replace(hints, interleaved=1))
    if contents:
        data = listed_bytes(contents.traces)
    words = read_raw_words(data, word, hints.interleaved or 1)
    return replace(words, warnings=contents.warnings + words.warnings) if contents else words


def _read_text(data: bytes, hints: Hints) -> Contents:
    # Loggers that reserve space on a card leave zeros after their last line.
    text = decode(data)
    text = text.rstrip("\0") or text
    # A terminal log may start with a few bytes of noise, and have colours.
    if sum(map(looks_binary, text[:_SNIFF_CHARS])) > min(len(text), _SNIFF_CHARS) / 50:
        raise InputError(
            "it is neither text nor a known binary format. If it holds raw words, give their "
            f"format, as in --word u16le or --word i24be. Or export it as {_FORMATS}"
        )
    return read_text_form(Text(_COLOURS.sub("", normalise_newlines(text))), hints)


def _read_binary(data: bytes, hints: Hints) -> Contents | None:
    """Return the contents of a binary format that its first bytes name, or else None."""
    if data.startswith(b"\x93NUMPY"):
        return read_npy(data, hints)
    if data.startswith((b"RIFF", b"RIFX", b"RF64")) and data[8:12] == b"WAVE":
        return read_wav(data)
    if data.startswith(b"TDSm"):
        return read_tdms(data, hints)
    if is_matlab(data):
        return read_matlab(data, hints)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        members = size_limits.zip_members(data)
        if not members or any(member.endswith(".npy") for member in members):
            return read_npz(data, hints)
        raise InputError(
            f"this zip archive is not a capture. Unpack it first, or export {_FORMATS}"
        )
    return None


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
