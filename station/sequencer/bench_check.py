"""Proving the set-up before a shift."""

from collections.abc import Iterator
from itertools import takewhile

import numpy as np

from drivers import Waveform
from station.bench.capture_flaws import CaptureFlaws
from station.bench.handlers import Prompter
from station.bench.purity import measure_purity
from station.bench.rack import Site
from station.bench.readings import UNKNOWN_SETTLE_S, gentle_levels
from station.bench.settling import Settling, comparable_stimulus, measure_settling, quick_tone
from station.bench.signal_level import shares_seen, silent_channels
from station.bench.site_bench import SiteBench
from station.bench.step_bench import StepBench
from station.config.board import Board
from station.errors import StationError
from station.sequencer.channel_check import CheckLine, channel_lines
from station.sequencer.executor import Executor
from station.sequencer.plan import Plan, PlannedStep
from station.survey.facts import by_range
from station.survey.voltages import Span, Voltages

_SETTLE_S = 0.05
# A shorter settle_s is not worth trimming.
_LONG_SETTLE_S = 0.05
# The tone that looks for a signal takes this many, whatever the steps do.
_USUAL_SAMPLES = 1024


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
    # A virtual bench with a tray has the board that was put there, whatever it is called here.
    serial = "tray" if plan.fixture.virtual and plan.fixture.virtual.tray else None
    with executor.examining(site, serial, prompter) as bench:
        # The steps that come before the first samples may power the board, or set it up.
        opening = list(takewhile(lambda each: each.step.measures_board, plan.steps))
        opening_lines = [_perform(bench, planned) for planned in opening]
        for connection in site.instruments.values():
            bench.connect(connection)
        bench.connect(site.daq)
        for role, identity in rack.identities(site).items():
            yield CheckLine(f"{role}: {identity}")
        yield from map(CheckLine, opening_lines)
        sampling, fixture = plan.steps[len(opening) :], plan.fixture
        voltages = Voltages(
            fixture.board.during_step(None, sampling[0].board.gain if sampling else 1),
            Span(*fixture.safe_voltage_v),
            rack.generator.started().check,
        )
        if plan.steps:
            yield CheckLine(
                "the generator can make every stimulus, and no instrument reports an error"
            )
        if voltages.generator.makes_tones:
            yield CheckLine(_reference_line(executor))
        if sampling:
            yield from _signal_lines(plan, bench, voltages)
        elif not plan.steps:
            yield from channel_lines(bench, voltages)
        if sampling or not plan.steps:
            yield from _purity_lines(plan, bench, voltages)
        if error := bench.generator_error:
            yield CheckLine(
                f"the generator's gain is {100 * (error.gain - 1):+z.3f} % off and its offset "
                f"{1e3 * error.offset_v:+z.2f} mV, and every step is corrected for both"
            )
        for name in dict.fromkeys(each.mode for each in fixture.actions if each.mode):
            with bench.in_mode(name):
                pass
            yield CheckLine(f"the commands of the mode '{name}' are taken")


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


def _signal_lines(plan: Plan, site: SiteBench, voltages: Voltages) -> Iterator[CheckLine]:
    board, fixture = voltages.board, site.fixture
    bench, (tone_hz, samples) = StepBench(site, board), quick_tone(fixture, voltages.generator)
    if fixture.has_sample_clock and (tone := _tone_within(plan, board, tone_hz)):
        waveform = tone
        # An output that is late is for the settling below to report.
        measure_settling(site, waveform, samples, board, 0)
        codes = bench.acquire(waveform, samples, _SETTLE_S)
        silent = silent_channels(codes, board, waveform)
        if names := [name for name, quiet in zip(board.channels, silent, strict=True) if quiet]:
            raise StationError(
                f"no signal on {', '.join(names)}. Check the fixture's wiring, with a good board "
                "in it"
            )
        share = float(np.median(shares_seen(codes, board, waveform)))
        yield CheckLine(
            f"all {len(board.channels)} channels see a signal, at {share:.0%} of what was sent"
        )
    else:
        yield from channel_lines(site, voltages)
        level = gentle_levels(voltages.nominal(by_range(board)[0], 1))[-1]
        (waveform, samples), share = comparable_stimulus(level, 0, fixture), 1.0
    if any(action.around == "channel" for action in fixture.actions):
        yield from _relay_lines(site, board, waveform, samples, share)

    longest = max(planned.step.longest_capture() for planned in plan.steps) or samples
    bench.acquire(waveform, longest, _SETTLE_S, expect_signal=waveform.shape != "dc")
    yield CheckLine(f"the board gives the longest capture, of {longest} samples")
    yield from _settling_lines(plan, site, board)


def _purity_lines(plan: Plan, site: SiteBench, voltages: Voltages) -> Iterator[CheckLine]:
    # A board may hang on a longer capture than it is known to hold.
    lengths = [each.step.longest_capture() for each in plan.steps]
    longest = voltages.board.max_samples or max([*lengths, _USUAL_SAMPLES])
    settle_s = max((each.step.settle_s for each in plan.steps), default=UNKNOWN_SETTLE_S)
    for remark in measure_purity(site, voltages, longest, settle_s).remarks(site.fixture.generator):
        yield CheckLine(remark.words, remark.is_warning)


def _tone_within(plan: Plan, board: Board, frequency_hz: float) -> Waveform | None:
    """Return a sine half as wide as the sequence's widest wave, so it is safe even if doubled."""
    extremes_v = [
        waveform.extremes_v
        for planned in plan.steps
        if not _other_set_up(planned, board)
        for waveform in planned.step.stimuli(planned.board)
        if waveform.shape != "dc"
    ]
    if not extremes_v:
        return None
    low_v, high_v = max(extremes_v, key=np.ptp)
    return Waveform("sine", frequency_hz, (high_v - low_v) / 2, (low_v + high_v) / 2)


def _other_set_up(planned: PlannedStep, board: Board) -> str:
    """Return why a step's stimuli may not suit the board as it is now, or nothing."""
    if planned.board.gain != board.gain:
        return "is at another board_gain"
    return "uses a mode" if planned.mode or getattr(planned.step, "mode", None) else ""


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
            comparable_stimulus(each, step.longest_capture(), site.fixture)
            for each in step.stimuli(planned.board)
        ]
        if stimuli and (why := _other_set_up(planned, board)):
            yield CheckLine(f"{subject} {why}, so its settling is not measured")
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
