"""Apply the converter's width and coding to the samples, and check that they fit."""

from dataclasses import replace

import numpy as np

from station.analysis.converter import Coding, Converter, bits_needed
from station.analysis.flaws.prediction import is_smoother
from station.analysis.records import Floats
from station.captures.buses import sign_buses
from station.captures.model import Channel, Trace
from station.captures.radix import NAMES
from station.captures.units import is_physical
from station.errors import InputError

_WORD_BITS = (8, 16, 24, 32)
# No front end gives more volts than this, so larger fractions are averaged or filtered codes.
_MAX_VOLTS = 16
# Fewer samples than this may all end in zeros by chance.
_MIN_PADDED_SAMPLES = 16


def apply_converter(
    traces: list[Trace],
    stated: Converter | None,
    bits: int | None,
    coding: Coding | None,
    warnings: list[str],
) -> tuple[list[Trace], int | None, Coding | None]:
    """Convert the traces that hold codes, and return all traces with the bits and coding used."""
    if stated:
        for option, given, found in (
            ("bits", bits, stated.bits),
            ("coding", coding, stated.coding),
        ):
            if given and given != found:
                warnings.append(f"--{option} {given} is used, though the file says {found}.")
        bits, coding = bits or stated.bits, coding or stated.coding
    traces, bits, coding = sign_buses(traces, bits, coding, warnings)
    if bits is None:
        _check_without_bits(traces, coding, warnings)
        return traces, None, coding

    traces = _drop_padding(traces, bits, stated.bits if stated else None, warnings)
    traces = [_drop_tag(trace, bits, warnings) for trace in traces]
    traces = [_normalised_to_codes(trace, bits, coding, warnings) for trace in traces]
    coded = [trace for trace in traces if holds_codes(trace, bits)]
    if others := [trace.label for trace in traces if not holds_codes(trace, bits)]:
        warnings.append(
            f"The samples of {', '.join(others)} are not whole codes, and are left as they are."
        )
    if not coded:
        return traces, None, coding
    converter = Converter(bits, coding or _infer_coding(coded, bits, warnings))
    wrapped = []
    for trace in coded:
        if (
            trace.radix == 10
            and not trace.word_bits
            and coding != "unsigned"
            and _wraps_as_twos_complement(_finite(trace), bits)
        ):
            wrapped.append(trace.label)
            outcome = "are read as such" if coding else "are read as unsigned. Give --coding"
            warnings.append(
                f"The codes of {trace.label} jump as two's complement does, and {outcome}."
            )
    if converter.coding == "signed":
        traces = [
            replace(trace, samples=_signed(trace.samples, bits))
            if trace.radix != 10 or trace.label in wrapped
            else trace
            for trace in traces
        ]
    for trace in traces:
        if trace.label not in others:
            _check_range(trace, converter)
    return traces, bits, converter.coding


def _finite(trace: Trace) -> Floats:
    finite = np.isfinite(trace.samples)
    return trace.samples if finite.all() else trace.samples[finite]


def _is_whole(values: Floats) -> bool:
    return bool((values == np.rint(values)).all())


def holds_codes(channel: Trace | Channel, bits: int) -> bool:
    """Return whether samples are codes, which may be averaged, and not volts."""
    values = channel.samples[np.isfinite(channel.samples)]
    return not is_physical(channel.unit) and (
        _is_whole(values) or np.abs(values).max() > min(_MAX_VOLTS, 2**bits / 4)
    )


def _drop_padding(
    traces: list[Trace], bits: int, file_bits: int | None, warnings: list[str]
) -> list[Trace]:
    """Shift down codes that are left-justified, at the top of a wider word."""
    padded = [trace for trace in traces if not is_physical(trace.unit) and _ends_in_zero(trace)]
    # A converter pads all of its channels or none. Single bits and volts do not count as its codes.
    others = [trace for trace in traces if trace not in padded]
    if not padded or any(holds_codes(t, bits) and (np.abs(t.samples) > 1).any() for t in others):
        return traces
    values = np.concatenate([_finite(trace) for trace in padded])
    used = int(np.bitwise_or.reduce(values.astype(np.int64)))
    zeros = (used & -used).bit_length() - 1
    needed_bits = bits_needed(int(values.min()), int(values.max()))
    stated_bits = file_bits or padded[0].word_bits
    if stated_bits and 0 < stated_bits - bits <= zeros:
        spare = stated_bits - bits
    elif len(values) < _MIN_PADDED_SAMPLES or np.ptp(values) == 0:
        return traces
    else:
        least = max(needed_bits - bits, 1)
        fitting = [word - bits for word in _WORD_BITS if least <= word - bits <= zeros]
        if needed_bits <= bits:
            # These fit as they are, and shifting them would hide bits that are stuck.
            if fitting and len(np.unique(values)) >= _MIN_PADDED_SAMPLES:
                warnings.append(
                    f"The low {zeros} bits are always zero. If they are not stuck, and the codes "
                    f"are left-justified, give --bits {bits + fitting[0]}."
                )
            return traces
        # One wild value is a marker, and no sign of a wider word.
        if least > zeros or np.mean(np.abs(values) >= 2 ** (bits - 1)) < 0.01:
            return traces
        if not fitting and len(np.unique(values)) < _MIN_PADDED_SAMPLES:
            return traces
        spare = fitting[0] if fitting else zeros
    warnings.append(
        f"The low {spare} bits are always zero, and are dropped: the codes are left-justified."
    )
    return [replace(t, samples=t.samples / 2**spare) if t in padded else t for t in traces]


