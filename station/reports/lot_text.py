"""A lot's statistics in words, the same on a terminal and on a page."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

from station.quality.pareto import Bar
from station.quality.summary import Drop, Statistic, Summary
from station.quality.yields import Yield
from station.reports.wording import quantity
from station.runs import Run
from station.store import Selection
from station.store.columns import Column

SIGMAS = (
    "Cpk uses σ within: the mean moving range of successive boards over 1.128. "
    "Ppk uses σ overall: the sample standard deviation."
)
_LEFT_OUT = {"error": "ERROR", "aborted": "ABORTED", "golden": "golden", "drift": "drift check"}
_NAMED = 3
_BOARDS_TO_SEE_DRIFT = 40


def plural(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def when(utc: datetime) -> str:
    return f"{utc:%Y-%m-%d %H:%M:%S}"


def scope(selection: Selection) -> str:
    parts = []
    if selection.lot is not None:
        parts.append(f"lot {selection.lot}")
    if selection.serials:
        parts.append(f"serial {', '.join(selection.serials)}")
    if selection.since:
        parts.append(f"from {when(selection.since)} UTC")
    if selection.until:
        parts.append(f"before {when(selection.until)} UTC")
    text = ", ".join(parts) or "all runs"
    return text[0].upper() + text[1:]


def virtual_notice(runs: Sequence[Run]) -> str:
    if not (virtual := sum(run.virtual for run in runs)):
        return ""
    if virtual == len(runs):
        return "Virtual bench: these results are simulated, and no real board was tested."
    return f"Virtual bench: {virtual} of these {len(runs)} runs are simulated, among real ones."


def percent(share: Yield) -> str:
    if share.pct is None:
        return "-"
    # One failure in thousands must not round away.
    return f"{min(share.pct, 99.9) if share.failed else share.pct:.1f} %"


def yield_text(share: Yield) -> str:
    return f"{percent(share)} ({share.passed} of {share.boards})"


def channels_text(bar: Bar) -> str:
    return _commonest(bar.channels.items())


def is_text(channels: Sequence[Statistic]) -> bool:
    """Return whether a measurement has texts and no numbers."""
    has_numbers = any(each.capability.count for each in channels)
    return not has_numbers and any(each.column.texts for each in channels)


def texts_summary(column: Column) -> str:
    return _commonest((f"'{text}'", boards) for text, boards in column.texts.most_common())


def _commonest(counts: Iterable[tuple[str, int]]) -> str:
    named = [f"{name} ×{boards}" for name, boards in counts]
    more = f" and {len(named) - _NAMED} more" if len(named) > _NAMED else ""
    return ", ".join(named[:_NAMED]) + more


def causes_text(run: Run) -> str:
    return "; ".join(f"{channel} {cause}" for channel, cause in run.causes.items())


def counting_notes(summary: Summary) -> Iterator[str]:
    if summary.left_out:
        kinds = (f"{count} {_LEFT_OUT.get(kind, kind)}" for kind, count in summary.left_out.items())
        yield f"Runs left out of yield: {', '.join(kinds)}."
    if returned := summary.final.boards - summary.first_pass.boards:
        yield (
            f"First tested outside this selection, so not in first-pass yield: "
            f"{plural(returned, 'board')}."
        )
    if summary.sample and not summary.first_pass.boards:
        yield "Every run here is a retest. The statistics use each board's earliest."


def explanation(summary: Summary) -> list[str]:
    """Return a headline on the yield, and then the evidence for it."""
    whole = Yield.of([run.verdict == "PASS" for run in summary.sample])
    if not whole.boards:
        return ["No production run with a verdict, so there is no yield."]
    if not whole.failed:
        return [f"No board failed its first run here, of {whole.boards} tested."]
    if summary.drop:
        lines = list(_drop_lines(summary.sample, summary.drop))
    else:
        lines = [f"{whole.failed} of {plural(whole.boards, 'board')} failed, with no clear onset."]
        for label, bars in (("cause", summary.causes), ("failure", summary.failures)):
            lines += [f"Commonest {label}: {_bar_text(bar, whole)}." for bar in bars[:1]]
    lines += [
        f"Failures go with {each.factor} {each.value}: its yield is {yield_text(each.affected)}, "
        f"against {yield_text(each.others)} without it."
        for each in summary.suspects[: 2 * _NAMED]
    ]
    if summary.drop and not summary.suspects:
        lines.append(
            "No lot, operator, station, instrument, software or configuration file lines up with "
            "it. Look at the boards' parts and assembly, and run the drift check on the bench."
        )
    return lines


def by_measurement(statistics: Iterable[Statistic]) -> dict[str, list[Statistic]]:
    """Gather the channels of each measurement."""
    groups = defaultdict(list)
    for each in statistics:
        groups[f"{each.column.step} {each.column.name}"].append(each)
    return groups


def drifted(summary: Summary) -> list[tuple[Statistic, str]]:
    """Return each measurement that moved, on its worst channel, the least capable first."""
    found = []
    for channels in by_measurement(each for each in summary.statistics if each.shift).values():
        worst = min(channels, key=ppk_order)
        assert worst.shift
        unit, shift = worst.column.unit, worst.shift
        others = [each.column.channel for each in channels if each is not worst]
        text = (
            f"mean {quantity(shift.mean_before, unit)} before board {shift.start + 1} "
            f"({summary.sample[shift.start].serial}), then {quantity(shift.mean_after, unit)}"
        )
        found.append((worst, f"{text}; also on {', '.join(others)}" if others else text))
    return sorted(found, key=lambda pair: ppk_order(pair[0]))


def no_drift(summary: Summary) -> str:
    if len(summary.sample) < _BOARDS_TO_SEE_DRIFT:
        return f"None found, but it takes about {_BOARDS_TO_SEE_DRIFT} boards to tell."
    return "No measurement drifted."


def all_alike(channels: Sequence[Statistic]) -> bool:
    """Return whether every board passed with the same value on every channel."""
    return len({each.capability.mean for each in channels}) == 1 and all(
        remarks(each) == "constant"
        and each.capability.count == len(each.column.values)
        and not each.failed
        for each in channels
    )


def ppk_order(statistic: Statistic) -> tuple[float, int]:
    ppk = statistic.capability.ppk
    return float("inf") if ppk is None else ppk, -statistic.failed


def label(statistic: Statistic) -> str:
    return f"{statistic.column.step} {statistic.column.name} {statistic.column.channel}"


def remarks(statistic: Statistic) -> str:
    found = []
    if statistic.shift:
        found.append("DRIFT")
    if statistic.column.limits_changed:
        found.append("limits changed")
    if statistic.column.texts:
        found.append(texts_summary(statistic.column))
    elif statistic.capability.note:
        found.append(statistic.capability.note)
    return ", ".join(found)


def index_text(index: float | None) -> str:
    return "-" if index is None else f"{index:.{2 if abs(index) < 100 else 0}f}"


def time_shares(summary: Summary) -> list[tuple[str, float, float]]:
    """Return each step's mean seconds and percentage, and then the rest of the run's."""
    if not summary.timing or not (total_s := summary.timing.duration_s):
        return []
    steps_s = summary.timing.step_durations_s
    parts = [*steps_s.items(), ("between steps", max(total_s - sum(steps_s.values()), 0.0))]
    return [(name, part_s, 100 * part_s / total_s) for name, part_s in parts]


def _drop_lines(sample: Sequence[Run], drop: Drop) -> Iterator[str]:
    def board(place: int) -> str:
        return f"board {place + 1} ({sample[place].serial}, {when(sample[place].started_at)} UTC)"

    start, stop = drop.stretch.start, drop.stretch.stop
    good, bad = percent(drop.outside), percent(drop.inside)
    if start == 0:
        yield f"Yield was {bad} up to {board(stop - 1)}, and then rose to {good}."
    else:
        end = "had not recovered by the last board"
        end = end if stop == len(sample) else f"recovered after {board(stop - 1)}"
        yield f"Yield fell from {good} to {bad} at {board(start)}, and {end}."
    channel, boards = drop.channels.most_common(1)[0] if drop.channels else ("", 0)
    if boards > drop.inside.failed / 2:
        yield f"{boards} of the {drop.inside.failed} boards that failed then did so on {channel}."
    for kind, (inside, outside) in (("cause", drop.causes), ("failure", drop.failures)):
        elsewhere = {bar.name: bar.boards for bar in outside}
        excess = {
            bar.name: bar.boards / drop.inside.boards
            - elsewhere.get(bar.name, 0) / drop.outside.boards
            for bar in inside
        }
        lost = drop.inside.failed / drop.inside.boards - drop.outside.failed / drop.outside.boards
        # What explains under a quarter of the loss would only distract.
        grown = [bar for bar in inside if excess[bar.name] >= lost / 4]
        for bar in sorted(grown, key=lambda bar: -excess[bar.name])[:2]:
            yield (
                f"A {kind} that grew: {_bar_text(bar, drop.inside)}, against "
                f"{elsewhere.get(bar.name, 0)} of the other {drop.outside.boards}."
            )


def _bar_text(bar: Bar, among: Yield) -> str:
    return f"{bar.name} ({channels_text(bar)}), on {bar.boards} of {plural(among.boards, 'board')}"
