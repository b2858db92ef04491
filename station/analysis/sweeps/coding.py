"""Sweeps whose codes were read with the wrong sign convention, byte order or order of bits."""

import numpy as np

from station.analysis.converter import Converter
from station.analysis.miscoding import bits_needed, other_readings
from station.analysis.records import Ints

_SMOOTHER = 5
_TOP_BITS = 5


def likelier_coding(codes: Ints, converter: Converter | None) -> str:
    """Return the reading that makes evenly spaced samples of a sweep far smoother, if any does."""
    own = _roughness(codes)
    if own < np.ptp(codes) / 1000:
        return ""
    readings = other_readings(codes.astype(np.int64), converter)
    return next((each.mistake for each in readings if _SMOOTHER * _roughness(each.codes) < own), "")


def crossed_top_bits(codes: Ints, converter: Converter | None) -> tuple[int, ...]:
    """Return two bits whose exchange makes a sweep of what is none, if any do."""
    best: tuple[int, ...] = ()
    bits = converter.bits if converter else bits_needed(codes)
    least = _roughness(codes) / _SMOOTHER
    sign = 2 ** (bits - 1) if codes.min() < 0 else 0
    words = codes & (2**bits - 1)
    for high in range(max(bits - _TOP_BITS, 1), bits):
        for low in range(high):
            differ = (words >> low ^ words >> high) & 1
            if (roughness := _roughness(words ^ (differ << low | differ << high) ^ sign)) < least:
                best, least = (low, high), roughness
    return best


def _roughness(codes: Ints) -> float:
    """Return the rms of what is not one sine of some frequency, from one sample to the next."""
    centred = codes.astype(float)
    centred -= centred.sum() / len(centred)
    middle, around = centred[1:-1], centred[:-2] + centred[2:]
    around -= middle * ((around @ middle) / (middle @ middle + 1e-9))
    around -= around.sum() / len(around)
    return float(np.sqrt(around @ around / len(around)))
