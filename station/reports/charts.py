"""The geometry of the lot report's charts, which `templates/charts.html` draws as SVG.

A report has some 600 of them, and matplotlib takes about a tenth of a second over each.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from station.analysis.records import Floats
from station.history.yields import Yield
from station.quality.stage_summary import StageSummary, Statistic
from station.reports.wording import quantity
from station.runs import Run

WIDTH, HEIGHT = 600, 100
"""The size of every chart in SVG coordinates, with y downwards. The page scales it to fit."""

_BINS = 40
_MOST_POINTS = 300
_MOST_GROUPS = 60
_PADDING = 0.06
_LABEL_HEIGHT = 15


@dataclass(frozen=True)
class Level:
    """A horizontal line. `kind` is limit, control or mean."""

    kind: str
    value: float
    y: float


@dataclass(frozen=True)
class ControlChart:
    """An individuals chart, and beside it a histogram on the same scale."""

    line: str
    failures: str
    histogram: str
    levels: list[Level]
    shift_x: float | None
    unmeasured: str
    """An upright line for each board that failed with no value to draw."""


@dataclass(frozen=True)
class YieldBar:
    x: float
    width: float
    first: Run
    share: Yield


def control_chart(statistic: Statistic) -> ControlChart | None:
    column, described = statistic.column, statistic.capability
    if described.mean is None:
        return None
    made = np.flatnonzero(np.isfinite(column.values))
    values = column.values[made]
    levels = [("limit", limit) for limit in (column.low, column.high) if limit is not None]
    levels.append(("mean", described.mean))
    if sigma := described.sigma_within:
        levels += [("control", described.mean + side * 3 * sigma) for side in (-1, 1)]
    bottom, top = axis_range(values, [value for _, value in levels])

    def heights(of: Floats | float) -> Floats:
        return np.asarray(HEIGHT * (top - of) / (top - bottom)).clip(1, HEIGHT - 1)

    step = WIDTH / len(column.values)
    points = np.c_[(made + 0.5) * step, heights(values)].round().astype(int)
    line = "M" + " ".join(f"{x},{y}" for x, y in points[_decimate_min_max(values)].tolist()) + "h0"
    failures = sorted(set(map(tuple, points[column.failed[made]].tolist())))
    unmeasured = (np.flatnonzero(column.failed & np.isnan(column.values)) + 0.5) * step
    counts, edges = np.histogram(heights(values), _BINS, (0, HEIGHT))
    # A single stray board must still show beside a thousand others.
    lengths = np.where(counts, np.maximum(WIDTH * counts / counts.max(), WIDTH / 25), 0)
    return ControlChart(
        line,
        "".join(f"M{x},{y}h0" for x, y in failures),
        "".join(
            f"M0,{y:g}h{length:.0f}v{HEIGHT / _BINS:g}H0z"
            for y, length in zip(edges, lengths, strict=False)
            if length
        ),
        [Level(kind, value, round(float(heights(value)), 1)) for kind, value in levels],
        round(statistic.shift.start * step, 1) if statistic.shift else None,
        "".join(f"M{x:g},0V{HEIGHT}" for x in np.unique(unmeasured.round())),
    )


def labels(chart: ControlChart, unit: str) -> dict[Level, str]:
    """Return the labels of the levels that fit without overlapping. Limits take priority."""
    kept: dict[Level, str] = {}
    for level in chart.levels:
        text = quantity(level.value, unit, 4)
        has_room = all(abs(level.y - other.y) >= _LABEL_HEIGHT for other in kept)
        if has_room and text not in kept.values():
            kept[level] = text
    return kept


def yield_bars(stage: StageSummary) -> list[YieldBar]:
    """Return the yield of successive groups of boards."""
    sample = stage.sample
    groups = min(len(sample), _MOST_GROUPS)
    edges = np.linspace(0, len(sample), groups + 1).round().astype(int).tolist()
    step = WIDTH / len(sample)
    return [
        YieldBar(
            start * step,
            (stop - start) * step,
            sample[start],
            Yield.of(~stage.failed[start:stop]),
        )
        for start, stop in pairwise(edges)
    ]


def axis_range(values: Floats, levels: Sequence[float]) -> tuple[float, float]:
    """Return an axis range for the levels and values, leaving out extreme outliers."""
    bottom, top = min(levels), max(levels)
    reach = top - bottom or abs(top) or 1.0
    bottom = max(min(bottom, values.min()), bottom - reach)
    top = min(max(top, values.max()), top + reach)
    margin = _PADDING * (top - bottom) or reach
    return bottom - margin, top + margin


def _decimate_min_max(values: Floats) -> list[int]:
    """Return the indices to draw: each group's minimum and maximum, so that no extreme is lost."""
    size = -(-2 * len(values) // _MOST_POINTS)
    groups = np.pad(values, (0, -len(values) % size), mode="edge").reshape(-1, size)
    starts = size * np.arange(len(groups))
    return sorted({*(starts + groups.argmin(axis=1)), *(starts + groups.argmax(axis=1))})
