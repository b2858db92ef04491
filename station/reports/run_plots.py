"""Plots of a stored run."""

from collections.abc import Iterable
from functools import lru_cache
from pathlib import Path
from typing import Any

from station.golden import ChannelWindow, Window
from station.reports import plots
from station.reports.canvas import canvas, save
from station.runs import Document, Run, Traces
from station.store import Store


def band_of(store: Store, run: Run, step: str, channel: str) -> ChannelWindow | None:
    """Return the window that judged a channel of this run, if any did."""
    sha256 = run.documents.get(f"window {step}")
    return _window(store.document(sha256)).band(channel) if sha256 else None


def failing_pulses(run: Run, traces: Traces) -> list[tuple[str, str]]:
    """Return the step and channel of each waveform that failed its step."""
    failed = {(each.step, each.channel) for each in run.failures}
    return [key for key, trace in traces.items() if trace.kind == "pulse" and key in failed]


def draw_against_window(
    row: Any, store: Store, run: Run, traces: Traces, key: tuple[str, str]
) -> None:
    """Draw a waveform on the first of two axes, and its deviation on the second."""
    step, channel = key
    aligned, band = traces[key].values, band_of(store, run, step, channel)
    plots.draw_pulse(row[0], aligned, band)
    row[0].set_title(": ".join(filter(None, (f"{run.serial} {channel}", run.causes.get(channel)))))
    if band:
        plots.draw_deviation(row[1], aligned, band)
    else:
        row[1].set_visible(False)


def plot_failures(store: Store, runs: Iterable[Run], out: Path) -> None:
    rows = []
    for run in runs:
        traces = store.traces(run.run_id)
        rows += [(run, traces, key) for key in failing_pulses(run, traces)]
    with canvas(max(len(rows), 1), 2, (5.5, 3.2)) as axes:
        for row, failure in zip(axes, rows, strict=False):
            draw_against_window(row, store, *failure)
        save(axes, out, "Failing waveforms against the golden window")


@lru_cache(maxsize=4)
def _window(document: Document) -> Window:
    return Window.from_text(document.text, document.name)
