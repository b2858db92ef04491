"""The page that says what was learned, and the writing of a learning's files."""

from pathlib import Path

import numpy as np

from station.config.fixture import Fixture
from station.files import write_text
from station.golden import Window
from station.learning import summary
from station.learning.conclusion import Conclusion
from station.learning.limits import ProposedLimit
from station.learning.progress import PAGE, refuse_overwriting
from station.reports import wording
from station.reports.canvas import GREY, PRINTED_WIDTH_IN, as_png, canvas, data_address
from station.reports.pages import render
from station.reports.plots import label_log_axis
from station.reports.window_plots import window_image
from station.reports.window_text import describe_window
from station.survey.facts import Survey

_NAMED_CURVES, _PLOTTED_WINDOWS, _MOST_TICKS = 10, 4, 240
_FLOOR_DB = -60


def write_files(found: Conclusion, fixture: Fixture, folder: Path) -> list[Path]:
    """Write the page and then the test's files, of which the sequence is the last."""
    files = {PAGE: _page(found, fixture), **found.files}
    refuse_overwriting(folder)
    for place, text in files.items():
        write_text(folder / place, text)
    return [folder / place for place in reversed(files)]


def _page(found: Conclusion, fixture: Fixture) -> str:
    return render(
        "learning.html",
        title=f"The test learned from {len(found.runs)} boards",
        virtual=wording.virtual_notice(found.runs),
        found=found,
        summary=summary,
        rate_hz=fixture.board.sample_rate_hz,
        response=_response_image(found.survey, fixture.board.sample_rate_hz),
        windows={
            step: (list(describe_window(each)), _window_images(each))
            for step, each in found.windows.items()
        },
        strip=_strip,
    )


def _response_image(survey: Survey, sample_rate_hz: float) -> str:
    if not survey.frequencies_hz:
        return ""
    with canvas(1, 1, (PRINTED_WIDTH_IN, 2.4)) as grid:
        axes = grid[0, 0]
        for each in survey.channels:
            gains_db = 20 * np.log10(np.maximum(each.gains, 10 ** (_FLOOR_DB / 20)))
            axes.semilogx(survey.frequencies_hz, gains_db, ".-", markersize=3, label=each.name)
        axes.axvline(sample_rate_hz / 2, color=GREY, linestyle=":", label="Nyquist")
        label_log_axis(axes.xaxis)
        axes.set(xlabel="Frequency, Hz", ylabel="Gain, dB")
        if len(survey.channels) <= _NAMED_CURVES:
            axes.legend(loc="lower left", ncols=3)
        return data_address(as_png(grid))


def _window_images(window: Window) -> list[str]:
    return [window_image(window, names[0]) for names in window.groups[:_PLOTTED_WINDOWS]]


def _strip(proposed: ProposedLimit) -> tuple[list[float], list[float]]:
    """Return where the good boards' values lie, and where the limits do, from 0 to 100."""
    bounds = [each for each in (proposed.limit.low, proposed.limit.high) if each is not None]
    values = np.ravel(proposed.values)[:_MOST_TICKS] if bounds else np.zeros(0)
    low, high = min([*bounds, *values], default=0), max([*bounds, *values], default=0)
    if low == high:
        return [], []
    ticks, marks = (np.interp(each, [low, high], [2, 98]).round(1) for each in (values, bounds))
    return sorted(set(ticks.tolist())), marks.tolist()