def _drop_tag(trace: Trace, bits: int, warnings: list[str]) -> Trace:
    """Drop bits above the code that never change, as where a converter sends its channel there."""
    words = _finite(trace)
    if (
        is_physical(trace.unit)
        or len(words) < _MIN_PADDED_SAMPLES
        or not 2**bits <= words[0] < 2**32
    ):
        return trace
    tag = words[0] // 2**bits
    is_tagged = _is_whole(words) and np.ptp(words) > 0 and (words // 2**bits == tag).all()
    # The sign of negative codes fills a wider word too.
    if not is_tagged or (_signed(words, bits) < 0).all():
        return trace
    warnings.append(
        f"The bits of {trace.label} above its {bits} are always 0x{int(tag):X}, and are dropped "
        "as a tag. If they are part of the code, correct --bits."
    )
    return replace(trace, samples=trace.samples - tag * 2**bits)


def _ends_in_zero(trace: Trace) -> bool:
    """Return whether the samples are whole and even, and small enough to be words."""
    if not _is_whole(np.nan_to_num(trace.samples[:64]) / 2):
        return False
    values = _finite(trace)
    return bool(len(values)) and _is_whole(values / 2) and np.abs(values).max() <= 2**32


def _normalised_to_codes(
    trace: Trace, bits: int, coding: Coding | None, warnings: list[str]
) -> Trace:
    """Return samples scaled to ±1 as codes, if every one of them lands on a code."""
    values = _finite(trace)
    if trace.unit not in (None, "FS") or _is_whole(values) or np.abs(values).max() > 1:
        return trace
    half = 2 ** (bits - 1)
    # Printing rounds the values, but a few could then be near codes by chance.
    tolerance = 0.2 if len(np.unique(values[:4096])) >= 16 else 0.0
    for scale in (half, half - 1):
        codes = np.rint(values * scale)
        if scale and codes.max() < half and np.abs(values * scale - codes).max() <= tolerance:
            warnings.append(f"{trace.label} is scaled to ±1, and is read as {bits}-bit codes.")
            offset = half if coding == "unsigned" else 0
            return replace(trace, samples=np.rint(trace.samples * scale) + offset, unit=None)
    return trace


def _signed(words: Floats, bits: int) -> Floats:
    """Return two's complement words as codes, whether or not the sign fills a wider word."""
    codes = words.copy()
    for width in {bits, *(width for width in _WORD_BITS if width > bits)}:
        codes[(words >= 2**width - 2 ** (bits - 1)) & (words < 2**width)] -= 2**width
    return codes


def _looks_signed(words: Floats, bits: int) -> bool:
    """Return whether words make a smoother signal as two's complement."""
    return is_smoother(_signed(words, bits), words)


def _wraps_as_twos_complement(words: Floats, bits: int) -> bool:
    """Return whether the words look like two's complement codes written as unsigned numbers."""
    if not len(words) or words.min() < 0 or not 0.1 < np.mean(words >= 2 ** (bits - 1)) < 0.9:
        return False
    return bool(np.abs(np.diff(words)).max() > 0.9 * 2**bits) and _looks_signed(words, bits)


def _infer_coding(traces: list[Trace], bits: int, warnings: list[str]) -> Coding:
    negative = sum(np.count_nonzero(_finite(trace) < 0) for trace in traces)
    high = sum(np.count_nonzero(_finite(trace) >= 2 ** (bits - 1)) for trace in traces)
    words = [_finite(trace) for trace in traces if trace.radix != 10]
    if not words and (negative or high):
        # If there are both, the majority decides, and the range check then reports the others.
        return "signed" if negative >= high else "unsigned"
    coding: Coding = "signed" if any(_looks_signed(word, bits) for word in words) else "unsigned"
    warnings.append(
        f"The codes could be signed or unsigned, and are read as {coding}. Give --coding."
    )
    return coding


def _check_without_bits(traces: list[Trace], coding: Coding | None, warnings: list[str]) -> None:
    for trace in traces:
        if trace.radix != 10 and coding == "signed":
            raise InputError(
                f"signed {NAMES[trace.radix]} codes need a width, to find their sign. Give --bits."
            )
        if trace.radix != 10 and coding is None:
            bits = max(int(trace.samples.max()).bit_length(), 1)
            if _looks_signed(trace.samples, bits):
                warnings.append(
                    f"The {NAMES[trace.radix]} codes of {trace.label} are read as unsigned, but "
                    "jump as two's complement does. If they are, give --bits and --coding signed."
                )
        if coding == "unsigned" and holds_codes(trace, 32) and (_finite(trace) < 0).any():
            _refuse(trace, int(np.argmax(trace.samples < 0)), "not an unsigned code")


def _check_range(trace: Trace, converter: Converter) -> None:
    low, high = converter.min_code, converter.max_code
    samples = trace.samples
    outside = ((samples < low - 0.5) | (samples > high + 0.5)) & np.isfinite(samples)
    if outside.any():
        span = f"{converter.bits}-bit {converter.coding} codes ({low} to {high})"
        if trace.counts is None and len(samples) == converter.codes:
            span += ". If each row is a code's count, give --counts"
        _refuse(trace, int(np.argmax(outside)), f"outside the range of {span}")


def _refuse(trace: Trace, index: int, cause: str) -> None:
    value = trace.samples[index]
    shown = f"0x{int(value):X}" if trace.radix == 16 else f"{value:.12g}"
    raise InputError(
        f"{trace.place(index)}: {shown} in channel '{trace.label}' is {cause}. Check --bits and "
        "--coding, remove the value if it is only a marker, or choose others with --channel."
    )
