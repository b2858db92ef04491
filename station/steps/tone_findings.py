"""What the sine and two-tone steps make of a record's flags and slow movement."""

from collections.abc import Sequence

from station.causes import Cause
from station.steps.base import Finding

DRIFT_UNITS = {
    "frequency_drift_ppm": "ppm",
    "amplitude_drift_pct": "%",
    "baseline_drift_lsb": "LSB",
}


def with_flags(finding: Finding, flags: Sequence[str]) -> Finding:
    """Have any movement stored, and let no figure of a mended record pass."""
    for name in DRIFT_UNITS:
        if (finding.values.get(name) or 0) > 0:
            finding.notes[name] = "left out of the other figures"
    if "slipped" in flags:
        reason = "samples were lost, repeated or stale. Check the firmware's buffer"
        finding.unsettled = dict.fromkeys(finding.values, reason)
    if "miscoded" in flags:
        finding.values, finding.problem = {}, "miscoded: the sign or the byte order is wrong"
        finding.cause = Cause("miscoded")
    return finding
