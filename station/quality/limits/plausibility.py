"""What a population cannot show about itself: a fault that all of its boards have.

Such boards agree with one another, so they are held against theory and against their own other
channels. What cannot be a design is a fault. What might be is a warning.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from statistics import median

from station.errors import InputError
from station.quality.limits.gains import gains_db
from station.quality.limits.readings import Population
from station.runs import WHOLE_BOARD, Measurement, Run, Verdict
from station.sequencer.fixed_limits import FIXED, fixed_names
from station.sequencer.judge import UNSETTLED
from station.sequencer.plan import Plan, PlannedStep
from station.sequencer.source_limits import amplitude_db

_DEAD_DB = -20.0
_ODD_GAIN_DB = 0.35
_SIBLING_NOISE_DB, _SIBLING_DISTORTION_DB = 5.0, 10.0
# Converters of up to this many bits are noisy by a few LSB at most. Finer ones are no quieter.
_QUIET_BITS, _ODD_NOISE_LSB = 16, 2.0
_ODD_DISTORTION_DBC, _ODD_CROSSTALK_DB = -55.0, -40.0
_ODD_OFFSET_SHARE, _ODD_CLOCK_PPM = 0.005, 25_000.0
_IF_MEANT = "The limits accept this, so check that it is the design"


def defects_of(plan: Plan, run: Run) -> list[str]:
    """Return what shows that a board is bad, with no other board to compare it with."""
    return [
        f"it {what}{_on(channel)} in the {step} step" for step, channel, what in _defects(plan, run)
    ]


def shared_faults(population: Population) -> list[str]:
    """Return a sentence for each fault that more than half of the boards have."""
    boards, channels = Counter[tuple[str, str]](), dict[tuple[str, str], Counter[str]]()
    for run in population.runs:
        found = _defects(population.plan, run)
        boards.update({(step, what) for step, _, what in found})
        for step, channel, what in found:
            channels.setdefault((step, what), Counter())[channel] += 1
    faults, total = [], len(population.runs)
    for (step, what), own in channels.items():
        if (count := boards[step, what]) > total / 2:
            usual = [name for name, hits in own.items() if hits >= max(own.values()) / 2]
            faults.append(
                f"In {count} of {total} tests the board {what}{_on(', '.join(usual))} in the "
                f"{step} step."
            )
    dead = [name for name, gains in gains_db(population).items() if max(gains) < _DEAD_DB]
    if dead:
        faults.insert(
            0,
            f"On most boards {', '.join(dead)} shows under a tenth of every signal, so it is dead "
            f"or not connected, or the fixture has its range wrong.",
        )
    for readings in population.named("crosstalk_db"):
        own_gains = population.readings(readings.planned, "own_gain_db").medians
        for name, leak_db in readings.medians.items():
            if name not in dead and leak_db > own_gains.get(name, 0.0) + _DEAD_DB / 2:
                faults.append(
                    f"On most boards {name} reads another channel's input in the {readings.step} "
                    f"step, so two are swapped or joined."
                )
    return faults


def refuse_faults(faults: Sequence[str]) -> None:
    if faults:
        raise InputError(
            "These boards share a fault, which must not be learned as normal."
            + "".join(f"\n  {each}" for each in faults)
            + "\nMend the boards or the fixture, or correct the sequence, and test them again."
        )


def oddities(population: Population) -> list[str]:
    """Return a warning for each way in which the boards are all unlike a sound one."""
    found: dict[tuple[str, str], str] = {}
    for name, gains in gains_db(population).items():
        # A filter lowers some tones, so the one nearest to the fixture's range speaks for the gain.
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


def _defects(plan: Plan, run: Run) -> list[tuple[str, str, str]]:
    """Return each as a step, a channel, and what the board does."""
    stored: dict[tuple[str, str], list[Measurement]] = {}
    for each in run.measurements:
        stored.setdefault((each.step, each.channel), []).append(each)
    return [
        (planned.step.name, channel, what)
        for planned in plan.steps
        for channel in planned.limits
        for what in _channel_defects(planned, stored.get((planned.step.name, channel), []))
    ]


def _channel_defects(planned: PlannedStep, measurements: list[Measurement]) -> Iterator[str]:
    step = planned.step
    units, fixed = {**step.measurement_units(), **step.optional_units()}, fixed_names(step)
    own = [each for each in measurements if each.name in step.measurement_units()]
    if not measurements and step.measurement_units():
        yield "is not tested"
    elif own and not step.measures_board and all(map(_is_unmade, own)):
        yield f"cannot be measured ({own[0].note.partition(':')[0]})"
        return
    for each in measurements:
        if each.name in fixed:
            if each.value:
                yield f"has {FIXED[each.name]}"
        elif each.verdict == Verdict.FAIL and each.name not in units:
            # The sequence or the window decides on these, so no provisional limit is to blame.
            yield "fails the window" if each.text is None else f"fails the check of {each.name}"


def _is_unmade(measurement: Measurement) -> bool:
    is_unsettled = measurement.note.startswith(UNSETTLED) or measurement.verdict == Verdict.ERROR
    return measurement.value is None and measurement.text is None and not is_unsettled


def _on(channel: str) -> str:
    return "" if channel == WHOLE_BOARD else f" on {channel}"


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
