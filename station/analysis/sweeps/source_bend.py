"""How much of an INL curve the generator's distortion could be.

A harmonic that is in phase with the sine bends the result just as the converter would, so no
record can tell the two apart.
"""

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from station.analysis.records import Floats
from station.analysis.thresholds import EXTREME_SIGMAS, SOURCE_MARGIN_DB
from station.doubts import Doubt

INL_PER_HARMONIC = 2.6
"""The most INL that a second and a third harmonic give, per LSB of their joint amplitude."""

# INL is given to about this, so a smaller share of the generator's is not worth a flag.
_NEGLIGIBLE_LSB = 0.1
# A judgement: a bend is worth a remark if it is past a usual limit on INL, and most of that INL.
_NOTABLE_BEND_LSB, _NOTABLE_SHARE = 1.5, 2 / 3
# No ordinary generator is this pure, so a smaller bend shows that the source was chosen with care.
_PURE_DBC = -90
# For speed alone: a smooth bend is fitted to this many edges.
_POINTS = 256


def check_source_thd(source_thd_dbc: float | None) -> None:
    if source_thd_dbc is not None and not source_thd_dbc <= 0:
        raise ValueError(f"the source's THD is in dBc, and so below 0, not {source_thd_dbc}")


def source_doubts(
    inl_lsb: Floats,
    uncertainty_lsb: float,
    span_lsb: float,
    amplitude_lsb: float,
    source_thd_dbc: float | None,
) -> list[Doubt]:
    """Return a doubt if the INL may be the generator's. It covers `span_lsb` of the stimulus."""
    worst_lsb = np.abs(inl_lsb).max()
    if source_thd_dbc is not None:
        reach_lsb = INL_PER_HARMONIC * amplitude_lsb * 10 ** (source_thd_dbc / 20)
        if reach_lsb < max(10 ** (-SOURCE_MARGIN_DB / 20) * worst_lsb, _NEGLIGIBLE_LSB):
            return []
        sentence = (
            f"the generator's own {source_thd_dbc:g} dBc could make much of this INL, so the "
            "result may describe the generator"
        )
        return [Doubt(sentence, "source-limited")]

    least_lsb = max(_NOTABLE_BEND_LSB, _NOTABLE_SHARE * worst_lsb, EXTREME_SIGMAS * uncertainty_lsb)
    if worst_lsb < least_lsb or len(inl_lsb) < 8:
        return []
    # The harmonics of a sine are the Chebyshev polynomials of its value.
    places = np.linspace(0, 1, _POINTS)
    shapes = chebvander((2 * places - 1) * span_lsb / 2 / amplitude_lsb, 3)
    harmonics = np.linalg.lstsq(shapes, inl_lsb[(places * (len(inl_lsb) - 1)).astype(int)])[0]
    bend_lsb = shapes @ harmonics
    if np.abs(bend_lsb - np.linspace(bend_lsb[0], bend_lsb[-1], _POINTS)).max() < least_lsb:
        return []
    thd_dbc = 20 * np.log10(np.hypot(*harmonics[2:]) / amplitude_lsb)
    if thd_dbc < _PURE_DBC:
        return []
    sentence = (
        f"INL is mostly a smooth bend, which a generator with {thd_dbc:.0f} dBc of distortion "
        "would give too. State the generator's THD to tell whether it could"
    )
    return [Doubt(sentence)]
