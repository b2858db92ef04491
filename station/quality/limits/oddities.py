"""Warnings about what most of the boards share, and that may be a fault or may be the design.

The median board is compared with theory, and each of its channels with the others.
"""

from collections.abc import Iterator
from statistics import median

from station.quality.limits.gains import gains_db
from station.quality.limits.readings import Population
from station.sequencer.source_limits import amplitude_db

_ODD_GAIN_DB = 0.35
_SIBLING_NOISE_DB, _SIBLING_DISTORTION_DB = 5.0, 10.0
# Converters of up to this many bits have a few LSB of noise at most. Further bits are only noise.
_QUIET_BITS, _ODD_NOISE_LSB = 16, 2.0
_ODD_DISTORTION_DBC, _ODD_CROSSTALK_DB = -55.0, -40.0
_ODD_OFFSET_SHARE, _ODD_CLOCK_PPM = 0.005, 25_000.0
_IF_MEANT = "The limits accept this, so check that it is the design"


def oddities(population: Population) -> list[str]:
    """Return a warning for each way in which most of the boards differ from a usual good one."""
    found: dict[tuple[str, str], str] = {}
    for name, gains in gains_db(population).items():
        # A filter lowers some tones, so the gain is taken from the step that is nearest to 0 dB.
        if abs(nearest_db := min(gains, key=abs)) > _ODD_GAIN_DB:
            error_pct = 100 * (10 ** (nearest_db / 20) - 1)
            found[name, "gain"] = f"a gain {error_pct:+.1f} % from the fixture's full_scale_vpp"
    for check in (_odd_noise, _odd_distortion, _odd_levels):
        for name, topic, words in check(population):
            found.setdefault((name, topic), words)
    by_topic: dict[str, list[tuple[str, str]]] = {}
    for (name, topic), words in found.items():
        by_topic.setdefault(topic, []).append((name, words))
    warnings = []
    for (name, words), *others in by_topic.values():
        also = f", and much the same on {', '.join(each for each, _ in others)}" if others else ""
        warnings.append(f"most boards have on {name} {words}{also}. {_IF_MEANT}")
    return warnings


def _odd_noise(population: Population) -> Iterator[tuple[str, str, str]]:
    for readings in population.named("idle_noise_rms", "snr_db"):
        board, noises_lsb = readings.planned.board, readings.medians
        if readings.name == "snr_db":
            levels = population.readings(readings.planned, "amplitude_dbfs").medians
            noises_lsb = {
                name: board.converter.codes / 8**0.5 * 10 ** ((levels[name] - snr_db) / 20)
                for name, snr_db in noises_lsb.items()
                if name in levels
            }
        # Under half an LSB, noise depends on where the input lies within its code.
        in_lsb = {name: amplitude_db(max(each, 0.5)) for name, each in noises_lsb.items()}
        lsbs_v = dict(zip(board.channels, board.lsbs_v, strict=True))
        in_volts = {name: each + amplitude_db(lsbs_v[name]) for name, each in in_lsb.items()}
        most_lsb = _ODD_NOISE_LSB * 2 ** max(board.bits - _QUIET_BITS, 0) * max(board.gain, 1)
        for name, noise_lsb in noises_lsb.items():
            words = f"{noise_lsb:.3g} LSB of noise in the {readings.step} step"
            excess_db = min(_over_siblings(in_lsb, name), _over_siblings(in_volts, name))
            if excess_db > _SIBLING_NOISE_DB:
                yield name, "noise", f"{words}, {excess_db:.0f} dB more than the other channels"
            elif noise_lsb > most_lsb * (1 if readings.name == "idle_noise_rms" else 2):
                yield name, "noise", f"{words}, which is much for {board.bits} bits"


def _odd_distortion(population: Population) -> Iterator[tuple[str, str, str]]:
    for readings in population.named("thd_dbc", "imd2_dbc", "imd3_dbc"):
        levels_dbc = readings.medians
        snrs_db = population.readings(readings.planned, "snr_db").medians
        for name, level_dbc in levels_dbc.items():
            # The harmonics of a small tone, or on a coarse converter, are only its noise.
            ideal_db = 6.02 * readings.planned.board.bits
            if level_dbc < -snrs_db.get(name, ideal_db):
                continue
            words = f"a {readings.name} of {level_dbc:.0f} in the {readings.step} step"
            if (excess_db := _over_siblings(levels_dbc, name)) > _SIBLING_DISTORTION_DB:
                yield name, "distortion", f"{words}, {excess_db:.0f} dB over the other channels"
            elif level_dbc > _ODD_DISTORTION_DBC:
                yield name, "distortion", f"{words}, as if it clipped"


def _odd_levels(population: Population) -> Iterator[tuple[str, str, str]]:
    names = ("offset_lsb", "gain_error_pct", "crosstalk_db", "clock_error_ppm", "skew_s")
    for readings in population.named(*names):
        board, step = readings.planned.board, readings.planned.step
        for name, value in readings.medians.items():
            match readings.name:
                case "offset_lsb" if abs(value) > max(_ODD_OFFSET_SHARE * board.converter.codes, 4):
                    yield name, "offset", f"an offset of {value:.0f} LSB"
                case "gain_error_pct" if value < -150:
                    yield name, "polarity", "a polarity that the fixture does not give"
                case "skew_s" if abs(value) * getattr(step, "frequency_hz", 0) > 0.4:
                    yield name, "polarity", "the opposite polarity to the other channels"
                case "crosstalk_db" if value > _ODD_CROSSTALK_DB:
                    yield name, "crosstalk", f"{value:.0f} dB of crosstalk"
                case "clock_error_ppm" if abs(value) > _ODD_CLOCK_PPM:
                    yield name, "clock", f"a clock {value / 1e4:+.1f} % from sample_rate_hz"


def _over_siblings(levels_db: dict[str, float], name: str) -> float:
    others = [level for each, level in levels_db.items() if each != name]
    return levels_db[name] - median(others) if others else 0.0
