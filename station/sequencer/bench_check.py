"""Proving the set-up before a shift."""

from collections.abc import Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from drivers import Waveform
from station.bench.capture_flaws import CaptureFlaws
from station.bench.handlers import Prompter
from station.bench.rack import Site
from station.bench.settling import Settling, comparable_stimulus, measure_settling
from station.bench.signal_level import shares_seen, silent_channels
from station.bench.site_bench import SiteBench
from station.bench.step_bench import StepBench
from station.config.board import Board
from station.errors import StationError
from station.sequencer.executor import Executor
from station.sequencer.plan import Plan, PlannedStep
from station.survey.generator_range import GeneratorRange

_SAMPLES = 1024
_CYCLES = 7
_SETTLE_S = 0.05
# A shorter settle_s is not worth trimming.
_LONG_SETTLE_S = 0.05


class CheckLine(NamedTuple):
    text: str
    is_warning: bool = False


def check_bench(executor: Executor, prompter: Prompter | None) -> Iterator[CheckLine]:
    """Yield a line for each thing proved, and raise `StationError` at the first that is not."""
    sites = executor.rack.sites
    for site in sites:
        where = f"site {site.number}: " if len(sites) > 1 else ""
        try:
            for line in _site_lines(executor, site, prompter):
                yield line._replace(text=where + line.text)
        except StationError as error:
            raise StationError(f"{where}{error}") from None


def _site_lines(executor: Executor, site: Site, prompter: Prompter | None) -> Iterator[CheckLine]:
    plan, rack = executor.plan, executor.rack
    with executor.examining(site, prompter=prompter) as bench:
        # The steps that come before the first samples may power the board, or set it up.
        opening = list(takewhile(lambda each: each.step.measures_board, plan.steps))
        opening_lines = [_perform(bench, planned) for planned in opening]
        for connection in site.instruments.values():
            bench.connect(connection)
        bench.connect(site.daq)
        for role, identity in rack.identities(site).items():
            yield CheckLine(f"{role}: {identity}")
        yield from map(CheckLine, opening_lines)
        yield CheckLine("the generator can make every stimulus, and no instrument reports an error")
        yield CheckLine(_reference_line(executor))
        if len(opening) < len(plan.steps):
            generator = GeneratorRange(rack.generator.started().check)
            yield from _signal_lines(plan, bench, generator, plan.steps[len(opening)].board.gain)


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


def _signal_lines(
    plan: Plan, site: SiteBench, generator: GeneratorRange, gain: float
) -> Iterator[CheckLine]:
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
    frequency_hz = generator.nearest_hz(_CYCLES * board.sample_rate_hz / _SAMPLES)
    waveform = Waveform("sine", frequency_hz, swing_v, (low_v + high_v) / 2)
    # An output that is late is for the settling below to report.
    measure_settling(site, waveform, samples, board, 0)
    codes = bench.acquire(waveform, samples, _SETTLE_S)
    silent = silent_channels(codes, board, waveform)
    if names := [name for name, quiet in zip(board.channels, silent, strict=True) if quiet]:
        raise StationError(
            f"no signal on {', '.join(names)}. Check the fixture's wiring, with a good board in it"
        )
    share = float(np.median(shares_seen(codes, board, waveform)))
    if error := site.generator_error:
        yield CheckLine(
            f"the generator's gain is {100 * (error.gain - 1):+z.3f} % off and its offset "
            f"{1e3 * error.offset_v:+z.2f} mV, and every step is corrected for both"
        )
    yield CheckLine(
        f"all {len(board.channels)} channels see a signal, at {share:.0%} of what was sent"
    )
    if any(action.around == "channel" for action in plan.fixture.actions):
        yield from _relay_lines(site, board, waveform, samples, share)

    longest = max(planned.step.longest_capture() for planned in plan.steps) or samples
    bench.acquire(waveform, longest, _SETTLE_S)
    yield CheckLine(f"the board gives the longest capture, of {longest} samples")
    yield from _settling_lines(plan, site, board)


def _relay_lines(
    site: SiteBench, board: Board, waveform: Waveform, samples: int, share: float
) -> Iterator[CheckLine]:
    allowed_s = sum(each.settle_s for each in site.fixture.actions if each.around == "channel")
    worst = Settling(0, "")
    for channel, name in enumerate(board.channels):

        def is_alone(capture: CaptureFlaws, channel: int = channel) -> bool:
            driven = shares_seen(capture.codes, board, waveform) > share / 2
            return np.flatnonzero(driven).tolist() == [channel]

        with site.actions.driving_only(channel):
            settling = measure_settling(site, waveform, samples, board, 0, is_alone)
        if settling is None:
            raise StationError(
                f"the channel action does not drive {name} alone. Check its targets and wiring"
            )
        worst = max(worst, settling, key=_severity)
    yield CheckLine("each channel can be driven alone")
    needed = Settling(allowed_s + worst.needed_s, worst.first_error)
    yield _settling_line("the channel action", needed, allowed_s, judges_noise=False)


def _settling_lines(plan: Plan, site: SiteBench, board: Board) -> Iterator[CheckLine]:
    """Make the first changes of each step's stimulus, as a test would, and time them."""
    site.output_off()
    site.wait(_SETTLE_S)
    before = None
    for planned in plan.steps:
        step, subject = planned.step, f"the '{planned.step.name}' step"
        stimuli = [
            comparable_stimulus(each, step.longest_capture(), board)
            for each in step.stimuli(planned.board)
        ]
        if stimuli and planned.board.gain != board.gain:
            yield CheckLine(f"{subject} is at another board_gain, so its settling is not measured")
        elif stimuli:
            found = [measure_settling(site, *each, board, step.settle_s) for each in stimuli[:2]]
            if worst := max(filter(None, found), key=_severity, default=None):
                if before and not worst.first_error and step.settle_s > _LONG_SETTLE_S:
                    site.capture_unsettled(*before, step.settle_s, board)
                    quickest = measure_settling(site, *stimuli[0], board, 0) or worst
                    worst = Settling(min(quickest.needed_s, step.settle_s), "")
                limited = step.limited_quantities(planned.limits).values()
                judges_noise = any(each.shows_drift for each in limited)
                yield _settling_line(subject, worst, step.settle_s, judges_noise=judges_noise)
            before = stimuli[-1]
            site.capture_unsettled(*before, step.settle_s, board)


def _severity(settling: Settling) -> tuple[bool, float]:
    return settling.first_error == "gross", settling.needed_s


def _settling_line(
    subject: str, settling: Settling, allowed_s: float, *, judges_noise: bool
) -> CheckLine:
    if not settling.first_error:
        took = f"within {settling.needed_s:.2g} s" if settling.needed_s else "at once"
        return CheckLine(f"{subject} settles {took}, and its settle_s is {allowed_s:g}")
    if settling.first_error == "slight" and not judges_noise:
        return CheckLine(
            f"{subject} settles well enough in its settle_s of {allowed_s:g}, and down to the "
            f"noise within {settling.needed_s:.2g} s"
        )
    words = (
        f"{subject} takes up to {settling.needed_s:.2g} s to settle, and its settle_s is "
        f"{allowed_s:g}. Raise that to {1.2 * settling.needed_s:.2g}"
    )
    if settling.first_error == "gross":
        raise StationError(words)
    return CheckLine(words, is_warning=True)
