"""What the sine and two-tone steps make of a record's flags, movement and bits."""

from collections.abc import Mapping, Sequence

import numpy as np

from drivers.roles import Codes
from station.analysis.converter import unchanging_bits
from station.causes import Cause
from station.doubts import Doubt, first_of, without
from station.quantities import Quantity
from station.steps.base import Finding
from station.steps.shared_quantities import DRIFTS


def with_flags(finding: Finding, flags: Sequence[str], limited: Mapping[str, Quantity]) -> Finding:
    """Note any drift, so that it is stored, and pass no figure of a slipped or miscoded record."""
    for name in DRIFTS:
        if (finding.values.get(name) or 0) > 0:
            finding.notes[name] = "left out of the other figures"
    # Movement is worth a warning only where it could flatter a verdict.
    if DRIFTS.keys() & limited or not any(each.shows_drift for each in limited.values()):
        finding.warnings = without(finding.warnings, "wander", "unsettled")
    if "slipped" in flags and "unexplained" in flags:
        # A retest would not cure it, as it may a slip of the link.
        finding.values, finding.problem = {}, first_of(finding.warnings, "slipped")
    elif "slipped" in flags:
        reason = "samples were lost, repeated or stale. Check the firmware's buffer"
        finding.unsettled |= dict.fromkeys(finding.values, reason)
    if "miscoded" in flags:
        finding.values, finding.cause = {}, Cause("miscoded")
        finding.problem = Doubt("miscoded: the sign or the byte order is wrong", "miscoded")
    return finding


def stuck_bits(record: Codes) -> tuple[int, ...]:
    """Return the bits that never change, among those that a tone of this size must toggle."""
    return unchanging_bits(record, int(np.ptp(record)) // 2)


def with_stuck_bits(finding: Finding, record: Codes) -> Finding:
    finding.add_faulty("stuck_bits", "stuck bit", stuck_bits(record))
    return finding
