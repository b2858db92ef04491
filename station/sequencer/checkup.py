"""Proving the set-up before a shift."""

from collections.abc import Iterator

import numpy as np

from drivers import InstrumentError, Waveform
from station.errors import StationError
from station.sequencer.bench import BoardBench
from station.sequencer.station import Station

_SAMPLES = 1024
_CYCLES = 7
_SETTLE_S = 0.05
# A wrong load doubles the signal.
_TOO_STRONG = 1.5


def check_station(station: Station) -> Iterator[str]:
    """Yield a line for each thing proved, and raise `StationError` at the first that is not."""
    fixture, rack = station.plan.fixture, station.rack
    bench = BoardBench(fixture, rack, station.stop)
    try:
        station.prepare()
        try:
            bench.connect()
            for role, identity in rack.identities.items():
                yield f"{role}: {identity}"
            yield "the generator can make every stimulus, and no instrument reports an error"
            yield _reference_line(station)
            yield from _signal_lines(station, bench)
        finally:
            if problems := bench.make_safe():
                raise StationError(". ".join(problems))
    except InstrumentError as error:
        raise StationError(str(error)) from None


def _reference_line(station: Station) -> str:
    if not station.plan.fixture.generator.external_reference:
        return "the generator runs on its own clock"
    if station.rack.generator.reports_lock:
        return "the generator is locked to the external reference"
    return "the generator is set to its external reference, but this model cannot report a lock"


def _signal_lines(station: Station, bench: BoardBench) -> Iterator[str]:
    board = station.plan.fixture.board
    # Half as wide as a stimulus of the sequence, so it is safe even if it is doubled.
    low_v, high_v = max(
        (wave.extremes_v for each in station.plan.steps for wave in each.step.stimuli(board)),
        key=lambda extremes: extremes[1] - extremes[0],
    )
    swing_v = (high_v - low_v) / 2 or board.full_scale_vpp / 10
    frequency_hz = _CYCLES * board.sample_rate_hz / _SAMPLES
    waveform = Waveform("sine", frequency_hz, swing_v, (low_v + high_v) / 2)
    codes = bench.acquire(waveform, _SAMPLES, _SETTLE_S)
    silent = bench.silent_channels(codes, waveform)
    if names := [name for name, quiet in zip(board.channels, silent, strict=True) if quiet]:
        raise StationError(
            f"no signal on {', '.join(names)}. Check the fixture's wiring, with a good board in it"
        )
    share = float(np.median(bench.shares_seen(codes, waveform)))
    if share > _TOO_STRONG:
        raise StationError(
            f"the board sees {share:.0%} of the signal that was sent, so a test could pass its "
            "safe voltage. Check load_ohm and full_scale_vpp in the fixture"
        )
    yield f"all {len(board.channels)} channels see a signal, at {share:.0%} of what was sent"

    if any(action.around == "channel" for action in station.plan.fixture.actions):
        for channel, name in enumerate(board.channels):
            with bench.driving_only(channel):
                codes = bench.acquire(waveform, _SAMPLES, _SETTLE_S, expect_signal=False)
            if np.flatnonzero(bench.shares_seen(codes, waveform) > share / 2).tolist() != [channel]:
                raise StationError(
                    f"the channel action does not drive {name} alone. Check its targets and wiring"
                )
        yield "each channel can be driven alone"

    longest = max(getattr(each.step, "samples", _SAMPLES) for each in station.plan.steps)
    bench.acquire(waveform, longest, _SETTLE_S)
    yield f"the board gives the longest capture, of {longest} samples"
