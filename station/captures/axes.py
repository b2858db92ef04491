"""Tell time and index columns from channels, and take the sample rate from them."""

import re
from dataclasses import replace
from typing import Literal

import numpy as np

from station.analysis.records import Floats
from station.captures.model import Hints, Trace
from station.captures.timing import Spacing, find_spacing, simplest_rate_hz
from station.captures.units import seconds_per, split_label
from station.errors import InputError

Role = Literal["time", "index", "channel"]

_TIME = re.compile(
    r"(?:(?:elapsed|rel|relative|abs|absolute|host|sample|date)[ _]?)?"
    r"(?:time[ _]?stamps?|time|elapsed|zeit|temps|tiempo|tempo|x-axis|x_value|millis|micros|ts$|t)"
    r"(?:[ _]?[0-9]+| - .*)?(?:[ _]?(?P<unit>[a-zµμ]+))??",
    re.I,
)
_INDEX = re.compile(
    r"#|[ikn]|x|nr|no|idx|index|seq|sequence|row|points?|scan|unnamed: 0"
    r"|(?:samples?|point|scan)[ _]?(?:#|no|nr|num|number|index|idx|id|count)?",
    re.I,
)
_SIGNAL = re.compile(r"^(?:ch|ai|in|out|v)|code|adc|dac|data|val|raw|ramp|signal", re.I)
# Fewer values than this can rise evenly by chance.
_MIN_UNNAMED_SAMPLES = 4
_MIN_UNEVEN_SAMPLES = 16
# A column that goes round sooner may number the channels of a multiplexer.
_MIN_COUNTER_PERIOD = 32


def separate_axes(
    traces: list[Trace], hints: Hints, warnings: list[str]
) -> tuple[list[Trace], bool]:
    """Return the channels with their rates, and whether an axis proves that no row is missing."""
    channels: list[Trace] = []
    rate_hz = None
    proven = timed = after_channel = False
    for index, trace in enumerate(traces):
        role = _named_role(trace, alone=len(traces) == 1)
        name = split_label(trace.label)[0]
        is_input = hints.input_column in (trace.label, name or f"ch{len(channels)}")
        if is_input or (role is None and {trace.label, name} & {*hints.channels}):
            role = "channel"
        guessed = role is None and not channels and index < len(traces) - 1
        if guessed:
            role = _guess_role(trace, traces[index + 1 :])
        if role in (None, "channel"):
            channels.append(replace(trace, sample_rate_hz=rate_hz or trace.sample_rate_hz))
            after_channel = True
            continue
        if trace.problem:
            raise InputError(trace.problem)
        if not (finite := np.isfinite(trace.samples)).all():
            raise InputError(
                f"{trace.place(int(np.argmin(finite)))}: the {role} is not a finite number. "
                "Correct it, or keep only the samples before or after it."
            )
        counted = _unwrapped(trace.samples)
        spacing = find_spacing(counted)
        _refuse_gap(trace, spacing, str(role))
        if counted is not trace.samples:
            warnings.append(
                f"Column {index + 1} is taken as a counter that wraps after "
                f"{trace.samples.max():.0f}. If a new record starts there, the results are wrong."
            )
        if spacing.interval is not None:
            proven = True
        if guessed and not trace.sample_rate_hz and not trace.unit and counted is trace.samples:
            taken = "time" if role == "time" else "an index"
            cure = f" If '{name}' is a channel, name it with --channel." if name else ""
            warnings.append(f"Column {index + 1} rises steadily, so it is taken as {taken}.{cure}")
        if role == "time" and (after_channel or not rate_hz):
            rate_hz = _rate_hz(trace, spacing, warnings)
            if not timed:
                # The first time column also serves the channels to its left.
                channels = [
                    replace(c, sample_rate_hz=rate_hz or c.sample_rate_hz) for c in channels
                ]
            timed, after_channel = True, False
    return channels, proven


def _unwrapped(values: Floats) -> Floats:
    """Return the full count of a binary counter that overflows, and any other values as they are.

    An index that runs from 0 to its top every time is that of several whole records.
    """
    if not len(values) or not np.isfinite(values).all() or (values % 1).any() or values.min() < 0:
        return values
    top, steps = int(values.max()), np.diff(values)
    is_binary = top + 1 >= _MIN_COUNTER_PERIOD and (top + 1).bit_count() == 1
    is_counter = is_binary and (steps == -top).any() and np.median(steps) == 1
    if not is_counter or (values[0] == 0 and values[-1] == top):
        return values
    return np.unwrap(values, period=top + 1)


def _seconds_per_unit(trace: Trace) -> float | None:
    name, unit = split_label(trace.label)
    match = _TIME.fullmatch(name)
    counter = {"millis": 1e-3, "micros": 1e-6}.get(name.lower().removesuffix("()"))
    return seconds_per(trace.unit or unit or (match and match["unit"]) or None) or counter


