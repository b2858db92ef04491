"""A run's stored curves, as one picture a channel."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from station.golden import ChannelWindow
from station.reports import plots
from station.reports.canvas import as_png, canvas, data_address
from station.reports.run_plots import band_of
from station.runs import Run, Trace
from station.store import Store

_COLUMNS = 4
_WIDTH_IN, _HEIGHT_IN, _GAP_IN = 11.6, 2.25, 0.9
_TITLE_CHARACTERS = 28
_PANELS = {"pulse": 1, "spectrum": 1, "histogram": 3, "linearity": 2, "response": 1}
_PANELS |= {"noise": 2, "levels": 1}

Curve = tuple[str, Trace, ChannelWindow | None]


def channel_images(store: Store, run: Run) -> dict[str, str]:
    """Return a `data:` address for each channel that has curves."""
    traces = {key: each for key, each in store.traces(run.run_id).items() if each.kind in _PANELS}
    failed = {(each.step, each.channel) for each in run.failures}
    # A sweep has steps named like sine@1000Hz. Draw only one: a failing one if there is any.
    sweeps: defaultdict[tuple[str, str], list[str]] = defaultdict(list)
    for step, channel in traces:
        sweeps[step.split("@")[0], channel].append(step)
    curves: defaultdict[str, list[Curve]] = defaultdict(list)
    for (_, channel), steps in sweeps.items():
        step = next((each for each in steps if (each, channel) in failed), steps[0])
        curves[channel].append((step, traces[step, channel], band_of(store, run, step, channel)))
    return {channel: _image(each) for channel, each in curves.items()}


def _image(curves: list[Curve]) -> str:
    panels = sum(_PANELS[trace.kind] + (1 if band else 0) for _, trace, band in curves)
    rows = -(-panels // _COLUMNS)
    # Fewer panels share the same width, so that a lone spectrum can be read.
    columns = -(-panels // rows)
    width_in = _WIDTH_IN / columns
    with canvas(rows, columns, (width_in, _HEIGHT_IN)) as axes:
        # Fixed margins halve the time that fitting them to the labels would take.
        figure = axes.flat[0].figure
        figure.set_layout_engine(None)
        gap = _GAP_IN / (width_in - _GAP_IN)
        inch = 1 / figure.get_figheight()
        figure.subplots_adjust(0.08, 0.5 * inch, 0.98, 1 - 0.3 * inch, wspace=gap, hspace=0.5)
        free = iter(axes.flat)
        for curve in curves:
            _draw(free, *curve)
        for unused in free:
            unused.set_visible(False)
        return data_address(as_png(axes))


def _draw(free: Iterator[Any], step: str, trace: Trace, band: ChannelWindow | None) -> None:
    def panel(title: str) -> Any:
        axes, text = next(free), f"{step}: {title}"
        # Fixing the title's height saves matplotlib from measuring every label to place it.
        axes.set_title(text, y=1.0, size=10 * min(1, _TITLE_CHARACTERS / len(text)))
        axes.locator_params(axis="x" if trace.kind != "response" else "y", nbins=4)
        return axes

    if trace.kind == "pulse":
        plots.draw_pulse(panel("waveform"), trace.values, band)
        if band:
            plots.draw_deviation(panel("against the window"), trace.values, band)
    elif trace.kind == "histogram":
        plots.draw_histogram(panel("hits"), panel("DNL"), panel("INL"), trace)
    elif trace.kind == "linearity":
        plots.draw_linearity(panel, trace)
    elif trace.kind == "noise":
        plots.draw_noise(panel("samples"), panel("spectrum"), trace)
    elif trace.kind == "levels":
        plots.draw_levels(panel("error"), trace)
    elif trace.kind == "spectrum":
        plots.draw_spectrum(panel("spectrum"), trace)
    else:
        plots.draw_response(panel("gain"), trace)
