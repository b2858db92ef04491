"""The process capability indices Cpk and Ppk (NIST/SEMATECH e-Handbook, 6.1.6)."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from station.analysis.records import Floats
from station.runs import room_to_limit

_FEWEST_VALUES = 10
# The mean range of two normal values, in standard deviations: 1.128.
_D2 = 2 / math.sqrt(math.pi)


@dataclass(frozen=True)
class Capability:
    """Cpk uses `sigma_within` and Ppk `sigma_overall`. `note` says why they are None."""

    count: int
    mean: float | None = None
    min: float | None = None
    max: float | None = None
    sigma_within: float | None = None
    """The mean moving range of successive values over 1.128, which slow drift does not widen."""
    sigma_overall: float | None = None
    """The sample standard deviation."""
    cpk: float | None = None
    ppk: float | None = None
    note: Literal["", "no values", "too few values", "constant", "no limit"] = ""


def capability(values: Floats, low: float | None, high: float | None) -> Capability:
    """Return the statistics, Cpk and Ppk of `values`, which are in the order of testing.

    NaN stands for a measurement that was not made.
    """
    values = values[np.isfinite(values)]
    if not len(values):
        return Capability(0, note="no values")
    least, most = float(values.min()), float(values.max())
    if len(values) == 1:
        return Capability(1, least, least, most, note="too few values")
    if least == most:
        return Capability(len(values), least, least, most, 0.0, 0.0, note="constant")
    mean, overall = float(values.mean()), float(values.std(ddof=1))
    within = float(np.abs(np.diff(values)).mean()) / _D2
    described = len(values), mean, least, most, within, overall
    if (room := room_to_limit(mean, low, high)) is None:
        return Capability(*described, note="no limit")
    if len(values) < _FEWEST_VALUES:
        return Capability(*described, note="too few values")
    return Capability(*described, cpk=room / (3 * within), ppk=room / (3 * overall))


def limit_width(centre: float, low: float | None, high: float | None) -> float | None:
    """Return the width of the limits. A single limit is mirrored about `centre`."""
    if low is not None and high is not None:
        return high - low
    room = room_to_limit(centre, low, high)
    return None if room is None else 2 * max(room, 0)
