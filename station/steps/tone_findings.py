"""What the sine and two-tone steps make of a record's flags and slow movement."""

from collections.abc import Collection, Sequence

from station.analysis.fit.drift import LEFT_OUT
from station.causes import Cause
from station.runs import GLITCHES
from station.steps.base import Finding

DRIFT_UNITS = {
    "frequency_drift_ppm": "ppm",
    "amplitude_drift_pct": "%",
    "baseline_drift_lsb": "LSB",
}
_UNAFFECTED = {"amplitude_dbfs", "clock_error_ppm", "tone_gain_db", GLITCHES}


def with_flags(finding: Finding, flags: Sequence[str], limited: Collection[str]) -> Finding:
    """Have any movement stored, and let no figure of a mended record pass."""
    for name in DRIFT_UNITS:
        if (finding.values.get(name) or 0) > 0:
            finding.notes[name] = "left out of the other figures"
    # Movement is worth a warning only where it could flatter a verdict.
    if DRIFT_UNITS.keys() & limited or not set(limited) - _UNAFFECTED:
        finding.warnings = tuple(each for each in finding.warnings if LEFT_OUT not in each)
    if "slipped" in flags:
        reason = "samples were lost, repeated or stale. Check the firmware's buffer"
        finding.unsettled = dict.fromkeys(finding.values, reason)
    if "miscoded" in flags:
        finding.values, finding.problem = {}, "miscoded: the sign or the byte order is wrong"
        finding.cause = Cause("miscoded")
    return finding
