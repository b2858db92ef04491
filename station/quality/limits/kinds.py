"""How each kind of measurement scatters, and which side of it is bad.

Measurements are known by their names, so a step of another package is covered if it uses the same
ones. Any other name is limited on both sides, with room for a long tail on each.
"""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from station.analysis.records import Floats
from station.sequencer.source_limits import DISTORTION_NAMES

Side = Literal["low", "high"]

# The skewness of an amplitude near the noise (Rayleigh's is 0.63, and less with a tone under it),
# and of the largest of many (Gumbel's is 1.14, which the largest of normal values only nears).
_AMPLITUDE_SKEW, _EXTREME_SKEW = 0.5, 0.9


@dataclass(frozen=True)
class Kind:
    sides: tuple[Side, ...] = ("low", "high")
    decade: float = 0.0
    """For a logarithmic unit, its change when the amplitude behind it grows tenfold."""
    skew: float = 0.0
    """The least skewness to allow for, towards each side that is limited."""
    is_skew_known: bool = False
    """Whether theory gives the skewness, so that it is not raised to that of a log-normal."""
    least: float = 0.0
    least_share: float = 0.0
    least_samples: float = 0.0
    """The least margin of a limit: absolute, as a share of the mean, and in sample periods.

    A few boards on one day do not show what temperature, another reel or another bench will add.
    """
    is_clock: bool = False
    is_count: bool = False
    is_specified: bool = False
    """Whether a data sheet states it."""

    def to_linear(self, values: Floats | float) -> Floats:
        """Return a level in decibels or bits as an amplitude, in which harmonics and noise add."""
        array = np.asarray(values, dtype=np.float64)
        return 10 ** (array / self.decade) if self.decade else array

    def from_linear(self, value: float) -> float:
        return float(self.decade * np.log10(value)) if self.decade else value

    def direction(self, side: Side) -> int:
        """Return which way a side lies on the linear scale."""
        return 1 if (side == "high") == (self.decade >= 0) else -1


_NOISE = Kind(("high",), skew=_AMPLITUDE_SKEW, least_share=0.2, is_specified=True)
_DISTORTION = replace(_NOISE, decade=20, least_share=0.41)
_WORST_SPUR = replace(_DISTORTION, sides=("low",), decade=-20, skew=_EXTREME_SKEW)
_EXTREME = Kind(("high",), skew=_EXTREME_SKEW, least=0.25, least_share=0.2, is_specified=True)
# The skewness of the distance to the nearer of two other normal values, which is the worst case.
_MISMATCH = Kind(("high",), skew=1.4, is_skew_known=True)
_UNKNOWN = Kind(skew=_AMPLITUDE_SKEW)

_KINDS = {
    r"(idle_)?noise(_a)?_rms": replace(_NOISE, least=0.3),
    r"repeatability_rms": replace(_NOISE, least=0.3, least_share=0.5, is_specified=False),
    r"snr_db|sinad_db|dynamic_range(_a)?_db": replace(_NOISE, sides=("low",), decade=-20),
    r"enob_bits": replace(_NOISE, sides=("low",), decade=-float(np.log2(10))),
    r"thd_n_dbc": replace(_NOISE, decade=20),
    DISTORTION_NAMES: _DISTORTION,
    r"sfdr_dbc|alias_rejection_db": _WORST_SPUR,
    # Much of it is in the fixture's own cables.
    r"crosstalk_db": replace(_DISTORTION, least_share=1.0),
    r"(best_fit_)?[di]nl_max_(lsb|ppm)": _EXTREME,
    r"(best_fit_)?[di]nl_min_(lsb|ppm)": replace(_EXTREME, sides=("low",)),
    r"[di]nl_uncertainty_lsb": replace(_EXTREME, least_share=1.0, is_specified=False),
    r"\w+_drift_(ppm|pct|lsb)": Kind(("high",), skew=_EXTREME_SKEW, least_share=1.0),
    r"codes_exercised": Kind(("low",), skew=_EXTREME_SKEW),
    r"clock_error_ppm|period_samples": Kind(is_clock=True, is_specified=True),
    r"amplitude_dbfs|(own_|tone_)?gain_db": Kind(least=0.05),
    r"gain": Kind(least=1e-4, is_specified=True),
    r"gain_error_pct": Kind(least=0.01, is_specified=True),
    r"offset(_error)?_lsb": Kind(least=1.0, is_specified=True),
    r"offset_mismatch_lsb": replace(_MISMATCH, least=2.0),
    r"gain_mismatch_pct": replace(_MISMATCH, least=0.05),
    r"(low|high)_level": Kind(least=2.0, least_share=0.002),
    r"(rise|fall)_time_s|slew_rate_per_s": Kind(least_share=0.05),
    # It jumps by half a cycle of ringing when a peak just leaves the band.
    r"settling_time_s": Kind(("high",), least_share=1.0),
    r"(overshoot|tilt|duty)_pct": Kind(least=0.5),
    r"skew_s": Kind(least_samples=0.1),
    r"corner_hz": Kind(least_share=0.01, is_specified=True),
    r"flatness_db": Kind(("high",), skew=_EXTREME_SKEW, least=0.05, is_specified=True),
    r"group_delay_spread_s": Kind(("high",), skew=_EXTREME_SKEW, least_share=0.2),
    r"\w+_(a|ma|ua|w|mw)": Kind(least_share=0.1, is_specified=True),
    r"\w+_(v|mv)": replace(_UNKNOWN, least_share=0.005, is_specified=True),
    r"(\w+_)?(count|errors|retries)": Kind(("high",), skew=_AMPLITUDE_SKEW, is_count=True),
    # The room is not always as warm as it was that day.
    r"\w+_degc": Kind(least=15.0, is_specified=True),
}


def kind_of(name: str) -> Kind:
    return next((kind for key, kind in _KINDS.items() if re.fullmatch(key, name)), _UNKNOWN)


def is_known(name: str) -> bool:
    return kind_of(name) is not _UNKNOWN
