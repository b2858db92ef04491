"""The golden window of a learned pulse step."""

from dataclasses import replace

import numpy as np

from station.golden import ChannelWindow, FalseRejectRate, Window, alike_channels
from station.golden.aliasing import too_few_resolved, unresolved_boards
from station.learning.windows.from_runs import boards_from_runs
from station.runs import Run
from station.sequencer.plan import PlannedStep
from station.source import Source
from station.store import Selection, Store
from station.survey.facts import Channels, Survey


def learn_window(
    store: Store, runs: list[Run], planned: PlannedStep, survey: Survey, false_reject_rate: float
) -> tuple[Window | None, list[str]]:
    """Return the window, or None if these records cannot support one, and any warnings."""
    selection = Selection(run_ids=[each.run_id for each in runs])
    candidates = boards_from_runs(store, selection, planned.step.name, with_failed=True)
    candidates.source["lot"] = runs[0].lot
    # The fixture may have been given a tolerance since the boards were tested.
    candidates.tolerance = planned.board.tolerance
    if too_few_resolved(len(unresolved_boards(candidates.boards)), len(candidates.boards)):
        return None, []
    window = candidates.window(
        FalseRejectRate(false_reject_rate), groups=alike_channels(candidates.boards)
    )
    bands = tuple(
        _allowing_for(planned.sources[names[0]], survey.of(list(names)), band)
        for names, band in zip(window.groups, window.bands, strict=True)
    )
    return replace(window, bands=bands), [*candidates.warnings, *window.warnings]


def _allowing_for(source: Source, channels: Channels, band: ChannelWindow) -> ChannelWindow:
    """Widen a band by what another generator, within its accuracy, would do to a frame.

    The tests of shape and of poles do not depend on the level, and lose nothing.
    """
    reference, gain_share = band.reference, source.gain_error
    offset_lsb = 0 if all(c.high_pass_hz for c in channels) else source.offset_error_lsb
    slopes = np.abs(np.roll(reference, -1) - np.roll(reference, 1))
    # An offset also moves the crossing that the frame starts at, and so every sample on an edge.
    room = gain_share * np.abs(reference - reference.mean())
    room += offset_lsb * (1 + slopes / slopes[0])
    return replace(band, low=(band.low - room).round(3), high=(band.high + room).round(3))
