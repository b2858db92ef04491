"""Proving the set-up before a shift."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from drivers import InstrumentError, Waveform
from station.errors import StationError
from station.sequencer.bench import SiteBench, StepBench
from station.sequencer.executor import Executor
from station.sequencer.handlers import Prompter
from station.sequencer.inspection import shares_seen, silent_channels
from station.sequencer.plan import Plan, PlannedStep

_SAMPLES = 1024
_CYCLES = 7
_SETTLE_S = 0.05
# A wrong load doubles the signal.
_TOO_STRONG = 1.5


def check_bench(executor: Executor, prompter: Prompter | None) -> Iterator[str]:
    """Yield a line for each thing proved, and raise `StationError` at the first that is not."""
    plan, rack = executor.plan, executor.rack
    (site,) = rack.sites
    bench = executor.bench_for(site, prompter)
    try:
        executor.prepare()
        try:
            bench.begin()
            # The steps that come before the first samples may power the board, or set it up.
            opening = list(takewhile(lambda each: each.step.measures_board, plan.steps))
            opening_lines = [_perform(bench, planned) for planned in opening]
            for connection in rack.instruments.values():
                bench.connect(connection)
            bench.connect(site.daq)
            for role, identity in rack.identities(site).items():
                yield f"{role}: {identity}"
            yield from opening_lines
            yield "the generator can make every stimulus, and no instrument reports an error"
            yield _reference_line(executor)
            if len(opening) < len(plan.steps):
                yield from _signal_lines(plan, bench, plan.steps[len(opening)].board.gain)
        finally:
            if problems := bench.end():
                raise StationError(". ".join(problems))
    except InstrumentError as error:
        raise StationError(str(error)) from None


def _perform(bench: SiteBench, planned: PlannedStep) -> str:
    found = planned.step.run(StepBench(bench, planned.board), planned.limits)
    (finding,) = found() if callable(found) else found
    for check in finding.checks.values():
        if not check.holds:
            raise StationError(
                f"the '{planned.step.name}' step got {check.text!r} ({check.note}). "
                "Check the step, and that the board is a good one"
            )
    return f"the '{planned.step.name}' step gets its answer"


def _reference_line(executor: Executor) -> str:
    if not executor.plan.fixture.generator.external_reference:
        return "the generator runs on its own clock"
    if executor.rack.generator.started().reports_lock:
        return "the generator is locked to the external reference"
    return "the generator is set to its external reference, but this model cannot report a lock"


def _signal_lines(plan: Plan, site: SiteBench, gain: float) -> Iterator[str]:
    board = plan.fixture.board.during_step(None, gain)
    bench, samples = StepBench(site, board), min(_SAMPLES, board.max_samples or _SAMPLES)
    stimuli = [
        waveform
        for planned in plan.steps
        if planned.board.gain == gain
        for waveform in planned.step.stimuli(planned.board)
    ]
    # Half as wide as a stimulus of the sequence, so it is safe even if it is doubled.
    low_v, high_v = max(
        (waveform.extremes_v for waveform in stimuli),
        key=lambda extremes: extremes[1] - extremes[0],
        default=(board.mid_scale_v, board.mid_scale_v),
    )
    swing_v = (high_v - low_v) / 2 or board.full_scale_vpp / 10
    frequency_hz = _CYCLES * board.sample_rate_hz / _SAMPLES
    waveform = Waveform("sine", frequency_hz, swing_v, (low_v + high_v) / 2)
    codes = bench.acquire(waveform, samples, _SETTLE_S)
    silent = silent_channels(codes, board, waveform)
    if names := [name for name, quiet in zip(board.channels, silent, strict=True) if quiet]:
        raise StationError(
            f"no signal on {', '.join(names)}. Check the fixture's wiring, with a good board in it"
        )
    share = float(np.median(shares_seen(codes, board, waveform)))
    if share > _TOO_STRONG:
        raise StationError(
            f"the board sees {share:.0%} of the signal that was sent, so a test could pass its "
            "safe voltage. Check load_ohm and full_scale_vpp in the fixture"
        )
    yield f"all {len(board.channels)} channels see a signal, at {share:.0%} of what was sent"

    if any(action.around == "channel" for action in plan.fixture.actions):
        for channel, name in enumerate(board.channels):
            with bench.driving_only(channel):
                codes = bench.acquire(waveform, samples, _SETTLE_S, expect_signal=False)
            driven = shares_seen(codes, board, waveform) > share / 2
            if np.flatnonzero(driven).tolist() != [channel]:
                raise StationError(
                    f"the channel action does not drive {name} alone. Check its targets and wiring"
                )
        yield "each channel can be driven alone"

    longest = max(planned.step.longest_capture() for planned in plan.steps) or samples
    bench.acquire(waveform, longest, _SETTLE_S)
    yield f"the board gives the longest capture, of {longest} samples"
