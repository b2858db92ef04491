"""What failed, commonest first. A board counts once for each way in which it failed."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from station.runs import Run
from station.store.columns import Column


@dataclass(frozen=True)
class Bar:
    name: str
    boards: int
    channels: dict[str, int]
    """Boards by channel, commonest first."""


def failure_pareto(columns: Iterable[Column], among: NDArray[np.bool_]) -> list[Bar]:
    return _bars(
        (f"{column.step} {column.name}", column.channel, int(board))
        for column in columns
        for board in np.flatnonzero(column.failed & among)
    )


def cause_pareto(runs: Sequence[Run], among: NDArray[np.bool_]) -> list[Bar]:
    return _bars(
        (kind, channel, board)
        for board in np.flatnonzero(among).tolist()
        for channel, kind in _kinds(runs[board])
    )


def channel_counts(columns: Iterable[Column], among: NDArray[np.bool_]) -> Counter[str]:
    failed: dict[str, NDArray[np.bool_]] = {}
    for column in columns:
        failed[column.channel] = (column.failed & among) | failed.get(column.channel, False)
    return Counter({channel: int(boards.sum()) for channel, boards in failed.items()})


def _kinds(run: Run) -> Iterator[tuple[str, str]]:
    for channel, causes in run.diagnoses.items():
        for cause in causes:
            yield channel, cause.kind
            if cause.suspects:
                parts = sorted(each.part for each in cause.suspects[0])
                yield channel, f"suspect {' or '.join(parts)}"


def _bars(events: Iterable[tuple[str, str, int]]) -> list[Bar]:
    boards: defaultdict[str, set[int]] = defaultdict(set)
    channels: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for name, channel, board in dict.fromkeys(events):
        boards[name].add(board)
        channels[name][channel] += 1
    bars = [Bar(name, len(boards[name]), dict(channels[name].most_common())) for name in boards]
    return sorted(bars, key=lambda bar: -bar.boards)
