"""Which of a run's measurements an operator is shown, on a terminal and on the page."""

from dataclasses import dataclass

from station.reports.wording import natural_order
from station.runs import Measurement, Run

_SHOWN_A_CHANNEL = 4


@dataclass(frozen=True)
class ChannelSummary:
    channel: str
    cause: str
    shown: list[Measurement]
    """At least one of each step that failed."""
    more: int


def summarise_channels(run: Run) -> list[ChannelSummary]:
    """Return what failed on each channel, or if nothing did, what is marginal."""
    by_channel: dict[str, list[Measurement]] = {}
    for each in run.failures or [each for each in run.measurements if each.marginal]:
        by_channel.setdefault(each.channel, []).append(each)
    state = "out of limits" if run.failures else "marginal"
    found = []
    for channel in sorted(by_channel, key=natural_order):
        measurements = by_channel[channel]
        firsts = {each.step: each for each in reversed(measurements)}
        ranked = sorted(measurements, key=lambda each: firsts[each.step] is not each)
        chosen = set(ranked[: max(_SHOWN_A_CHANNEL, len(firsts))])
        shown = [each for each in measurements if each in chosen]
        cause = run.causes.get(channel, state)
        found.append(ChannelSummary(channel, cause, shown, len(measurements) - len(shown)))
    return found
