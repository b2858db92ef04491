"""Golden boards from stored runs."""

import numpy as np

from station.analysis.pulses.equivalent_time import EdgeSampling, nyquist_gain
from station.analysis.pulses.folding import Series
from station.config.board import Board
from station.config.model import parse_toml, validated
from station.doubts import as_doubt
from station.errors import InputError, suggest
from station.golden import Conditions, GoldenBoard
from station.golden.candidates import Candidates
from station.history.comparable import comparable_runs
from station.runs import Run, Trace, Verdict
from station.store import Selection, Store


def boards_from_runs(
    store: Store, selection: Selection, step: str | None = None, *, with_failed: bool = False
) -> Candidates:
    """Take each board's latest run with a verdict, and the tolerance in the last run's fixture."""
    # The sequence does not matter, since each frame carries its own conditions.
    runs = comparable_runs(store, selection).latest_verdicts()
    fixture = store.document(max(runs, key=lambda run: run.started_at).documents["fixture"])
    candidates = Candidates(
        source={"kind": "runs", "lot": selection.lot, "virtual": runs[0].virtual},
        tolerance=validated(Board, parse_toml(fixture)["board"], fixture, "board").tolerance,
    )
    for run in runs:
        if run.verdict == Verdict.FAIL and not with_failed:
            candidates.left_out.append(f"{run.serial} failed its latest test")
        elif board := _golden_board(store, run, step):
            candidates.boards.append(board)
        else:
            candidates.left_out.append(f"{run.serial} has no pulse response in its latest test")
    return candidates


def _golden_board(store: Store, run: Run, step: str | None) -> GoldenBoard | None:
    pulses = {key: each for key, each in store.traces(run.run_id).items() if each.kind == "pulse"}
    steps = list(dict.fromkeys(name for name, _ in pulses))
    if not steps:
        return None
    if step not in steps and (step or len(steps) > 1):
        raise InputError(
            f"Name the pulse step of {run.serial} with --step. {suggest(step or '', steps)}"
        )
    chosen = {channel: each for (name, channel), each in pulses.items() if step in (None, name)}
    noises = sorted(each.facts["noise_rms"] for each in chosen.values())
    return GoldenBoard(
        name=run.serial,
        frames={channel: each.values for channel, each in chosen.items()},
        conditions=Conditions(**next(iter(chosen.values())).facts["conditions"]),
        noise_rms=noises[len(noises) // 2],
        sampling={
            channel: sampling
            for channel, each in chosen.items()
            if (sampling := _sampling(run, step or steps[0], each))
        },
    )


def _sampling(run: Run, step: str, trace: Trace) -> EdgeSampling | None:
    if "sampling" in trace.facts:
        return EdgeSampling(**trace.facts["sampling"])
    # Version 0.1 did not fold in equivalent time, and kept only its warning.
    if not any((each.step, each.kind) == (step, "aliased") for each in map(as_doubt, run.warnings)):
        return None
    period_samples = trace.facts["conditions"]["period_samples"]
    series = Series.of_frame(trace.values).up_to(int(period_samples / 2) + 1)
    gain = nyquist_gain(series, float(np.ptp(trace.values)), noise=0)
    return EdgeSampling(gain, gap_samples=1.0, aliased=False)