def _named_role(trace: Trace, alone: bool) -> Role | None:
    """Return the role that a trace's label and unit give it, if they do."""
    name, unit = split_label(trace.label)
    unit = trace.unit or unit
    steps = np.diff(trace.samples[:1000])
    rising = np.count_nonzero(steps < 0) <= len(steps) / 10
    match = _TIME.fullmatch(re.sub(r"\s*[(\[].*", "", name))
    named_time = match and (not match["unit"] or seconds_per(match["unit"]))
    if _seconds_per_unit(trace) or (named_time and not unit):
        # `T1` may be a temperature, and a delay is measured in seconds.
        plain = name.lower() in ("time", "timestamp")
        return "time" if plain or (rising and (steps.any() or not len(steps))) else "channel"
    if _INDEX.fullmatch(name.rstrip(".")) and not alone and not (unit and name.lower() != "x"):
        if np.count_nonzero(steps == 1) >= len(steps) / 2:
            return "index"
        return None
    return "channel" if unit or trace.word_bits or trace.aside or _SIGNAL.search(name) else None


def _guess_role(trace: Trace, others: list[Trace]) -> Role:
    """Infer from its values the role of a leading column whose name does not give one."""
    values = trace.samples
    if trace.problem:
        values = values[: int(np.argmax(np.isnan(values)))]
    if len(values) < _MIN_UNNAMED_SAMPLES or not np.isfinite(values).all():
        return "channel"
    values = _unwrapped(values)
    steps = np.diff(values)
    if np.count_nonzero(steps < 0) > len(steps) / 100:
        return "channel"
    whole = not (values % 1).any()
    spacing = find_spacing(values)
    step = spacing.interval or spacing.usual_step
    if whole:
        # A ramp of codes repeats codes, or wraps, or shows on the other channels too.
        last = np.diff(_unwrapped(others[-1].samples))
        twin = np.array_equal(last, steps)
        allowed_repeats = len(steps) / 100 if values[0] in (0, 1) else 0
        if twin or (steps <= 0).sum() > allowed_repeats:
            return "channel"
        if step and np.median(steps) == 1:
            return "index"
    uneven = bool(np.count_nonzero(steps) >= _MIN_UNEVEN_SAMPLES - 1 and (steps >= 0).all())
    if uneven and not steps.all():
        # Times may repeat. So do the volts of a ramp, but then another channel rises with them.
        last = others[-1].samples
        uneven = len(last) != len(values) or not abs(np.corrcoef(values, last)[0, 1]) > 0.99
    return "time" if step or uneven else "channel"


def _refuse_gap(trace: Trace, spacing: Spacing, kind: str) -> None:
    if spacing.gap is not None:
        before, after = trace.samples[spacing.gap - 1 : spacing.gap + 1]
        cause = "the samples have a gap" if after > before else "rows repeat or a new record starts"
        raise InputError(
            f"{trace.place(spacing.gap)}: the {kind} goes from {before:.12g} to {after:.12g}, but "
            f"its step is {spacing.usual_step:.6g}, so {cause} there. "
            "Capture again, or keep only the samples before or after it."
        )


def _rate_hz(trace: Trace, spacing: Spacing, warnings: list[str]) -> float | None:
    """Return the rate that a time column shows, checked against the one that the header states."""
    stated_hz = trace.sample_rate_hz
    if spacing.interval is None:
        if len(trace.samples) < 2:
            return stated_hz
        steps = np.diff(trace.samples)
        warnings.append(
            f"The times are irregular (the longest step is at "
            f"{trace.place(int(np.argmax(np.abs(steps))) + 1)}), so they give no sample rate. "
            "Results that need evenly spaced samples may be wrong."
        )
        # A host's clock jitters about the true rate, but a header may hold only a default.
        mean_step_s = float(steps.mean()) * (_seconds_per_unit(trace) or 1)
        return stated_hz if stated_hz and abs(stated_hz * mean_step_s - 1) < 0.01 else None
    scale_s = _seconds_per_unit(trace)
    if scale_s is None:
        if not (trace.samples % 1).any() or re.search(r"[(\[]", trace.label):
            if not stated_hz:
                warnings.append(
                    "The times have no known unit, so they give no sample rate. "
                    "Label the column as in 'time (ms)', or give --fs."
                )
            return stated_hz
        scale_s = 1.0
    uncertainty = spacing.uncertainty / spacing.interval
    rate_hz = simplest_rate_hz(spacing.interval * scale_s, uncertainty)
    if not stated_hz:
        return rate_hz
    mismatch = abs(stated_hz / rate_hz - 1)
    if mismatch <= 2 * uncertainty + 1e-9:
        return stated_hz
    if _seconds_per_unit(trace) is None and any(
        abs(stated_hz / rate_hz / factor - 1) < 0.01 for factor in (1e3, 1e6, 1e9)
    ):
        # The times are in ms, µs or ns, and do not say so.
        return stated_hz
    if mismatch > 0.01:
        warnings.append(
            f"The header says {stated_hz:.9g} S/s, but the times, which are used, "
            f"give {rate_hz:.9g} S/s."
        )
    return rate_hz
