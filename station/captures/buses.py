"""Words of a known width: joining them from single bits, and finding their sign."""

import re
from collections import defaultdict
from dataclasses import replace

import numpy as np

from station.analysis.converter import Coding
from station.analysis.flaws.prediction import is_far_smoother, is_smoother
from station.analysis.records import Floats
from station.captures.model import MAX_BITS, Trace
from station.captures.probe_header import BUS
from station.captures.radix import twos_complement

_BIT = re.compile(r"(.*?)[ _]?[\[<(]?(\d{1,2})[\]>)]?")
# Fewer wires than this are more likely streams of their own.
_MIN_BUS_BITS = 6


def join_bits(traces: list[Trace], warnings: list[str]) -> list[Trace]:
    """Add a word for each set of columns that hold one bit each, and set those bits aside."""
    groups: defaultdict[str, dict[int, int]] = defaultdict(dict)
    for index, trace in enumerate(traces):
        match = _BIT.fullmatch(trace.label or str(index))
        if match and not trace.problem and trace.counts is None and _is_bit(trace.samples):
            groups[match[1]][int(match[2])] = index
    exported = {BUS.sub("", trace.label) for trace in traces if trace.word_bits}
    traces = list(traces)
    for stem, places in groups.items():
        low, high = min(places), max(places)
        bits = [traces[places[number]] for number in sorted(places)]
        is_whole = len(bits) == high - low + 1 and len({len(bit.samples) for bit in bits}) == 1
        if stem in exported or not is_whole or not _MIN_BUS_BITS <= len(bits) <= MAX_BITS:
            continue
        if sum(np.ptp(bit.samples) > 0 for bit in bits) < 2:
            continue
        word, order = _word(bits), "the last"
        # The numbers of unnamed columns say nothing of their weight.
        if not stem and not is_smoother(word, _word(bits[::-1])):
            word, order = _word(bits[::-1]), "the first"
        name = f"{stem or 'bits'}[{high}:{low}]"
        top = bits[-1].label if stem else order
        warnings.append(
            f"{len(bits)} columns of single bits are read as the code {name}, with {top} as its "
            "top bit. If they are separate streams, name them with --channel."
        )
        for index in places.values():
            traces[index] = replace(traces[index], aside=True)
        traces.append(replace(bits[0], label=name, samples=word, word_bits=len(bits), aside=False))
    return traces


def _is_bit(samples: Floats) -> bool:
    return all(((part == 0) | (part == 1)).all() for part in (samples[:64], samples))


def _word(bits: list[Trace]) -> Floats:
    return np.asarray(sum(bit.samples * 2.0**place for place, bit in enumerate(bits)))


def sign_buses(
    traces: list[Trace], bits: int | None, coding: Coding | None, warnings: list[str]
) -> tuple[list[Trace], int | None, Coding | None]:
    """Turn words of known width into codes. Return the bits and coding that all of them share."""
    codings: set[Coding] = set()
    decoded = []
    for trace in traces:
        if trace.word_bits:
            trace = _signed_bus(trace, trace.word_bits, bits, coding, warnings)
        if trace.coding:
            codings.add(trace.coding)
        decoded.append(trace)
    widths = {trace.word_bits for trace in traces}
    if len(codings) == 1 and (bits or len(widths) == 1):
        coding = coding or codings.pop()
    if len(widths) == 1 and (coding or not codings) and 1 < (traces[0].word_bits or 0) <= MAX_BITS:
        bits = bits or traces[0].word_bits
    return decoded, bits, coding


def _signed_bus(
    trace: Trace, width: int, bits: int | None, given: Coding | None, warnings: list[str]
) -> Trace:
    """Return a bus as codes, with the coding used unless both codings give the same codes."""
    values = trace.samples
    if not -(2.0 ** (width - 1)) <= values.min() <= values.max() < 2.0**width:
        warnings.append(f"{trace.label} holds values that its {width} bits cannot.")
        return replace(trace, word_bits=None, coding=None)
    words = values % 2.0**width
    used_bits = max(int(words.max()).bit_length(), 1)
    # A narrow code may stand in a wide bus with zeros above it, unless it stands at the top.
    if bits and used_bits <= bits < width and (words % 2.0 ** (width - bits)).any():
        width = bits
    signed = twos_complement(words, width)
    is_narrow = _MIN_BUS_BITS < used_bits < width
    if is_narrow and is_far_smoother(twos_complement(words, used_bits), words):
        warnings.append(
            f"{trace.label} jumps as {used_bits}-bit two's complement does. "
            f"If it is, give --bits {used_bits}."
        )
    coding = given or trace.coding
    if given and trace.coding and given != trace.coding:
        warnings.append(f"--coding {given} is used, though the file says {trace.coding}.")
    if used_bits == width > 1 and not coding:
        coding = "signed" if is_smoother(signed, words) else "unsigned"
        warnings.append(
            f"{trace.label} could be signed or unsigned, and is read as {coding}. Give --coding."
        )
    elif used_bits == width > 1 and not given:
        other = "unsigned" if coding == "signed" else "signed"
        if is_far_smoother(*((words, signed) if coding == "signed" else (signed, words))):
            warnings.append(
                f"{trace.label} is {coding} in the file, but jumps as if it were {other}. "
                f"If it is, give --coding {other}."
            )
    return replace(trace, samples=signed if coding == "signed" else words, radix=10, coding=coding)
