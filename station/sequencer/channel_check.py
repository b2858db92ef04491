"""Show what each channel reads, and what in the fixture or the wiring would explain an error."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from station.bench.readings import Reading, gentle_levels, read_levels, read_tones
from station.bench.site_bench import SiteBench
from station.causes import DEAD_GAIN
from station.errors import StationError
from station.survey.facts import by_range
from station.survey.voltages import Voltages

# Of the gain and of the range. A working generator and board stay within this together.
_NOTABLE_SHARE = 0.05
# Nothing is known of the board's filters, which may take 3 dB of a tone in their pass band.
_LEAST_TONE_GAIN = 2**-0.5


class CheckLine(NamedTuple):
    text: str
    is_warning: bool = False


def channel_lines(site: SiteBench, voltages: Voltages) -> Iterator[CheckLine]:
    """Yield a line for each channel, and then raise `StationError` if any has no signal."""
    readings = _readings(site, voltages)
    for reading in map(readings.__getitem__, voltages.board.channels):
        problem = _problem(reading)
        yield CheckLine(". ".join(filter(None, [_figures(reading), problem])), bool(problem))
    if silent := [name for name, each in readings.items() if _is_silent(each)]:
        cure = "the fixture's wiring, with a good board in it"
        if len(silent) == len(readings):
            cure = "the generator's cable, that the board is seated, and units_per_v in the fixture"
        raise StationError(f"no signal on {', '.join(silent)}. Check {cure}")


def _readings(site: SiteBench, voltages: Voltages) -> dict[str, Reading]:
    """Read levels, and a tone on the channels that show none."""
    board, generator, readings = voltages.board, voltages.generator, {}
    has_tones = generator.makes_tones and site.fixture.has_sample_clock
    levels = gentle_levels(voltages.nominal(by_range(board)[0], 1))
    has_levels = all(map(generator.can_make, levels))
    if not has_tones or (has_levels and not all(each.ac_coupled for each in board.ranges)):
        readings = {each.name: each for each in read_levels(site, voltages)}
    held = {
        name for name, each in readings.items() if not (_is_silent(each) or each.own.ac_coupled)
    }
    if has_tones and len(held) < len(board.channels):
        for tone in read_tones(site, voltages):
            if tone.name not in readings or not (tone.name in held or _is_silent(tone)):
                readings[tone.name] = tone
    return readings


def _is_silent(reading: Reading) -> bool:
    return abs(reading.gain) < DEAD_GAIN


def _figures(reading: Reading) -> str:
    # Five figures of the range, so that the lines of like channels agree.
    unit, decimals = reading.own.unit, max(4 - int(np.floor(np.log10(reading.own.span))), 0)
    read, sent = ([f"{x:z.{decimals}f}" for x in each] for each in (reading.read, reading.sent))
    if reading.tone_hz:
        return (
            f"{reading.name} reads {read[1]} {unit} from peak to peak for a sine of {sent[1]} "
            f"{unit} at {round(reading.tone_hz, 1):.9g} Hz"
        )
    return f"{reading.name} reads {' and '.join(read)} {unit} for {' and '.join(sent)} {unit}"


def _problem(reading: Reading) -> str:
    gain, own = reading.gain, reading.own
    least_gain = _LEAST_TONE_GAIN if reading.tone_hz else 1 - _NOTABLE_SHARE
    if _is_silent(reading):
        return "It does not follow the generator"
    if gain < 0:
        return "It is inverted: check the wiring, or give `inverting` in the fixture"
    if not least_gain < gain < 1 + _NOTABLE_SHARE:
        return (
            f"Its gain is {gain:.3g}: check its range, units_per_v and load_ohm in "
            "the fixture, and the board's gain"
        )
    if abs(offset := reading.read[0] - reading.sent[0]) > _NOTABLE_SHARE * own.span:
        return f"That is {offset:+.3g} {own.unit} off: check its range and coding in the fixture"
    return ""
