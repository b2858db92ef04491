"""Drawing one trace on axes that are handed in."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import LogLocator, NullFormatter

from station.analysis.aliases import folded_hz
from station.analysis.histogram import code_edges_lsb
from station.analysis.records import Floats
from station.analysis.sine import HIGHEST_HARMONIC
from station.golden import ChannelWindow
from station.reports.canvas import BLUE, GREEN, GREY, ORANGE, RED
from station.runs import Trace
from station.text import significant

_MARKED_HARMONICS = range(2, HIGHEST_HARMONIC + 1)
_LABEL_WIDTH_PT = 8
FRAME_AXIS = "Sample of the aligned frame"


def draw_band(
    axes: Axes,
    band: ChannelWindow,
    base: Floats | float,
    colour: str = GREEN,
    label: str = "window",
) -> None:
    """Shade a window's band, less `base`."""
    samples, low, high = np.arange(len(band.low)), band.low - base, band.high - base
    axes.fill_between(samples, low, high, color=colour, alpha=0.3, lw=0, label=label)


def draw_pulse(axes: Axes, aligned: Floats, band: ChannelWindow | None) -> None:
    if band:
        band = band.for_reel_of(aligned)
        draw_band(axes, band, 0)
    axes.plot(aligned, ".-", color=BLUE, markersize=3, label="this board")
    if band:
        _mark_outside(axes, aligned, band, 0)
        axes.legend(loc="upper right")
    axes.set(xlabel=FRAME_AXIS, ylabel="Code")


def draw_deviation(axes: Axes, aligned: Floats, band: ChannelWindow) -> None:
    """Draw a frame minus the reference, since at full scale a good window is too thin to see."""
    band = band.for_reel_of(aligned)
    draw_band(axes, band, band.reference)
    axes.plot(aligned - band.reference, ".-", color=BLUE, markersize=3)
    _mark_outside(axes, aligned, band, band.reference)
    axes.set(xlabel=FRAME_AXIS, ylabel="From the reference, LSB")


def _mark_outside(axes: Axes, aligned: Floats, band: ChannelWindow, base: Floats | float) -> None:
    if len(outside := np.flatnonzero((aligned < band.low) | (aligned > band.high))):
        axes.plot(outside, (aligned - base)[outside], "x", color=RED, markersize=5, label="outside")


def draw_spectrum(axes: Axes, trace: Trace) -> None:
    levels_db, rate_hz = trace.values.astype(float), trace.facts["sample_rate_hz"]
    first_hz = -rate_hz / 2 if trace.facts.get("is_two_sided") else 0
    frequencies_hz = np.linspace(first_hz, rate_hz / 2, len(levels_db))
    axes.plot(frequencies_hz, levels_db, color=BLUE, linewidth=0.7)

    def peak(frequency_hz: float) -> tuple[float, float]:
        point = int(np.abs(frequencies_hz - frequency_hz).argmin())
        return frequency_hz, levels_db[max(point - 1, 0) : point + 2].max()

    tones_hz = trace.facts["tones_hz"]
    if len(tones_hz) == 1:
        marks = {f"H{order}": order * tones_hz[0] for order in _MARKED_HARMONICS}
    else:
        first, second = tones_hz
        marks = {"f2-f1": second - first, "f1+f2": first + second}
        marks |= {"2f1-f2": 2 * first - second, "2f2-f1": 2 * second - first}
    places = {label: peak(folded_hz(hz, rate_hz)) for label, hz in marks.items()}
    if first_hz:
        # A harmonic may be on either side, and is marked on the stronger.
        sides = {label: (peak(hz), peak(-hz)) for label, (hz, _) in places.items()}
        places = {label: max(both, key=lambda each: each[1]) for label, both in sides.items()}
        places["image"] = peak(-tones_hz[0])
    label_share = (_LABEL_WIDTH_PT * axes.figure.dpi / 72) / axes.bbox.width
    label_width_hz = (rate_hz / 2 - first_hz) * label_share
    # Spurs that are too close for a label each share one, over the highest of them.
    labels: dict[tuple[float, float], list[str]] = {}
    for label, place in sorted(places.items(), key=lambda each: -each[1][1]):
        axes.plot(*place, "v", color=ORANGE, markersize=4)
        near = (each for each in labels if abs(each[0] - place[0]) < label_width_hz)
        labels.setdefault(next(near, place), []).append(label)
    for place, names in labels.items():
        text = ", ".join(sorted(names))
        axes.annotate(
            text, place, (0, 7), textcoords="offset points", ha="center", size=7, rotation=90
        )
    if (spur_hz := trace.facts["spur_hz"]) is not None:
        axes.plot(*peak(spur_hz), "o", color=RED, fillstyle="none", ms=9, label="worst spur")
        axes.legend(loc="upper right")
    axes.set(
        xlabel="Cycles a sample" if rate_hz == 1 else "Frequency, Hz",
        ylabel=trace.facts["unit"],
        ylim=(np.percentile(levels_db, 5) - 10, max(levels_db.max(), 0) + 5),
    )


