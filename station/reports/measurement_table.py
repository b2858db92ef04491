"""A run's measurements as tables with a column for each channel, and its key figures."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import ceil, inf

from station.reports.wording import bound_sign, quantity, readable_unit
from station.runs import GLITCHES, REPLY, UID, WHOLE_BOARD, Measurement, Run, Verdict
from station.text import first_few

_MOST_COLUMNS = 8
_DIGITS = 5
_SMALLEST_IN_DECIMALS = 0.01
# By how many stages share the certificate's one page with them.
_KEY_FIGURES = {1: 12, 2: 10, 3: 6}
_FEWEST_KEY_FIGURES = 4


@dataclass(frozen=True)
class Row:
    """One measurement, on the channels that have it in one unit."""

    by_channel: dict[str, Measurement]

    @property
    def steps(self) -> str:
        return first_few(sorted({each.step for each in self.by_channel.values()}), 3)

    @property
    def worst(self) -> Measurement:
        """The one that is furthest outside its limits, or else nearest to them."""
        return min(self.by_channel.values(), key=_badness)

    @property
    def shares_limits(self) -> bool:
        return len({(each.low, each.high) for each in self.by_channel.values()}) == 1

    @property
    def spread(self) -> str:
        """The lowest and the highest value of all channels."""
        made = [each for each in self.by_channel.values() if each.value is not None]
        if self.worst.text or not made:
            return self.worst.text or "not measured"
        made.sort(key=lambda each: each.value or 0.0)
        ends = [made[0], made[-1]]
        # Of bounds alone, the loosest says all.
        if (signs := {bound_sign(each.note) for each in made}) in ({"≤"}, {"≥"}):
            ends = [made[-1] if signs == {"≤"} else made[0]]
        texts = (f"{bound_sign(e.note)} {quantity(e.value, e.unit)}".strip() for e in ends)
        missing = [name for name, each in self.by_channel.items() if each.value is None]
        gap = f"; none on {first_few(missing, 2)}" if missing else ""
        return " to ".join(dict.fromkeys(texts)) + gap

    @property
    def unit(self) -> str:
        """The unit of `number` and `limits`."""
        return self._scale_and_unit[1]

    def number(self, value: float | None) -> str:
        """Return a value with as many decimals as the rest of the row, which keeps it narrow."""
        if value is None:
            return "-"
        scale = self._scale_and_unit[0]
        if scale >= 1 and all(each == round(each) for each in (value, *self._values)):
            return f"{value * scale:.0f}"
        if 0 < self._largest * scale < _SMALLEST_IN_DECIMALS:
            return f"{value * scale:.3g}"
        whole_digits = len(f"{self._largest * scale:.0f}")
        return f"{value * scale:.{max(_DIGITS - whole_digits, 0)}f}"

    def limits(self, each: Measurement) -> str:
        scale = self._scale_and_unit[0]
        if each.low is None:
            return "" if each.high is None else f"≤ {each.high * scale:g}"
        if each.high is None:
            return f"≥ {each.low * scale:g}"
        return f"{each.low * scale:g} to {each.high * scale:g}"

    @property
    def _values(self) -> list[float]:
        return [each.value for each in self.by_channel.values() if each.value is not None]

    @property
    def _largest(self) -> float:
        return max(map(abs, self._values), default=0.0)

    @property
    def _scale_and_unit(self) -> tuple[float, str]:
        scale, unit = readable_unit(self._largest, self.worst.unit)
        if self._largest * scale >= 1e6 and any(each != round(each) for each in self._values):
            return 1e-6 * scale, f"10⁶ {unit}"
        return scale, unit


@dataclass(frozen=True)
class Table:
    channels: list[str]
    rows: list[Row]

    def step_notes(self, step: str) -> str:
        """Say once why a channel lacks several values of a step."""
        return self._notes(each for each in self._shared_reasons if each.step == step)

    def row_notes(self, row: Row) -> str:
        own = row.by_channel.values()
        return self._notes(each for each in own if each not in self._shared_reasons)

    @cached_property
    def _shared_reasons(self) -> dict[Measurement, None]:
        cells = (each for row in self.rows for each in row.by_channel.values())
        blank = [each for each in cells if each.value is None and each.text is None]
        counts = Counter((each.step, each.channel, each.note) for each in blank)
        return dict.fromkeys(e for e in blank if counts[e.step, e.channel, e.note] > 1)

    def _notes(self, measurements: Iterable[Measurement]) -> str:
        """Return each note after its channels. A bound that is settled needs only its sign."""
        channels: dict[str, dict[str, None]] = {}
        for each in measurements:
            if each.note and (each.is_unsettled or not bound_sign(each.note)):
                channels.setdefault(each.note, {})[each.channel] = None
        return "; ".join(
            note if len(own) == len(self.channels) else f"{', '.join(own)}: {note}"
            for note, own in channels.items()
        )


def measurement_tables(run: Run) -> list[Table]:
    """Return a table of the whole board, and then as many of the channels as a page can fit."""
    names = dict.fromkeys(each.channel for each in run.measurements)
    channels = [name for name in names if name != WHOLE_BOARD]
    groups = [[WHOLE_BOARD]] if WHOLE_BOARD in names else []
    if channels:
        width = ceil(len(channels) / ceil(len(channels) / _MOST_COLUMNS))
        groups += [channels[first : first + width] for first in range(0, len(channels), width)]
    return [
        Table(group, _rows(each for each in run.measurements if each.channel in group))
        for group in groups
    ]


def key_figures(runs: Sequence[Run]) -> list[tuple[Run, Row]]:
    """Return a few judged measurements: any that did not pass, and then the most telling."""
    judged = [
        (run, row)
        for run in runs
        for row in _rows(each for each in run.measurements if _is_worth_quoting(each))
    ]
    # A sweep, or a second stage, repeats a measurement, and its worst stands for all. Steps that
    # divide the channels among them share a row.
    worst: dict[tuple[str, str], tuple[Run, Row]] = {}
    for run, row in sorted(judged, key=lambda pair: _badness(pair[1].worst)):
        own_run, own = worst.setdefault((row.worst.name, row.worst.unit), (run, row))
        if own_run is run and own.by_channel.keys().isdisjoint(row.by_channel):
            own.by_channel.update(row.by_channel)
    ranked = sorted(worst.values(), key=lambda pair: _importance(pair[0], pair[1].worst))
    return ranked[: _KEY_FIGURES.get(len(runs), _FEWEST_KEY_FIGURES)]


def _is_worth_quoting(each: Measurement) -> bool:
    if each.verdict == Verdict.PASS:
        return each.name not in (UID, GLITCHES, REPLY)
    return each.verdict is not None


def _rows(measurements: Iterable[Measurement]) -> list[Row]:
    rows: dict[tuple[str, str], dict[str, Row]] = {}
    for each in measurements:
        by_unit = rows.setdefault((each.step, each.name), {})
        by_unit.setdefault(each.unit, Row({})).by_channel[each.channel] = each
    return [row for by_unit in rows.values() for row in by_unit.values()]


def _badness(each: Measurement) -> tuple[bool, bool, bool, float]:
    """Sort failures first, then what is unsettled or marginal, each by its margin."""
    margin = inf if each.margin is None else each.margin
    return each.verdict != Verdict.FAIL, each.verdict != Verdict.ERROR, not each.marginal, margin


def _importance(run: Run, each: Measurement) -> tuple[bool, bool, bool, bool, int]:
    names = run.key_figures
    place = names.index(each.name) if each.name in names else len(names)
    return *_badness(each)[:3], each.channel != WHOLE_BOARD, place
