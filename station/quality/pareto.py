"""What failed, commonest first. A board counts once for each way in which it failed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from station.analysis.records import Mask
from station.causes import SuspectPart
from station.runs import Run
from station.store.columns import Column

Kind = Literal["part", "cause", "measurement"]


@dataclass(frozen=True)
class Bar:
    kind: Kind
    name: str
    places: frozenset[int]
    """The index in the sample of each board that has it."""
    channels: dict[str, int]
    """Boards by channel, commonest first."""
    detail: str = ""
    """What a suspect part most often looks like, such as "C3 x1.5"."""

    @property
    def boards(self) -> int:
        return len(self.places)


class _Suspicion(NamedTuple):
    place: int
    channel: str
    likeliest: tuple[SuspectPart, ...]

    @property
    def parts(self) -> set[str]:
        return {each.part for each in self.likeliest}


def failure_pareto(columns: Iterable[Column], among: Mask) -> list[Bar]:
    events = (
        (column.label, column.channel, place)
        for column in columns
        for place in np.flatnonzero(column.failed & among).tolist()
    )
    return _bars("measurement", events)


def cause_pareto(runs: Sequence[Run], among: Mask) -> list[Bar]:
    """Count the likely causes, and with them the suspect parts."""
    causes = [
        (place, channel, cause)
        for place in np.flatnonzero(among).tolist()
        for channel, own in runs[place].diagnoses.items()
        for cause in own
    ]
    parts = _part_bars(
        [
            _Suspicion(n, channel, cause.suspects[0])
            for n, channel, cause in causes
            if cause.suspects
        ]
    )
    kinds = _bars("cause", ((cause.kind, channel, place) for place, channel, cause in causes))
    return sorted([*parts, *kinds], key=lambda bar: -bar.boards)


def main_faults(runs: Sequence[Run], columns: Sequence[Column], failed: Mask) -> list[Bar]:
    """Put each failed board down to one fault, and return the faults, commonest first.

    One wrong part shows as several causes and a dozen failed measurements. So a board goes to a
    part before a cause, and to a measurement only if it has neither.
    """
    faults, left = [], failed.copy()
    while bars := cause_pareto(runs, left) or failure_pareto(columns, left):
        # A part's boards count double, because not every board with a wrong part has it named.
        fault = max(bars, key=lambda bar: 2 * bar.boards if bar.kind == "part" else bar.boards)
        faults.append(fault)
        left[list(fault.places)] = False
    return sorted(faults, key=lambda bar: -bar.boards)


def has_bad_part(runs: Sequence[Run]) -> Mask:
    """Mark the boards with a suspect part, or with a cause that one gave on another board."""
    causes = [[cause for own in run.diagnoses.values() for cause in own] for run in runs]
    kinds = {cause.kind for own in causes for cause in own if cause.suspects}
    return np.array([any(cause.kind in kinds for cause in own) for own in causes], np.bool_)


def _part_bars(left: list[_Suspicion]) -> Iterator[Bar]:
    """Count "C3" on one channel and "C3 or C4" on another as the one part that both allow."""
    while left:
        counts = Counter(part for each in left for part in sorted(each.parts))
        ((commonest, _),) = counts.most_common(1)
        own = [each for each in left if commonest in each.parts]
        left = [each for each in left if commonest not in each.parts]
        parts = sorted(set.intersection(*(each.parts for each in own)))
        looks = Counter(suspect for each in own for suspect in each.likeliest).most_common()
        typical = (next(look for look, _ in looks if look.part == part) for part in parts)
        yield _bar(
            "part",
            f"suspect {' or '.join(parts)}",
            [(each.channel, each.place) for each in own],
            " or ".join(" ".join(look).strip() for look in typical),
        )


def _bars(kind: Kind, events: Iterable[tuple[str, str, int]]) -> list[Bar]:
    found = defaultdict(list)
    for name, channel, place in events:
        found[name].append((channel, place))
    return sorted((_bar(kind, *each) for each in found.items()), key=lambda bar: -bar.boards)


def _bar(kind: Kind, name: str, found_at: Sequence[tuple[str, int]], detail: str = "") -> Bar:
    channels = Counter(channel for channel, _ in dict.fromkeys(found_at))
    places = frozenset(place for _, place in found_at)
    return Bar(kind, name, places, dict(channels.most_common()), detail)
