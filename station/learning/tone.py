"""Measuring the generator's level with a voltmeter that a person reads."""

import math
from collections.abc import Iterator
from contextlib import contextmanager

from drivers import Waveform
from station.api import Station
from station.config.instruments import GeneratorSetup
from station.learning.learner import station_voltages

# Inside the band of any multimeter, and far above a sound card's coupling.
_TONE_HZ = 400.0
# Half leaves the board safe even if the generator gives twice what the fixture says.
_SHARE = 0.5


@contextmanager
def playing_tone(station: Station) -> Iterator[Waveform]:
    """Apply a sine for the length of the block, and prove that it held."""
    executor, voltages = station.executor, station_voltages(station, station.plan.fixture)
    span = voltages.nominal(voltages.board.channels, _SHARE)
    tone = span.sine(voltages.generator.nearest_hz(_TONE_HZ))
    with executor.examining(executor.rack.sites[0]):
        generator = executor.rack.generator.started()
        generator.apply(tone)
        yield tone
        generator.verify()


def rms_v(tone: Waveform) -> float:
    return tone.amplitude_vpp / 2 / math.sqrt(2)


def advice(setup: GeneratorSetup, gain: float) -> str:
    """Return what to do about a generator that gives `gain` times the volts that it is set to."""
    found = f"The generator gives {100 * gain:.1f} % of what it is set to."
    if stated_vpp := getattr(setup.options, "full_scale_vpp", None):
        return (
            f"{found} Under [generator.options], write:\nfull_scale_vpp = {gain * stated_vpp:.4g}"
        )
    if 100 * abs(gain - 1) <= setup.gain_accuracy_pct:
        return f"{found} That is within its gain_accuracy_pct."
    return f"{found} Check load_ohm and the termination, and its calibration."
