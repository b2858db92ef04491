"""Converters with known code edges, for tests of linearity. Nothing here uses the station's code.

Edges are the inputs, in LSB, at which codes 1 and up begin.
"""

import numpy as np


def ideal_edges(bits):
    return np.arange(1, 2**bits) - 0.5


def sar_edges(bits, random, top_bit_lsb=0.5, bow_lsb=0.5, scatter_lsb=0.0):
    """A binary capacitor array, whose errors grow as the root of each bit's weight."""
    weights = top_bit_lsb * np.sqrt(2.0 ** np.arange(1 - bits, 1)) * random.normal(size=bits)
    edges = ideal_edges(bits) + (np.arange(1, 2**bits)[:, None] >> np.arange(bits) & 1) @ weights
    x = np.linspace(-1, 1, len(edges))
    edges += bow_lsb * (random.normal() * (1 - x**2) + random.normal() * (x - x**3))
    edges += random.normal(0, scatter_lsb, len(edges))
    # The search decides the upper bits first, so of two codes that overlap, the higher one wins.
    return np.minimum.accumulate(edges[::-1])[::-1]


def segmented_edges(bits, random, unit_lsb=0.2):
    """A SAR whose top six bits switch 63 unit capacitors, each with an error of its own."""
    units = np.cumsum(random.normal(0, unit_lsb, 64))
    edges = sar_edges(bits, random, 0.2) + units[np.arange(1, 2**bits) >> bits - 6]
    return np.minimum.accumulate(edges[::-1])[::-1]


def flash_edges(bits, random, offset_lsb=0.3):
    return np.sort(ideal_edges(bits) + random.normal(0, offset_lsb, 2**bits - 1))


def widened(edges, codes, width_lsb):
    """Make these codes this wide. All the others narrow a little to make room."""
    wide = edges.copy()
    for code in codes:
        wide[code:] += width_lsb - 1
    return edges[0] + (wide - wide[0]) * np.ptp(edges) / np.ptp(wide)


def sine(bits, samples, random, overdrive=1.02, cycles=None):
    """Return a sine across the range, at a random phase and by default a random frequency."""
    cycles = cycles or samples * random.uniform(0.005, 0.05)
    phase = 2 * np.pi * cycles * np.arange(samples) / samples + random.uniform(0, 7)
    return 2 ** (bits - 1) * (1 + overdrive * np.sin(phase))


def convert(edges, inputs, random, noise_lsb=0.5):
    return np.searchsorted(edges, inputs + random.normal(0, noise_lsb, np.shape(inputs)))


def true_inl(edges, tested_codes):
    """Return the end-point INL from the first code's lower edge to the last one's upper edge."""
    own = edges[tested_codes[0] - 1 : tested_codes[1] + 1]
    return (own - own[0]) / np.ptp(own) * (len(own) - 1) - np.arange(len(own))


def crossed(codes, first, second):
    differ = (codes >> first ^ codes >> second) & 1
    return codes ^ (differ << first | differ << second)


def locally_widened(edges, code, width_lsb):
    """Make one code this wide at the cost of four on each side, so that no other edge moves."""
    shifts = np.linspace(0, (width_lsb - 1) / 2, 5)
    wide = edges.copy()
    wide[code - 5 : code + 5] += np.concatenate([-shifts, shifts[::-1]])
    return np.maximum.accumulate(wide)
