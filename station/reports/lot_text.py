"""A lot's statistics in words, the same on a terminal and on a page."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence

import numpy as np

from station.history.standing import Tally
from station.history.yields import Yield
from station.quality.pareto import Bar
from station.quality.sites import SiteSummary
from station.quality.stage_summary import StageSummary, Statistic
from station.quality.summary import Failure, Summary
from station.reports.wording import plural, quantity, virtual_left_out_notice, when
from station.store import Selection
from station.text import first_few

SIGMAS = (
    "Cpk uses σ within: the mean moving range of successive boards over 1.128. "
    "Ppk uses σ overall: the sample standard deviation."
)
_LEFT_OUT = {"error": "ERROR", "aborted": "ABORTED", "golden": "golden", "drift": "drift check"}
_NAMED = 3
SERIALS_NAMED = 10
_BOARDS_TO_SEE_DRIFT = 40


def scope(selection: Selection) -> str:
    names = "lot", "product", "stage", "station", "site"
    labels = {name: getattr(selection, name) for name in names}
    parts = [f"{name} {value}" for name, value in labels.items() if value is not None]
    if selection.serials:
        parts.append(f"serial {', '.join(selection.serials)}")
    if selection.since:
        parts.append(f"from {when(selection.since)} UTC")
    if selection.until:
        parts.append(f"before {when(selection.until)} UTC")
    text = ", ".join(parts) or "all runs"
    return text[0].upper() + text[1:]


def percent(share: Yield) -> str:
    if share.pct is None:
        return "-"
    # One failure in thousands must not round away.
    return f"{min(share.pct, 99.9) if share.failed else share.pct:.1f} %"


def yield_text(share: Yield) -> str:
    return f"{percent(share)} ({share.passed} of {share.boards})"


def yield_lines(boards: Tally) -> list[tuple[str, str]]:
    unknown = len(boards.no_verdict)
    beside = f", and {plural(unknown, 'board')} with no verdict" if unknown else ""
    return [
        ("First-pass yield", yield_text(boards.first_pass) + beside),
        ("Final yield", yield_text(boards.final) + beside),
    ]


def channels_text(bar: Bar, channels: Collection[str]) -> str:
    """Say where a fault is, and name no channel that does not stand out from the rest."""
    counts = list(bar.channels.values())
    is_on_all = len(channels) > 1 and all(channel in bar.channels for channel in channels)
    if is_on_all and 2 * min(counts) > bar.boards:
        return "all channels"
    if len(counts) > _NAMED and counts[0] <= 2 * counts[_NAMED]:
        return "spread over all channels" if is_on_all else f"{len(counts)} channels"
    if min(counts) == bar.boards:
        return ", ".join(bar.channels)
    return _commonest(bar.channels.items())


def site_name(site: SiteSummary, stage: StageSummary) -> str:
    has_one_station = len({each.id.station for each in stage.sites}) == 1
    return f"site {site.id.site}" + ("" if has_one_station else f" of {site.id.station}")


def biased_channels(site: SiteSummary) -> dict[str, list[str]]:
    """Return the channels on which a site differs, by measurement, the clearest first."""
    found = defaultdict(list)
    for each in site.biases:
        found[each.column.label].append(each.column.channel)
    return found


def site_remark(site: SiteSummary) -> str:
    found = ["LOW YIELD"] if site.low_yield else []
    if site.biases:
        found.append(f"DIFFERS in {plural(len(biased_channels(site)), 'measurement')}")
    return ", ".join(found)


def failure_remark(failure: Failure) -> str:
    return "" if failure.is_chosen else "in a run outside this selection"


def _commonest(counts: Iterable[tuple[str, int]]) -> str:
    return first_few([f"{name} ×{boards}" for name, boards in counts], _NAMED)


def named_boards(summary: Summary) -> dict[str, list[str]]:
    """Return the serial numbers that the yields do not explain, by what is to be said of them."""
    mended = dict.fromkeys(each.run.serial for each in summary.failures if each.is_mended)
    groups = {
        "No verdict yet, so not to be shipped": [each.serial for each in summary.boards.no_verdict],
        "Passed a retest outside this selection, which its final yield does not count": [*mended],
    }
    return {words: serials for words, serials in groups.items() if serials}


def counting_notes(summary: Summary, *, names_boards: bool = True) -> Iterator[str]:
    for words, serials in named_boards(summary).items() if names_boards else ():
        yield f"{words}: {first_few(serials, SERIALS_NAMED)}."
    if summary.left_out:
        kinds = (f"{count} {_LEFT_OUT.get(kind, kind)}" for kind, count in summary.left_out.items())
        yield f"Runs left out of yield: {', '.join(kinds)}."
    if notice := virtual_left_out_notice(summary.virtual_left_out):
        yield notice
    if summary.tested_before:
        yield (
            f"First tested outside this selection, so not in first-pass yield: "
            f"{plural(summary.tested_before, 'board')}."
        )


def by_measurement(statistics: Iterable[Statistic]) -> dict[str, list[Statistic]]:
    """Gather the channels of each measurement."""
    groups = defaultdict(list)
    for each in statistics:
        groups[each.column.label].append(each)
    return groups


def drifted(stage: StageSummary) -> list[tuple[Statistic, str]]:
    """Return each measurement that moved, with its worst channel, the least capable first."""
    found = []
    for name, channels in by_measurement(stage.statistics).items():
        if not (moved := sorted((each for each in channels if each.shift), key=ppk_order)):
            continue
        column, shift = moved[0].column, moved[0].shift
        assert shift
        where = ", ".join(each.column.channel for each in moved)
        mean = "mean" if len(moved) == 1 else f"the mean of {column.channel} was"
        text = (
            f"{name} on {'all channels' if len(moved) == len(channels) > 1 else where}: "
            f"{mean} {quantity(shift.mean_before, column.unit)} before board {shift.start + 1} "
            f"({stage.sample[shift.start].serial}), then {quantity(shift.mean_after, column.unit)}"
        )
        found.append((moved[0], text))
    return sorted(found, key=lambda pair: ppk_order(pair[0]))


def no_drift(stage: StageSummary) -> str:
    if len(stage.sample) < _BOARDS_TO_SEE_DRIFT:
        return f"Too few boards to tell: it takes about {_BOARDS_TO_SEE_DRIFT}."
    return "No measurement made a lasting move."


def worst_channel(channels: Iterable[Statistic]) -> Statistic:
    """Return the channel that failed most, or else the least capable."""
    return min(channels, key=lambda each: (-each.failed, ppk_order(each)))


def boards_failed(channels: Iterable[Statistic]) -> int:
    """Return how many boards failed a measurement on any channel."""
    return int(np.any([each.column.failed for each in channels], axis=0).sum())


def all_alike(channels: Sequence[Statistic]) -> bool:
    """Return whether every board passed with the same value on every channel."""
    return len({each.capability.mean for each in channels}) == 1 and all(
        each.capability.note == "constant"
        and is_unremarkable(each)
        and each.capability.count == len(each.column.values)
        and not each.failed
        for each in channels
    )


def failed_where(statistic: Statistic, stage: StageSummary) -> str:
    """Count the failures that a chart of one channel shows, and then those that it does not."""
    column, failed = statistic.column, statistic.failed
    text = f"{failed or 'None'} failed"
    if unmeasured := failed - drawn_failures(statistic):
        text += " with no value" if unmeasured == failed else f", {unmeasured} with no value"
    if others := boards_failed(by_measurement(stage.statistics)[column.label]) - failed:
        text += f" on {column.channel}, and {others} only on other channels"
    return text


def drawn_failures(statistic: Statistic) -> int:
    """Return how many of a channel's failures have a value."""
    return int(np.isfinite(statistic.column.values[statistic.column.failed]).sum())


