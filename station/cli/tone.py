"""`tone`: playing a sine, so that a voltmeter can measure the generator's level."""

import math

from station.cli import options
from station.cli.output import show, tell
from station.cli.session import open_station
from station.cli.standard_input import read_line
from station.errors import InputError

# A reading further from the setting than this is in other units, or of something else.
_MOST_RATIO = 10


def tone(fixture: options.FixtureFile, trace: options.TraceFile = None) -> None:
    """Measure the generator's level with a voltmeter. This gives a sound card's full scale.

    \b
    Example:
      station tone --fixture fixtures/sound-card.toml
    """
    from station.config.model import read_document
    from station.learning.tone import advice, playing_tone, rms_v
    from station.sequencer.plan import bare_plan

    plan = bare_plan(read_document(fixture))
    with (
        open_station(plan, None, allow_overdue=True, trace=trace) as station,
        playing_tone(station) as sine,
        station.stop.interruptible(),
    ):
        tell(f"Playing {sine.frequency_hz:.0f} Hz, which should read {rms_v(sine):.4g} V RMS.")
        gain = _read_gain(rms_v(sine))
    show(advice(plan.fixture.generator, gain))


def _read_gain(due_v: float) -> float:
    tell("Measure AC volts at the board's input, and type the reading:")
    while line := read_line():
        try:
            gain = float(line.strip().rstrip("Vv").replace(",", ".")) / due_v
        except ValueError:
            gain = math.nan
        if 1 / _MOST_RATIO < gain < _MOST_RATIO:
            return gain
        tell(f"Check the meter's range and leads, and type volts, such as {due_v:.3g}:")
    raise InputError("No reading was given, so nothing was measured. Type one, in volts RMS.")
