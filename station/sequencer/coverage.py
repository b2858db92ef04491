"""What a sequence leaves unjudged, so that a bad board could pass."""

from collections.abc import Sequence

from station.config.limits import ChannelLimits
from station.doubts import Doubt
from station.runs import GLITCHES
from station.steps.base import Step

# Every step counts glitches, and a dead channel has none.
_PROVES_NOTHING = {GLITCHES}
_OR_RECORD = "or give the step record_only = true"


def judged_channels(limits: ChannelLimits) -> list[str]:
    return [channel for channel, own in limits.items() if own.keys() - _PROVES_NOTHING]


def step_warnings(step: Step, limits: ChannelLimits, window_file: str | None) -> list[Doubt]:
    """Return a warning for each way in which a step judges less than it measures."""
    if window_file:
        return []
    warnings = []
    if window_file == "":
        words = 'the golden window is off, because the limits say window = "". Name its file'
        warnings.append(Doubt(f"{words}, {_OR_RECORD}", step=step.name))
    quantities = step.measured_quantities().values()
    if step.measures_board and all(each.needs_no_limit for each in quantities):
        return warnings
    judged = judged_channels(limits)
    if not judged:
        warnings.append(Doubt(f"no limit judges this step. Add one, {_OR_RECORD}", step=step.name))
    elif unjudged := [channel for channel in limits if channel not in judged]:
        words = "no limit judges this channel. Add one, leave it out of the step's channels"
        warnings.append(Doubt(f"{words}, {_OR_RECORD}", step=step.name, channels=unjudged))
    return warnings


def unmeasured_warnings(channels: Sequence[str], measured: set[str]) -> list[str]:
    """Return a warning if the board has channels that no step looks at."""
    absent = [channel for channel in channels if channel not in measured]
    if not absent:
        return []
    return [
        f"no limit judges {', '.join(absent)}, which no step measures, so a dead channel would "
        "pass. Add to a step's channels, or add a step with record_only = true"
    ]