def failed_serials(statistic: Statistic, stage: StageSummary) -> list[str]:
    return [stage.sample[place].serial for place in np.flatnonzero(statistic.column.failed)]


def ppk_order(statistic: Statistic) -> tuple[float, int]:
    ppk = statistic.capability.ppk
    return float("inf") if ppk is None else ppk, -statistic.failed


def label(statistic: Statistic) -> str:
    return f"{statistic.column.label} {statistic.column.channel}"


def is_unremarkable(statistic: Statistic) -> bool:
    """Return whether `remarks` has nothing to say beyond the capability's own note."""
    return not (statistic.shift or statistic.column.limits_changed or statistic.column.texts)


def remarks(statistic: Statistic, stands_for: Sequence[Statistic] = ()) -> str:
    """Return a row's remarks. One that `stands_for` several channels shows a drift of any."""
    column, found = statistic.column, []
    if any(each.shift for each in (statistic, *stands_for)):
        found.append("DRIFT")
    if column.limits_changed:
        found.append("limits changed")
    if column.texts:
        found.append(_commonest((f"'{text}'", n) for text, n in column.texts.most_common()))
    elif statistic.capability.note:
        found.append(statistic.capability.note)
    return ", ".join(found)


def mean_text(statistic: Statistic) -> str:
    column = statistic.column
    return f"{column.bound_sign} {quantity(statistic.capability.mean, column.unit)}".lstrip()


def index_text(index: float | None) -> str:
    return "-" if index is None else f"{index:.{2 if abs(index) < 100 else 0}f}"


def time_shares(stage: StageSummary) -> list[tuple[str, float, float]]:
    """Return each step's mean seconds and percentage, and then the rest of the run's."""
    if not stage.timing or not (total_s := stage.timing.duration_s):
        return []
    steps_s = stage.timing.step_durations_s
    parts = [*steps_s.items(), ("between steps", max(total_s - sum(steps_s.values()), 0.0))]
    return [(name, part_s, 100 * part_s / total_s) for name, part_s in parts]