def draw_histogram(hits: Axes, dnl: Axes, inl: Axes, trace: Trace) -> None:
    counts, first_code = trace.values.astype(np.intp), trace.facts["first_code"]
    low, high = (code - first_code for code in trace.facts["tested_codes"])
    edges = code_edges_lsb(counts, low, high, trace.facts["stimulus"])[0]
    codes = first_code + np.arange(low, high + 1)
    style: dict[str, Any] = {"color": BLUE, "linewidth": 0.6, "drawstyle": "steps-mid"}
    # The end codes collect all that lies beyond them, and would flatten the rest.
    hits.plot(codes, counts[low : high + 1], **style)
    dnl.plot(codes, np.diff(edges) - 1, **style)
    inl.plot(codes, (edges - np.arange(len(edges)))[:-1], **style)
    dnl.axhline(-1, color=GREY, linestyle=":")
    if missing := trace.facts["missing_codes"]:
        dnl.plot(missing, [-1] * len(missing), "x", color=RED, label="missing code")
        dnl.legend(loc="upper right")
    hits.set(xlabel="Code", ylabel="Hits", ylim=(0, None))
    dnl.set(xlabel="Code", ylabel="DNL, LSB")
    inl.set(xlabel="Code", ylabel="INL, LSB")


def draw_linearity(panel: Callable[[str], Axes], trace: Trace) -> None:
    """Draw INL, then DNL if it is known, each on the axes that `panel` gives for its name."""
    facts = trace.facts
    bounds = trace.values.astype(float).reshape(-1, 2, facts["points"])
    first, last = facts["tested_codes"]
    codes = np.linspace(first, last, facts["points"])
    for name, (low, high) in zip(("INL", "DNL"), bounds, strict=False):
        axes, reach = panel(name), 2 * facts[f"{name.lower()}_uncertainty_lsb"]
        axes.fill_between(
            codes, low - reach, high + reach, color=BLUE, alpha=0.18, lw=0, label="95 %"
        )
        axes.fill_between(codes, low, high, color=BLUE, linewidth=0.7)
        axes.margins(y=0.15)
        axes.legend(loc="upper right")
        axes.set(xlabel="Code", ylabel=f"{name}, LSB")
        if not facts["fits_model"]:
            axes.text(0.02, 0.03, "does not fit the model", color=RED, transform=axes.transAxes)


def label_log_axis(axis: Axis) -> None:
    """Label a few round values as plain numbers. The default is formulas, which are turned off."""
    low, high = axis.get_view_interval()
    decades = np.log10(high / low)
    steps = (1,) if decades > 2.5 else (1, 3) if decades > 1.5 else (1, 2, 5)
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(lambda value, _place: significant(value, 3))
    axis.set_minor_formatter(NullFormatter())


def draw_response(axes: Axes, trace: Trace) -> None:
    axes.semilogx(trace.facts["frequencies_hz"], trace.values, ".-", color=BLUE)
    label_log_axis(axes.xaxis)
    axes.set(xlabel="Frequency, Hz", ylabel="Gain, dB")


def draw_noise(in_time: Axes, spectrum: Axes, trace: Trace) -> None:
    facts, points = trace.facts, trace.facts["points"]
    rate_hz, unit = facts["sample_rate_hz"], facts["unit"]
    low, high, course = trace.values[: 3 * points].reshape(3, -1)
    times = np.linspace(0, facts["samples"] / (rate_hz or 1), points, endpoint=False)
    in_time.fill_between(times, low, high, color=BLUE, linewidth=0.7)
    in_time.plot(times, course, color=ORANGE)
    in_time.set(xlabel="Time, s" if rate_hz else "Sample", ylabel=f"From the mean, {unit}")
    frequencies_hz, densities = trace.values[3 * points :].reshape(2, -1)
    spectrum.plot(frequencies_hz, densities, color=BLUE, linewidth=0.7)
    for hum_hz in facts["hum_hz"]:
        spectrum.axvline(hum_hz, color=ORANGE, linestyle=":", zorder=0)
    spectrum.set(
        xscale="log",
        yscale="log" if densities.any() else "linear",
        xlabel="Frequency, Hz" if rate_hz else "Cycles a sample",
        ylabel=f"{unit}/√Hz" if rate_hz else f"{unit}/√(cycles a sample)",
    )
    label_log_axis(spectrum.xaxis)
    if densities.any():
        label_log_axis(spectrum.yaxis)


def draw_levels(axes: Axes, trace: Trace) -> None:
    axes.plot(trace.facts["inputs"], trace.values, ".-", color=BLUE)
    axes.axhline(0, color=GREY, linestyle=":")
    axes.set(xlabel=f"Input, {trace.facts['unit']}", ylabel=f"Error, {trace.facts['unit']}")
