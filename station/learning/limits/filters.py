"""Each channel's filter, from the pulse responses in stored runs."""

from collections.abc import Sequence

import numpy as np

from station.analysis.records import Floats
from station.golden.boards import FLOOR_SWINGS, white_noise_rms
from station.golden.filter_model import COUPLING
from station.golden.front_end import FrontEnd
from station.golden.groups import strongest_features
from station.other_reels import Filter
from station.population.reels import USUAL_TOLERANCE, largest_cluster
from station.runs import Run, Trace
from station.sequencer.plan import Plan
from station.store import Store

# More boards would hardly move the typical filter.
_MOST_BOARDS = 60


def filters_of(store: Store, plan: Plan, runs: Sequence[Run]) -> dict[str, Filter]:
    """Return, by channel, the filter that the first pulse step to show one does."""
    traces = [store.traces(run.run_id) for run in runs[-_MOST_BOARDS:]]
    filters: dict[str, Filter] = {}
    for planned in (each for each in plan.steps if each.step.takes_window):
        for channel, source in planned.sources.items():
            place = planned.step.name, channel
            own = [each[place] for each in traces if place in each]
            if own and channel not in filters and (found := _fitted(own)):
                filters[channel] = Filter(found[0], source.stimulus.frequency_hz, found[1])
    return filters


def _fitted(traces: Sequence[Trace]) -> tuple[FrontEnd, float] | None:
    """Return the filter of the main reel, and the largest σ of its time constants in all frames."""
    frames: Floats = np.array([each.values for each in traces], dtype=float)
    stated = float(np.median([each.facts["noise_rms"] for each in traces]))
    noise_rms = max(stated, white_noise_rms(frames), FLOOR_SWINGS * float(np.ptp(frames)))
    main = frames[largest_cluster(strongest_features(frames[:, None]), noise_rms)]
    if not (noise_rms and (front_end := FrontEnd.of(main, noise_rms))):
        return None
    most = np.full(len(front_end.poles), USUAL_TOLERANCE.log_time_constant)
    fit = main.mean(axis=0), noise_rms, most
    variances = front_end.moves(frames, *fit).var(axis=0) - front_end.uncertainties(*fit) ** 2
    return front_end, float(np.sqrt(max(variances[COUPLING:].max(), 0)))
