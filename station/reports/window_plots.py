"""Golden windows, drawn with their populations or against each other."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from station.analysis.records import Floats
from station.golden import ChannelWindow, Window
from station.golden.poles import PoleTest
from station.golden.stage_causes import stage_position
from station.reports.canvas import (
    BLUE,
    GREY,
    ORANGE,
    PRINTED_WIDTH_IN,
    RED,
    as_png,
    canvas,
    data_address,
    save,
)
from station.reports.plots import FRAME_AXIS, draw_band

_PANEL_IN = (4.6, 3.0)
_PRINTED_PANEL_IN = (PRINTED_WIDTH_IN / 2, 2.0)


def plot_window(window: Window, channels: Sequence[str], title: str, path: Path) -> None:
    """Draw a row for each channel: the window whole and close up, margins and stages."""
    has_poles = any(window.band(channel).poles for channel in channels)
    with canvas(len(channels), 4 if has_poles else 3, _PANEL_IN) as rows:
        for channel, row in zip(channels, rows, strict=True):
            _draw_window(row, window, channel)
        save(rows, path, title)


def window_image(window: Window, channel: str) -> str:
    """Return one channel's panels as a `data:` address, two abreast so that they print legibly."""
    with canvas(2, 2, _PRINTED_PANEL_IN) as grid:
        _draw_window(grid.flat, window, channel)
        return data_address(as_png(grid))


def _draw_window(panels: Iterable[Axes], window: Window, channel: str) -> None:
    whole, close, margins, *stages = panels
    band = window.band(channel)
    for axes, base in ((whole, 0), (close, band.reference)):
        draw_band(axes, band, base)
        if band.reach:
            reels = axes.plot((band.good_frames - base).T, color=GREY, alpha=0.1, lw=0.5)
            reels[0].set(label="other reels, which pass", alpha=0.6)
        lines = axes.plot((band.population - base).T, color=BLUE, alpha=0.15, lw=0.5)
        lines[0].set(label=f"{len(lines)} golden frames", alpha=0.6)
    _label(whole, close, _title(window, channel))
    _draw_margins(margins, band, {"": (band.population, BLUE)})
    margins.set_title("The golden frames, which would fail past 1")
    if band.poles:
        _draw_stages(stages[0], band.poles, band.population, window.conditions.frequency_hz)
    elif stages:
        stages[0].set_axis_off()


def plot_comparison(
    windows: Mapping[str, Window], channels: Sequence[str], title: str, path: Path
) -> None:
    """Draw two windows over each other, and both populations as the first window judges them."""
    first = next(iter(windows.values()))
    pooled = all(window.pooled for window in windows.values())
    with canvas(len(channels), 3, _PANEL_IN) as rows:
        for channel, (whole, close, margins) in zip(channels, rows, strict=True):
            judge, populations = first.band(channel), {}
            for (name, window), colour in zip(windows.items(), (BLUE, ORANGE), strict=True):
                band = window.band(channel)
                populations[name] = band.population, colour
                for axes, base in ((whole, 0), (close, judge.reference)):
                    draw_band(axes, band, base, colour, name)
                    axes.plot(band.reference - base, color=colour)
            _label(whole, close, "All channels" if pooled else channel)
            _draw_margins(margins, judge, populations)
            close.set_title("Less the first reference")
            margins.set_title("Both populations, as the first window judges them")
        save(rows, path, title)


def _title(window: Window, channel: str) -> str:
    if window.pooled:
        return "All channels"
    return next(", ".join(group) for group in window.groups if channel in group)


def _label(whole: Axes, close: Axes, title: str) -> None:
    whole.set(title=title, xlabel=FRAME_AXIS, ylabel="Value")
    whole.legend(loc="upper right")
    close.set(title="Less the reference", xlabel=FRAME_AXIS, ylabel="Difference")


def _draw_margins(
    axes: Axes, band: ChannelWindow, populations: Mapping[str, tuple[Floats, str]]
) -> None:
    others = " or ".join(band.tests[1:]).capitalize()
    for frames, colour in populations.values():
        judged = band.as_judged(frames)
        in_band = band.sample_ratios(judged).max(axis=1)
        other = band.overall_ratio(judged) if others else np.arange(len(frames))
        axes.plot(in_band, other, ".", color=colour, markersize=4, alpha=0.6)
    axes.axvline(1, color=RED, linestyle="--")
    if others:
        axes.axhline(1, color=RED, linestyle="--")
    axes.set(xlabel="Window ratio", ylabel=f"{others} ratio" if others else "Frame")
    axes.set(xlim=(0, None), ylim=(0, None))


def _draw_stages(axes: Axes, test: PoleTest, frames: Floats, frequency_hz: float | None) -> None:
    """Draw how far each golden frame's frequencies and Qs lie from the typical ones."""
    model = test.model
    labels: list[str] = []
    changes_pct = 100 * (model.estimate(frames).parameters - model.typical)
    rows = np.linspace(-0.25, 0.25, len(frames))
    for stage in model.stages(model.typical):
        names = f"{stage.name} at {stage_position(stage._replace(q=None), frequency_hz)}", "Q"
        for name, column in zip(names, model.stage_columns[stage.name], strict=False):
            spread_pct = changes_pct[:, column] / model.units[column]
            axes.plot(spread_pct, len(labels) + rows, ".", color=BLUE, markersize=3, alpha=0.5)
            labels.append(f"its Q of {stage.q:.3g}" if name == "Q" else name)
    axes.set_yticks(range(len(labels)), labels)
    axes.set(title="The golden frames' stages", xlabel="Change, %", ylim=(len(labels) - 0.5, -0.5))
