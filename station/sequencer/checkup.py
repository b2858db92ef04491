"""Proving the set-up before a shift."""

from collections.abc import Iterator

from drivers import InstrumentError, Waveform
from station.errors import StationError
from station.sequencer.bench import BoardBench
from station.sequencer.station import Station

_SAMPLES = 1024
_CYCLES = 7
_SETTLE_S = 0.05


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
            yield _signal_line(station, bench)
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


def _signal_line(station: Station, bench: BoardBench) -> str:
    board = station.plan.fixture.board
    # No wider than a stimulus of the sequence, so it is known to be safe.
    low_v, high_v = max(
        (wave.extremes_v for each in station.plan.steps for wave in each.step.stimuli(board)),
        key=lambda extremes: extremes[1] - extremes[0],
    )
    swing_v = (high_v - low_v) / 2 or board.full_scale_vpp / 10
    frequency_hz = _CYCLES * board.sample_rate_hz / _SAMPLES
    waveform = Waveform("sine", frequency_hz, swing_v, (low_v + high_v) / 2)
    silent = bench.silent_channels(bench.acquire(waveform, _SAMPLES, _SETTLE_S), waveform)
    if names := [name for name, quiet in zip(board.channels, silent, strict=True) if quiet]:
        raise StationError(
            f"no signal on {', '.join(names)}. Check the fixture's wiring, with a good board in it"
        )
    return f"a signal is seen on all {len(board.channels)} channels"
