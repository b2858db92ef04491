"""The kinds of fault, with the values that each can take on a design."""

from dataclasses import dataclass

from station.sim.design.schema import Design, Sar
from station.sim.faults import values
from station.sim.faults.values import Reader, number

_MOST_STALE_POINTS = 65536


@dataclass(frozen=True)
class Kind:
    example: str = ""
    readers: tuple[Reader, ...] = ()
    lacking: str | None = None
    """What the board would need to have this fault, if it does not have it."""


def channel_kinds(design: Design, channel: int, channels: int) -> dict[str, Kind]:
    adc, front_end = design.adc, design.front_end_of(channel)
    other = values.channel(channels)
    change = number("a factor", 1e-3, 1e3, words=("open", "short"))
    bit = number("a bit's number", 0, adc.bits - 1, int)
    most_offset_v = 2 * front_end.span_v
    # About a quarter of the range, whatever the resolution.
    most_noise_lsb = 1000 * 2 ** (adc.bits - 12)
    # The two end codes take all that is beyond them, so they have no width.
    inner_code = number("a code that has a width", adc.lowest_code + 1, adc.highest_code - 1, int)
    sar = None if isinstance(adc.architecture, Sar) else "SAR converter"
    wander = None if design.amplifier.wander else "model of slow noise"
    sampler = None if adc.sampler else "model of its sampling instants"
    time_s = number("a time in seconds", 0, 0.01 / design.clock.rate_hz)
    step_v = number("a step in volts", 0, front_end.span_v)
    return {
        "part": Kind("C1 2.0", (values.part(front_end.parts), change)),
        "gain": Kind("1.05", (number("a gain factor", 0, 100),)),
        "offset": Kind("0.05", (number("an offset in volts", -most_offset_v, most_offset_v),)),
        "stuck-bit": Kind("3 0", (bit, number("a bit's value", 0, 1, int))),
        "crossed-bits": Kind("2 3", (bit, bit)),
        "missing-code": Kind("33", (number("a code", adc.lowest_code, adc.highest_code, int),)),
        "code-width": Kind("33 0.1", (inner_code, number("a width in LSB", 0, 8)), lacking=sar),
        "noise": Kind("3.0", (number("a noise level in LSB rms", 0, most_noise_lsb),)),
        "dead": Kind(),
        "swapped": Kind("ch1", (other,)),
        "inverted": Kind(),
        "crosstalk": Kind("ch1 -40", (other, number("a level in dB", -200, 0))),
        "distortion": Kind("-50", (number("a level in dBc", -200, -20),)),
        "spikes": Kind("0.002", (number("a chance per sample", 0, 1),)),
        "glitches": Kind("5", (number("a number of glitches a second", 0, design.clock.rate_hz),)),
        "delay": Kind("20e-6", (number("a delay in seconds", 0, 0.01),)),
        "clipped": Kind("1.5", (number("a level in volts", 0, front_end.rails_v[1]),)),
        "bridged": Kind("ch1", (other,)),
        "clamp-leak": Kind("0.005", (number("a share of the range", 0, 0.05),)),
        "drift": Kind("30", (number("a factor", -1e4, 1e4),), lacking=wander),
        "popcorn": Kind("1e-6 2", (step_v, number("jumps a second", 0.01, 100)), lacking=wander),
        "jitter": Kind("10e-12", (time_s,), lacking=sampler),
        "core-skew": Kind("20e-12", (time_s,), lacking=sampler),
        "core-gain": Kind("1.005", (number("a gain factor", 0.5, 2),), lacking=sampler),
        "core-offset": Kind("0.002", (step_v,), lacking=sampler),
    }


def board_kinds(design: Design) -> dict[str, Kind]:
    supply = None if design.supply else "connection to the bench supply"
    uid = None if design.firmware.has_uid else "unique ID"
    gain = None if design.amplifier.higher_gains else "programmable gain"
    calibration = None if design.firmware.stores_calibration else "stored calibration"
    chance = number("a chance per sample", 0, 0.5)
    multiplexer = None if design.adc.channel_skew_s else "multiplexer"
    line = number("a line's number", 0, max(design.channels - 1, 1).bit_length() - 1, int)
    return {
        "reference": Kind("1.05", (number("a factor", 0.1, 10),)),
        "slow-settling": Kind("-40", (number("a level in dB", -200, -6),), lacking=multiplexer),
        "address-line": Kind("1 0", (line, number("a level", 0, 1, int)), lacking=multiplexer),
        "current": Kind("3", (number("a factor", 0, 100),), lacking=supply),
        "firmware": Kind("0.8.0", (values.version,)),
        "uid": Kind("00c0ffee00c0ffee", (values.uid,), lacking=uid),
        "clock": Kind("1.03", (number("a factor", 0.1, 10),)),
        "gain-stuck": Kind(lacking=gain),
        "cal-lost": Kind(lacking=calibration),
        "cal-refused": Kind(lacking=calibration),
        "cal-stale": Kind(lacking=calibration),
        "mute": Kind(),
        "frozen": Kind(),
        "lagging": Kind(),
        "stale-start": Kind("256", (number("a number of samples", 1, _MOST_STALE_POINTS, int),)),
        "loses-samples": Kind("1e-4", (chance,)),
        "repeats-samples": Kind("1e-4", (chance,)),
        "spoils-first-try": Kind(),
        "same-as": Kind("SN1", (str,)),
    }
